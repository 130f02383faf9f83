//! What an earlier release saved opens whole. The files in `format-1/` never change.

use std::fs;
use std::process::Command;

use serde_json::Value;

const RESULT: &str = "tests/format-1/result.json";

fn xgen(args: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_xgen")).args(args).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn read(path: &str) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Later versions may add fields.
fn expect_kept(old: &Value, new: &Value, path: &str) {
    match old {
        Value::Object(fields) => {
            for (name, old) in fields {
                let path = format!("{path}.{name}");
                expect_kept(old, new.get(name).unwrap_or_else(|| panic!("{path} is gone")), &path);
            }
        }
        Value::Array(items) => {
            assert_eq!(Some(items.len()), new.as_array().map(Vec::len), "{path}");
            items.iter().enumerate().for_each(|(index, old)| expect_kept(old, &new[index], path));
        }
        _ => assert_eq!(old, new, "{path}"),
    }
}

#[test]
fn a_result_of_format_1_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let saved = |kind| format!("{}/again.{kind}", folder.path().display());
    for kind in ["json", "html", "csv", "hlog", "txt"] {
        xgen(&["report", RESULT, "-o", &saved(kind)]);
    }
    expect_kept(&read(RESULT), &read(&saved("json")), "");
    assert!(xgen(&["report", RESULT]).contains("568 scheduled, 568 sent, 568 ok"));
}

#[test]
fn every_kind_of_result_of_the_first_release_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let again = format!("{}/again.json", folder.path().display());
    for kind in ["search", "users", "sweep", "merge", "site", "video", "failure"] {
        let saved = format!("tests/release-0.1/results/{kind}.json");
        xgen(&["report", &saved, "-o", &again]);
        expect_kept(&read(&saved), &read(&again), kind);
    }
}

#[test]
fn a_profile_of_format_1_means_the_same_and_so_does_its_copy_in_a_result() {
    for file in ["tests/format-1/profile.toml", RESULT] {
        let plan = xgen(&["check", "-P", file]);
        for part in [
            "2s after 100ms of warm-up, seed 7",
            "memcached-ascii over udp to 127.0.0.1:21211, timeout 500ms",
            "200/s, Poisson",
            "memcached-binary over tcp",
            "100/s, evenly spaced",
            "16 connections and up to 4 requests",
            "item:0 to item:999, Zipf 0.9, preloaded",
            "80.00% get, 10.00% set, 10.00% mget of 4; values of 10 to 200 bytes",
            "50.00% of hits",
        ] {
            assert!(plan.contains(part), "{file} lacks {part:?}: {plan}");
        }
    }
}
