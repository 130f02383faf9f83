//! A URL and the everyday flags, as far as they can be checked without a server.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

/// Runs in an empty folder, with words that `|` separates. Returns stdout and stderr.
#[track_caller]
fn xgen(folder: &TempDir, line: &str, status: i32) -> (String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xgen"));
    let output = command
        .args(line.split('|'))
        .current_dir(folder)
        .env_remove("XGEN_PASSWORD")
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(output.status.code(), Some(status), "{line}: {stderr}");
    (stdout, stderr)
}

#[track_caller]
fn plan(folder: &TempDir, flags: &str) -> String {
    let text = xgen(folder, &format!("check|--set|experiment.seed=1|{flags}"), 0).0;
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[test]
fn a_url_and_flags_plan_what_their_printed_profile_does() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("body"), [0xff, 0]).unwrap();
    for (flags, expected) in [
        ("http://localhost", "http over tcp to localhost:80,"),
        ("HTTP://[::1]:81?é=1#top", "get /?%C3%A9=1"),
        ("http+unix:///run/a.sock:/b", "http over unix to /run/a.sock,"),
        ("http://localhost|--path|3:/a|--path|/b:1|--body|@body", "75.00% /a, 25.00% /b:1"),
        ("http://localhost|-X|purge|-H|A: 1|-H|a: 2", "100.00% purge /"),
        ("redis://localhost/2", "localhost:6379, timeout 2s streams RESP2, database 2"),
        ("--target|redis+unix:///run/a.sock?db=3", "database 3"),
        ("--target|redis://localhost:1,redis://localhost", "to localhost:1, localhost:6379,"),
        ("memcached+udp://localhost", "memcached-ascii over udp to localhost:11211"),
        ("memcached://localhost|--protocol|memcached-meta", "memcached-meta over tcp"),
        ("--target|localhost:1|--protocol|memcached", "memcached-ascii over tcp"),
        ("masstree://localhost|-n|5k|--warmup|1s", "5,000 requests after 1s of warm-up"),
        (
            "redis://localhost|-t|2|-c|7|--pipeline|4",
            "3 connections (one more on the first 1) and up to 4",
        ),
        (
            "redis://localhost|--ratio|1:3|--value-size|1-9",
            "25.00% set, 75.00% get; values of 1 to 9",
        ),
        ("redis://localhost|--keys|9|--key-dist|zipf:1.5|--preload", "key:8, Zipf 1.5, preloaded"),
        (
            "redis://localhost|--command|ECHO 'a; b';PING|--command|3:PING",
            "25.00% echo+ping \"ECHO 'a; b'; PING\"",
        ),
        (
            "redis://localhost|--qos|p99.9<1ms|--qos|rate>5k",
            "99.9% of requests within 1ms QoS rate over 5,000/s",
        ),
        ("redis://localhost|--command|GET __keyy__", "is sent as it stands"),
        ("redis://localhost|--command|MGET __key__ __key__", "is the same key"),
        ("redis://localhost:1|-P|ycsb-a|-R|5|-c|3", "redis over tcp to localhost:1"),
        ("memcached://localhost|-P|memcached-facebook|--ratio|0:1|--keys|77", "77 from"),
    ] {
        let direct = plan(&folder, flags);
        assert!(direct.contains(expected), "{flags}: {direct}");
        fs::write(
            folder.path().join("p.toml"),
            xgen(&folder, &format!("--print-profile|{flags}"), 0).0,
        )
        .unwrap();
        assert_eq!(
            plan(&folder, "-P|p.toml").split(" Note ").next(),
            direct.split(" Note ").next()
        );
    }
}

