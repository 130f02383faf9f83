//! The commands that send nothing, and input that is refused before a run.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

const PROFILE: &str = "profiles/memcached-udp.toml";

fn xgen(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xgen"));
    command.args(args).current_dir(env!("CARGO_MANIFEST_DIR")).env_remove("RUST_LOG");
    command
}

fn finished(args: &[&str], status: i32) -> Output {
    let output = xgen(args).output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{args:?}: {stderr}");
    output
}

fn printed(args: &[&str]) -> String {
    String::from_utf8(finished(args, 0).stdout).unwrap()
}

fn refused(args: &[&str]) -> String {
    let output = finished(args, 2);
    assert!(output.stdout.is_empty());
    String::from_utf8(output.stderr).unwrap()
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[test]
fn every_shipped_profile_is_valid_and_aims_at_loopback() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("profiles");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let profiles: Vec<_> = paths.filter(|path| path.is_file()).collect();
    assert!(!profiles.is_empty());
    for profile in profiles {
        let output =
            xgen(&["check", "-P", text(&profile)]).env("XGEN_PASSWORD", "x").output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(" to 127.0.0.1:"), "{profile:?}");
    }
}

#[test]
fn check_shows_the_overrides_and_creates_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let output = folder.path().join("new/run.json");
    let flags = "--rate 1.5M --duration 90 --target localhost:9 --protocol memcached-meta \
                 --set experiment.seed=7";
    let mut args = vec!["check", "-P", PROFILE, "-o", text(&output)];
    args.extend(flags.split_whitespace());
    let plan = printed(&args);
    for part in ["1,500,000/s, Poisson", "1m 30s, seed 7", "memcached-meta over udp to localhost:9"]
    {
        assert!(plan.contains(part), "{plan}");
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_profile_saved_on_windows_reads_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("windows.toml");
    let saved =
        format!("\u{feff}{}", include_str!("../profiles/memcached-udp.toml")).replace('\n', "\r\n");
    fs::write(&path, saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let plan = |path| printed(&["check", "-P", path, "--set", "experiment.seed=1"]);
    assert_eq!(plan(text(&path)), plan(PROFILE));
}

#[test]
fn bad_input_exits_2_with_its_source_and_remedy() {
    for (flags, source, remedy) in [
        (["--rate", "-5"], "--rate -5", "100k"),
        (["--duration", "soon"], "--duration soon", "30s"),
        (["--protocol", "gopher"], "--protocol gopher", "memcached-ascii"),
        (["--target", "localhost"], "--target localhost", "host:port"),
        (["--set", "workload.keys.n=\x1b"], r"--set workload.keys.n=\u{1b}", "whole number"),
        (["--set", "workload.keys.m=1"], "--set workload.keys.m=…", "unknown key"),
        (["-o", "run.xml"], "-o run.xml", ".json, .txt, .csv"),
        (["-o", "Cargo.toml/run.json"], "Cargo.toml/run.json", "another file"),
    ] {
        let message = refused(&[&["check", "-P", PROFILE], &flags[..]].concat());
        assert!(message.contains(source) && message.contains(remedy), "{message}");
    }
}

#[test]
fn a_run_needs_a_readable_profile_and_a_target() {
    assert!(refused(&[]).contains("Usage:"));
    assert!(refused(&["-P", "absent.toml"]).contains("absent.toml: cannot read it"));
    assert!(refused(&["--protocol", "memcached-ascii"]).contains("give --target"));
}

#[test]
fn results_never_replace_the_profile() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("profile.txt");
    fs::write(&path, include_str!("../profiles/memcached-udp.toml")).unwrap();
    assert!(refused(&["check", "-P", text(&path), "-o", text(&path)]).contains("is the profile"));
}

