//! When XDP cannot be had, `auto` says why and uses sockets, while `--backend xdp` fails.

use crate::lab::{Backend, Cores, Host, Lab, Memcached, Responder, Xgen};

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