#[test]
fn a_mistake_exits_2_with_an_example_and_no_password() {
    let folder = TempDir::new().unwrap();
    for (line, remedy) in [
        ("127.0.0.1:80", "http://127.0.0.1:8080/"),
        ("chek", "xgen check --help"),
        ("check|https://localhost|--tls-version|1.1", "1.2"),
        ("check|ftp://u:s3cret@localhost", "redis://127.0.0.1"),
        ("check|redis://localhost:s3cret", "redis://127.0.0.1"),
        ("check|redis://u:s3cret@localhost:0", "redis://127.0.0.1"),
        ("check|redis://u:s3cret%@localhost", "%25"),
        ("check|redis://localhost?password=s3cret", "redis://127.0.0.1/2"),
        ("check|--target|http://u:s3cret@localhost", "-H 'Authorization"),
        ("check|u:s3cret@localhost", "XGEN_PASSWORD"),
        ("check|redis://localhost|redis://:s3cret@localhost", "XGEN_PASSWORD"),
        ("check|redis://:s3cret@localhost|--target|localhost:1", "xgen redis://127.0.0.1"),
        ("check|redis://:s3cret@localhost|--protocol|http", "xgen redis://127.0.0.1"),
        ("check|http://localhost|-H|Authorization s3cret", "-H 'Accept: text/html'"),
        ("check|http://localhost|--ratio|1:1", "-X POST"),
        ("check|http://localhost/a|--path|/b", "--path /a --path /b"),
        ("check|http://localhost|--body|@.", "ordinary file"),
        ("check|http://localhost|--qos|hits>1%", "no hits"),
        ("check|redis://localhost|--ratio|0:0", "--ratio 1:10"),
        ("check|redis://localhost|--ratio|1:1|--command|PING", "--command '10:GET __key__'"),
        ("check|redis://localhost|--command|MULTI", "MULTI; INCR __key__; EXEC"),
        ("check|redis://localhost|-t|2|-c|1", "-t 2 -c 32"),
        ("check|redis://localhost|--qos|p99", "in quotes"),
        ("check|redis://localhost|--qos|p99<1", "'p99<1ms'"),
        ("check|redis://localhost|--qos|rate<5", "'rate>50k'"),
        ("check|redis://localhost|--server-stats|--backend|mirror", "leave out --server-stats"),
        ("search|redis://localhost:1|--qos|rate>5", "--min-rate"),
        ("compare|a|b|--fail-if|p99>1ms", "'p99>+10%'"),
        ("compare|a|b|--fail-if|rate>+1%", "'rate<-10%'"),
        ("profiles|ycsb", "`xgen profiles` lists"),
    ] {
        let said = xgen(&folder, line, 2).1;
        assert!(said.contains(remedy) && !said.contains("s3cret"), "{line}: {said}");
    }
}

#[test]
fn further_keys_are_drawn_independently() {
    let line = "sample|redis://localhost|--keys|4|--command|COPY __key__ __key2__|-n|1600|--set|experiment.seed=1";
    let rows = xgen(&TempDir::new().unwrap(), line, 0).0;
    for pair in (0..16).map(|it| format!(",key:{} key:{},", it / 4, it % 4)) {
        assert!((65..135).contains(&rows.matches(&pair).count()), "{pair}");
    }
}

#[test]
fn every_shipped_profile_is_built_in_and_a_file_comes_first() {
    let (folder, shipped) =
        (TempDir::new().unwrap(), concat!(env!("CARGO_MANIFEST_DIR"), "/profiles"));
    let list = xgen(&folder, "profiles", 0).0;
    for name in list.lines().map(|line| line.split(' ').next().unwrap()) {
        let file = fs::read_to_string(format!("{shipped}/{name}.toml")).unwrap();
        assert_eq!(xgen(&folder, &format!("profiles|{name}"), 0).0, file);
    }
    let files = Command::new("find").args([shipped, "-name", "*.toml"]).output().unwrap().stdout;
    assert_eq!(list.lines().count(), str::from_utf8(&files).unwrap().lines().count());
    fs::write(
        folder.path().join("ycsb-a"),
        "target = { address = 'localhost:9', protocol = 'http' }",
    )
    .unwrap();
    assert!(plan(&folder, "-P|ycsb-a").contains("localhost:9"));
}
