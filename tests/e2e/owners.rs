//! What xgen makes under sudo belongs to the user who called it, and nothing else changes hands.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown, symlink};

use tempfile::TempDir;

use crate::lab::{Backend, Elgg, Lab, Process, Responder};

const SUDO: &str = "env SUDO_UID=1234 SUDO_GID=2345";
const CALLER: (u32, u32) = (1234, 2345);
const OTHER: (u32, u32) = (3456, 4567);

fn sudo_xgen(lab: &Lab, folder: &TempDir, line: &str) {
    let mut command = lab.client.command();
    command.current_dir(folder).args(SUDO.split(' ')).arg(env!("CARGO_BIN_EXE_xgen"));
    Process::spawn(command.args(line.split_whitespace())).finish().expect_status(0);
}

fn ycsb_client(lab: &Lab, folder: &TempDir, flags: &str) {
    let server =
        Responder::speaking(&lab.server, "ycsb-line", &format!("{}:0", lab.server.address));
    let line = format!("ycsb-client --addr {} --duration 300ms {flags}", server.address);
    sudo_xgen(lab, folder, &line);
}

#[track_caller]
fn expect_owner(folder: &TempDir, owner: (u32, u32), names: &[&str]) {
    for name in names {
        let found = fs::metadata(folder.path().join(name)).unwrap();
        assert_eq!((found.uid(), found.gid()), owner, "{name}");
        assert!(found.is_dir() || found.len() > 0, "{name} is empty");
    }
}

#[test]
fn new_files_and_folders_are_the_callers() {
    let Some(lab) = Lab::new() else { return };
    let folder = TempDir::new().unwrap();
    ycsb_client(&lab, &folder, "--output a/b/run.json --csv c/runs.csv");
    sudo_xgen(&lab, &folder, "report a/b/run.json -o run.html");
    expect_owner(&folder, CALLER, &["a", "a/b", "a/b/run.json", "c", "c/runs.csv", "run.html"]);

    sudo_xgen(&lab, &folder, "videos d/e --sparse --count 1");
    let video = fs::read_dir(folder.path().join("d/e")).unwrap().next().unwrap().unwrap().path();
    expect_owner(&folder, CALLER, &["d", "d/e", video.to_str().unwrap()]);

    let elgg = Elgg::start(&lab.server);
    lab.xgen(Backend::Socket, &elgg.address)
        .profile(include_str!("../../profiles/elgg/register.toml").into())
        .set("scenario.record_file", folder.path().join("users.txt").display())
        .requests(2)
        .under(SUDO)
        .run();
    expect_owner(&folder, CALLER, &["users.txt"]);
    expect_owner(&folder, (0, 0), &["."]);
}

#[test]
fn what_existed_or_lies_behind_a_link_keeps_its_owner() {
    let Some(lab) = Lab::new() else { return };
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name);
    let files = ["old.json", "old.csv", "linked.json", "linked.csv"];
    for name in files {
        fs::write(path(name), "").unwrap();
        chown(path(name), Some(OTHER.0), Some(OTHER.1)).unwrap();
    }
    for (link, target) in
        [("link.json", "linked.json"), ("link.csv", "linked.csv"), ("loose.csv", "absent.csv")]
    {
        symlink(target, path(link)).unwrap();
    }
    ycsb_client(&lab, &folder, "--output old.json --csv old.csv");
    ycsb_client(&lab, &folder, "--output link.json --csv link.csv");
    ycsb_client(&lab, &folder, "--csv loose.csv");
    expect_owner(&folder, OTHER, &files);
    expect_owner(&folder, (0, 0), &[".", "absent.csv"]);
}
