//! What XDP needs. Without it `auto` says why and uses sockets, while `--backend xdp` fails.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use tempfile::TempDir;

use crate::lab::{Backend, Cores, Host, Lab, Memcached, Responder, Xgen};

const CAPABILITIES: [&str; 5] =
    ["cap_net_admin", "cap_net_raw", "cap_bpf", "cap_perfmon", "cap_ipc_lock"];

#[test]
fn sockets_need_no_privileges() {
    let _cores = Cores::take();
    let host = Host::loopback();
    let server = Responder::start(&host);
    let xgen = Xgen::new(&host, &server.address).unprivileged();
    let results = xgen.operations(&["get", "set"]).workers(2).requests(1000).run();
    assert_eq!(results.expect_all_answered(), 1000);
}

#[test]
fn auto_uses_xdp_when_it_can() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let results = lab.xgen(Backend::Auto, server.address).requests(100).run();
    assert_eq!(results.json["backend"]["name"], "xdp");
    assert_eq!(results.expect_all_answered(), 100);
}

#[track_caller]
fn expect_no_xdp<'a>(xgen: impl Fn(Backend) -> Xgen<'a>, cause: &str, remedy: &str) {
    xgen(Backend::Xdp).requests(100).expect_refusal(2, &[cause, remedy]);

    let results = xgen(Backend::Auto).requests(100).run();
    assert_eq!(results.json["backend"]["name"], "socket");
    assert_eq!(results.expect_all_answered(), 100);
    results.process.expect_message(&[cause, "socket"]);
}

#[test]
fn a_missing_privilege_is_named() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    expect_no_xdp(|backend| lab.xgen(backend, server.address).unprivileged(), "CAP_", "sudo");
    assert_eq!(server.stat("cmd_get"), 100);
}

#[test]
fn the_locked_memory_limit_is_named() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let xgen = |backend| {
        lab.xgen(backend, server.address)
            .under("prlimit --memlock=65536")
            .under("setpriv --bounding-set=-ipc_lock,-sys_resource --inh-caps=-all")
    };
    expect_no_xdp(xgen, "locked", "ulimit -l");
    assert_eq!(lab.client.xdp_program(), None);
}

/// A copy of the program with these file capabilities.
fn copy_with(lab: &Lab, capabilities: &[&str]) -> TempDir {
    // /tmp is often mounted nosuid, which voids them.
    let folder = TempDir::new_in("/var/tmp").unwrap();
    let copy = folder.path().join("xgen");
    // Only nobody's group may run it.
    std::os::unix::fs::chown(&folder, None, Some(65534)).unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o750)).unwrap();
    lab.client.run(&format!("install -m755 {} {}", env!("CARGO_BIN_EXE_xgen"), copy.display()));
    lab.client.run(&format!("setcap {}+ep {}", capabilities.join(","), copy.display()));
    folder
}

fn as_nobody<'a>(lab: &'a Lab, copy: &TempDir, server: &Memcached) -> Xgen<'a> {
    let xgen = lab.xgen(Backend::Xdp, server.address).under("prlimit --memlock=65536");
    xgen.unprivileged().program(copy.path().join("xgen")).requests(1000)
}

#[test]
fn file_capabilities_stand_in_for_root() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let (server, copy) = (Memcached::start(&lab.server), copy_with(&lab, &CAPABILITIES));
    for transport in ["udp", "tcp"] {
        let xgen = as_nobody(&lab, &copy, &server).workers(2).set("target.transport", transport);
        assert_eq!(xgen.run().expect_all_answered(), 1000);
    }
    assert_eq!(server.stat("cmd_get"), 2000);
    assert_eq!(lab.client.xdp_program(), None);
    let journal = fs::metadata("/tmp/xgen-65534").unwrap();
    assert_eq!((journal.uid(), journal.mode() & 0o777), (65534, 0o700));
}

#[test]
fn each_missing_file_capability_is_named() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    for missing in CAPABILITIES {
        let others: Vec<_> = CAPABILITIES.into_iter().filter(|it| *it != missing).collect();
        let copy = copy_with(&lab, &others);
        let phrase = match missing {
            "cap_ipc_lock" => format!("grant {missing}"),
            _ => format!("lacks ({missing})"),
        };
        as_nobody(&lab, &copy, &server).expect_refusal(2, &[&phrase]);
    }
}

#[test]
fn an_attached_program_is_named_and_left_alone() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let first = lab.xgen(Backend::Xdp, server.address).flag("--rate", 200).start_loading(&server);
    let program = lab.client.xdp_program().unwrap();

    expect_no_xdp(|backend| lab.xgen(backend, server.address), "already", "ip link");

    assert_eq!(lab.client.xdp_program(), Some(program));
    let results = first.interrupt();
    assert_eq!(results.total("ok"), results.total("sent"));
}
