//! Flags and exit statuses.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, SystemTime};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::program::{Server, expect_exit, xgen};

/// A final `--help` makes the program check the arguments before it, and then do nothing.
fn accepts(command: &str, args: &str) -> bool {
    let output = xgen(&format!("{command} {args} --help")).output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    let usage = stdout.lines().find(|line| line.starts_with("Usage:"));
    // A command that is gone could pass for a positional argument. `--version` prints no usage.
    output.status.success() && usage.is_none_or(|line| line.contains(command))
}

#[test]
fn every_flag_is_still_taken() {
    let soon = SystemTime::now() + Duration::from_secs(3600);
    let fixture = include_str!("../release-0.1/flags.txt")
        .replace(
            "SOON_UNIX",
            &soon.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs().to_string(),
        )
        .replace("SOON_RFC3339", &humantime::format_rfc3339_seconds(soon).to_string());
    let (mut commands, mut refused) = ("", Vec::new());
    for line in fixture.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(heading) = line.strip_prefix('[') {
            commands = heading.trim_end_matches(']');
            continue;
        }
        let (flags, values) = line.split_once('=').unwrap_or((line, ""));
        for command in commands.split(' ').map(|it| it.trim_matches('.')) {
            for flag in flags.trim().split(' ') {
                let all = values.trim().split(' ').map(|value| format!("{flag} {value}"));
                refused.extend(all.filter(|it| !accepts(command, it)).map(|it| (command, it)));
            }
        }
    }
    assert_eq!(refused, []);
}

#[test]
fn help_hides_no_wrong_argument() {
    for (command, args) in [
        ("unknown", ""),
        ("", "--unknown"),
        ("check", "--backend unknown"),
        ("memaslap", "-T 0"),
        ("completions", "unknown"),
    ] {
        assert!(!accepts(command, args), "{command} {args}");
    }
}

#[test]
fn exit_statuses_keep_their_meaning() {
    let server = Server::start("memcached");
    let run = |flags: &str| xgen(&format!("-P cache.toml --target {} {flags}", server.address));
    expect_exit(&mut run(""), 0);
    expect_exit(&mut run("--set qos.latency=1us --set qos.percentile=99"), 1);
    for bad_input in ["--unknown", "--set workload.unknown=1", "--rate fast"] {
        expect_exit(&mut run(bad_input), 2);
    }
    expect_exit(&mut xgen("-P missing.toml"), 2);

    let folder = tempfile::tempdir().unwrap();
    let mut long = run("--duration 1m -o");
    long.arg(folder.path().join("run.json")).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut child = long.spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    // The first line of progress shows that the measurement has begun.
    lines.find(|line| line.as_ref().unwrap().contains("p99")).unwrap().unwrap();
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    lines.for_each(drop);
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(folder.path().join("run.json").exists());
}