#[test]
fn results_never_replace_what_the_profile_names() {
    let folder = tempfile::tempdir().unwrap();
    let [profile, keys, users, lines] =
        ["p.toml", "keys.csv", "users.csv", "lines.txt"].map(|it| folder.path().join(it));
    fs::write(&keys, "1.0, 10\n").unwrap();
    fs::write(&users, "ann\n").unwrap();
    let scenario = "target.address = '127.0.0.1:1'\n\
        workload.keys = { strategy = 'dataset', file = 'keys.csv' }\n\
        [scenario]\nusers = 1\nusers_file = 'users.csv'\ncolumns = ['name']\nrecord_file = 'lines.txt'\n\
        operations = [{ name = 'a', requests = ['/'], record = '${name}' }]";
    fs::write(&profile, scenario).unwrap();
    printed(&["check", "-P", text(&profile)]);
    let recording = |file| format!("scenario.record_file={}", text(file));
    for (flag, value, role) in [
        ("-o", text(&keys), "that the profile reads"),
        ("-o", text(&users), "that the profile reads"),
        ("-o", text(&lines), "it is scenario.record_file"),
        ("--set", &recording(&users), "that the profile reads"),
        ("--set", &recording(&profile), "it is the profile"),
    ] {
        let said = refused(&["check", "-P", text(&profile), flag, value]);
        assert!(said.contains(role), "{value}: {said}");
    }

    let roundabout = folder.path().join("new/../keys.csv");
    let said = refused(&["check", "-P", text(&profile), "-o", text(&roundabout)]);
    assert!(said.contains("`..` follows"), "{said}");

    let own_keys = "target = { address = '127.0.0.1:1', protocol = 'redis' }\n\
        workload.operations.strategy = 'weighted'\n\
        [[workload.operations.commands]]\nname = 'get'\nweight = 1\n\
        keys = { strategy = 'dataset', file = 'keys.csv' }";
    fs::write(&profile, own_keys).unwrap();
    let said = refused(&["check", "-P", text(&profile), "-o", text(&keys)]);
    assert!(said.contains("that the profile reads"), "{said}");

    let cnf = text(&users);
    let said = refused(&["memaslap", "-s", "127.0.0.1:1", "-x", "1", "-F", cnf, "--output", cnf]);
    assert!(said.contains("the file of -F"), "{said}");
}

#[test]
fn report_remakes_the_files_of_a_run_and_never_replaces_a_result() {
    let folder = tempfile::tempdir().unwrap();
    let paths =
        ["absent.sock", "a.json", "a.html", "b.html", "b.csv"].map(|it| folder.path().join(it));
    let [socket, json, page, again, csv] = paths.each_ref().map(|it| text(it));
    let target = ["--protocol", "redis", "--set", "target.transport=unix", "--target", socket];
    finished(&[&target[..], &["--duration", "1s", "-o", json, "-o", page]].concat(), 1);

    assert!(printed(&["report", json, "-o", again]).contains("Failure"));
    assert_eq!(fs::read_to_string(page).unwrap(), fs::read_to_string(again).unwrap());
    assert!(printed(&["report", json, json]).contains("FAILED"));
    assert!(refused(&["report", json, "-o", json]).contains("a result being read"));
    assert!(refused(&["report", json, json, "-o", csv]).contains("holds one result"));
    assert!(refused(&["report", json, PROFILE]).contains("memcached-udp.toml: not a result"));
}

#[test]
fn first_mistakes_get_their_remedy() {
    for (args, remedy) in [
        (&["run", "-P", PROFILE][..], "no subcommand"),
        (&[PROFILE], "after -P"),
        (&["check", PROFILE], "after -P"),
        (&["check", "-P", PROFILE, "--backend", "xdp"], "--iface"),
        (&["check", "-P", PROFILE, "--steering", "rss"], "--iface"),
    ] {
        let said = refused(args);
        assert!(said.contains(remedy), "{args:?}: {said}");
    }
}

#[test]
fn the_plan_shows_its_targets_and_what_is_seldom_meant() {
    let plan = |profile, set| printed(&["check", "-P", profile, "--set", set]);
    let strict = plan(PROFILE, "qos.latency=5ms");
    assert!(strict.contains("99% of requests within 5ms") && !strict.contains("Note"), "{strict}");
    assert!(plan(PROFILE, "qos.latency=500").contains("longer than the timeout"));
    assert!(plan("profiles/http-spike.toml", "workload.http.path=/${key}").contains("__key__"));
    let scenario = plan("profiles/video-streaming.toml", "scenario.video.folder=/__key__");
    assert!(scenario.contains("${key}"), "{scenario}");
}

