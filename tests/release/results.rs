//! JSON fields. Each test repeats a command whose result the release saved in `results/`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::{fs, thread};

use serde_json::Value;

use crate::program::{FIXTURES, Server, expect_exit, xgen};

/// At and under these fields, timing or the machine decides whether a figure is `null`.
const MAY_BE_NULL: [&str; 4] = [".intervals.", ".confidence_95.", ".gaps", ".cpu"];

/// Adds the paths at which `new` lacks a field of `old`, or has another type.
fn compare(old: &Value, new: &Value, path: &str, broken: &mut Vec<String>) {
    let may_be_null = MAY_BE_NULL.iter().any(|field| path.contains(field));
    let may_be_empty = path.contains(".verdict.");
    match (old, new) {
        (Value::Null, _)
        | (Value::Bool(_), Value::Bool(_))
        | (Value::String(_), Value::String(_)) => {}
        (_, Value::Null) if may_be_null => {}
        (Value::Number(old), Value::Number(new)) if old.is_f64() || !new.is_f64() => {}
        (Value::Object(old), Value::Object(new)) => {
            for (name, old) in old {
                let path = format!("{path}.{name}");
                match new.get(name) {
                    Some(new) => compare(old, new, &path, broken),
                    None if path.starts_with(".intervals.statuses.") => {}
                    None => broken.push(format!("{path} is gone")),
                }
            }
        }
        (Value::Array(old), Value::Array(new))
            if old.is_empty() || !new.is_empty() || may_be_empty =>
        {
            old.iter().zip(new).for_each(|(old, new)| compare(old, new, path, broken));
        }
        _ => broken.push(format!("{path} was {old}, and is {new}")),
    }
}

fn read(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

fn expect_same_fields(name: &str, args: &str, status: i32) {
    let (folder, file) = (tempfile::tempdir().unwrap(), format!("{name}.json"));
    let output = folder.path().join(&file);
    expect_exit(xgen(args).arg("-o").arg(&output), status);
    let old = read(&Path::new(FIXTURES).join("results").join(file));
    let mut broken = Vec::new();
    compare(&old, &read(&output), "", &mut broken);
    assert!(broken.is_empty(), "{name}: {broken:#?}");
}

/// Starts an HTTP server that answers 206 to all but `/silent`, and returns its address.
fn web_server() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(move || {
                for line in BufReader::new(&stream).lines().map_while(Result::ok) {
                    if line.starts_with("GET ") && !line.contains("/silent") {
                        _ = (&stream).write_all(b"HTTP/1.1 206 OK\r\nContent-Length: 1\r\n\r\nx");
                    }
                }
            });
        }
    });
    address
}

#[test]
fn runs_searches_and_sweeps_keep_their_fields() {
    let server = Server::start("memcached");
    for (name, command) in [
        ("run", ""),
        ("shard-0", "--shard 0/2"),
        ("shard-1", "--shard 1/2"),
        ("search", "search --max-rate 400"),
        ("sweep", "sweep --rates 200,400"),
    ] {
        expect_same_fields(
            name,
            &format!("{command} -P cache.toml --target {}", server.address),
            0,
        );
    }
}

#[test]
fn shards_of_the_release_merge_and_keep_their_fields() {
    expect_same_fields("merge", "merge results/shard-0.json results/shard-1.json", 0);
}

#[test]
fn virtual_users_and_viewers_keep_their_fields() {
    for (name, args) in [
        ("site", "-P site.toml"),
        ("users", "search --max-users 2 -P users.toml"),
        ("video", "-P video.toml"),
    ] {
        expect_same_fields(name, &format!("{args} --target {}", web_server()), 0);
    }
}

#[test]
fn a_run_that_cannot_reach_its_target_keeps_its_fields() {
    let args = "-P cache.toml --target ./missing.sock --set target.transport=unix";
    expect_same_fields("failure", args, 1);
}