#[test]
fn the_schema_describes_nested_keys() {
    let schema: serde_json::Value = serde_json::from_str(&printed(&["schema"])).unwrap();
    let policy = &schema["properties"]["traffic_groups"]["items"]["properties"]["policy"];
    assert_eq!(policy["additionalProperties"], false);
    assert_eq!(policy["properties"]["type"]["default"], "closed-loop");
    assert_eq!(policy["properties"]["total_rate"]["maximum"], 1e9);
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert!(printed(&["completions", shell]).contains("iface"), "{shell}");
    }
}

#[test]
fn closed_streams_change_no_exit_status() {
    let closed = || std::io::pipe().unwrap().1;
    for (args, status) in [
        (&["check", "-P", PROFILE][..], 0),
        (&["completions", "bash"], 0),
        (&["-P", "absent.toml"], 2),
    ] {
        let exit = xgen(args).stdout(closed()).stderr(closed()).status().unwrap();
        assert_eq!(exit.code(), Some(status), "{args:?}");
    }
}

#[test]
fn a_full_disk_is_a_failure() {
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    assert_eq!(xgen(&["schema"]).stdout(full).output().unwrap().status.code(), Some(1));
}

#[test]
fn xdp_is_refused_for_a_unix_socket() {
    let unix =
        ["--protocol", "redis", "--target", "./absent.sock", "--set", "target.transport=unix"];
    assert!(printed(&[&["check"], &unix[..]].concat()).contains("over unix to ./absent.sock"));
    for flags in [&["check", "--backend", "xdp"][..], &["--backend", "xdp"], &["--steering", "rss"]]
    {
        assert!(refused(&[flags, &unix].concat()).contains("XDP carries tcp and udp"));
    }
}

#[test]
fn a_password_without_its_equals_sign_is_not_shown() {
    let mistake = ["--set", "target.password", "s3cret"];
    for command in [&["check"][..], &[]] {
        let message = refused(&[command, &mistake].concat());
        assert!(message.contains("XGEN_PASSWORD") && !message.contains("s3cret"), "{message}");
    }
}

#[test]
fn sample_prints_the_same_requests_for_the_same_seed() {
    let sample = |seed: &str| {
        let profile = "profiles/memcached-facebook.toml";
        printed(&[
            "sample",
            "-P",
            profile,
            "-n",
            "500",
            "--set",
            seed,
            "--set",
            "workload.keys.prefix==,",
        ])
    };
    let printed = sample("experiment.seed=1");
    assert!(printed == sample("experiment.seed=1") && printed != sample("experiment.seed=2"));
    let rows: Vec<_> = csv::Reader::from_reader(printed.as_bytes()).records().flatten().collect();
    assert_eq!(rows.len(), 500);
    assert!(rows.is_sorted_by_key(|row| row[0].parse::<f64>().unwrap()));
    for row in &rows {
        assert!(row[5].starts_with("'=,"), "a spreadsheet would run {}", &row[5]);
        let expected = if &row[1] == "writers" { ("set", 1, "64") } else { ("mget", 10, "") };
        assert_eq!((&row[4], row[5].split(' ').count(), &row[7]), expected);
    }
    assert!((25..75).contains(&rows.iter().filter(|row| &row[4] == "set").count()));
}

#[test]
fn the_man_pages_have_the_flags_and_the_examples() {
    let folder = tempfile::tempdir().unwrap();
    printed(&["man", text(folder.path())]);
    let page = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(page("xgen.1").contains(r"\-\-iface") && page("xgen.1").contains(r"xgen\-tune(1)"));
    assert!(page("xgen-tune.1").contains("\n\\&  sudo xgen tune \\-\\-iface eth1 \\-\\-restore\n"));
    for section in ["DESCRIPTION\nxgen loads", "ENVIRONMENT", "FILES"] {
        assert!(page("xgen.1").contains(&format!(".SH {section}")), "{section}");
    }
    assert!(!folder.path().join("xgen-man.1").exists());
}
