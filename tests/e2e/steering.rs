//! Steering on a veth pair, which has no rules and no key, and picks queues by a hash of its own.

use nix::sys::signal::Signal;

use crate::lab::{Backend, IFACE, Lab, Memcached, Process, Results};
use crate::wire::redirected;

fn expect_steered(results: &Results) {
    assert_eq!(results.json["backend"]["steering"], "probe");
    assert_eq!(results.sum("workers", "handed_off"), 0);
    assert_eq!(results.total("strays"), 0);
}

#[test]
fn probing_brings_every_reply_to_its_workers_own_queue() {
    for workers in [1, 2] {
        let Some(lab) = Lab::with_queues(4) else { return };
        let server = Memcached::start(&lab.server);
        let xgen = lab.xgen(Backend::Xdp, server.address).workers(workers).concurrency(8, 1);
        let results = xgen.requests(6000).run();

        expect_steered(&results);
        assert_eq!(results.expect_all_answered(), 6000);
        assert_eq!((server.stat("cmd_get"), server.stat("cmd_set")), (6000, 0));
        assert_eq!(lab.client.kernel_counter("UdpInDatagrams"), 0);
        let elsewhere: u64 = (workers..4).map(|queue| redirected(&lab, queue)).sum();
        assert!(elsewhere < 500, "more than probes came on the other queues: {elsewhere}");
    }
}

#[test]
fn ten_thousand_connections_are_steered() {
    let Some(lab) = Lab::with_queues(4) else { return };
    let server = Memcached::start(&lab.server);
    let xgen = lab.xgen(Backend::Xdp, server.address).workers(2).concurrency(5000, 1);
    let results = xgen.flag("--rate", 2000).requests(1000).run();
    expect_steered(&results);
    assert_eq!(results.expect_all_answered(), server.stat("cmd_get"));
}

#[test]
fn probing_survives_loss() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    // Every third `version`, and the first two, so that the target seems silent at first.
    lab.server.filter("udp length 25 @th,64,16 0x8000 numgen inc mod 100000 < 2 drop");
    lab.server.filter("udp length 25 @th,64,16 0x8000 numgen inc mod 3 == 2 counter drop");
    let xgen = lab.xgen(Backend::Xdp, server.address).workers(2).concurrency(32, 1);
    let results = xgen.requests(2000).run();
    expect_steered(&results);
    assert_eq!(results.expect_all_answered(), 2000);
    assert!(lab.server.filtered_packets() > 20);
}

#[test]
fn replies_that_move_to_a_quiet_queue_are_not_lost() {
    let Some(lab) = Lab::with_queues(4) else { return };
    let server = Memcached::start(&lab.server);
    let xgen = lab.xgen(Backend::Xdp, server.address).concurrency(32, 1).flag("--rate", 2000);
    let run = xgen.start_loading(&server);
    let before = redirected(&lab, 1);
    // All of the server's cores send on queue 1 from now on. `ethtool -L` would cut the link.
    let steer = format!(
        "sed -n 's/^Cpus_allowed:\\s*//p' /proc/self/status \
         > /sys/class/net/{IFACE}/queues/tx-1/xps_cpus"
    );
    Process::spawn(lab.server.command().args(["sh", "-c", &steer])).finish().expect_status(0);
    crate::lab::wait_until("replies have moved", || redirected(&lab, 1) > before + 300);
    let results = run.interrupt();
    expect_steered(&results);
    assert_eq!(results.total("ok"), results.total("sent"));
}

#[test]
fn a_queue_that_no_reply_can_reach_means_hand_over() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    lab.server.run(&format!("ethtool -L {IFACE} tx 1"));
    let xgen = || lab.xgen(Backend::Xdp, server.address).workers(2).requests(1000);
    let results = xgen().run();
    assert_eq!(results.json["backend"]["steering"], "hand-over");
    assert_eq!(results.expect_all_answered(), 1000);
    xgen().flag("--steering", "probe").expect_refusal(2, &["--steering probe", "worker 1's queue"]);
}

#[test]
fn a_method_that_cannot_be_had_is_refused() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    for (backend, method, reason) in [
        (Backend::Xdp, "ntuple", "no ntuple"),
        (Backend::Xdp, "rss", "RSS key"),
        (Backend::Socket, "probe", "needs the XDP back end"),
    ] {
        let xgen = lab.xgen(backend, server.address).flag("--steering", method);
        xgen.expect_refusal(2, &[&format!("--steering {method}"), reason]);
    }
    assert_eq!(lab.client.xdp_program(), None);
}

#[test]
fn a_silent_target_gets_its_diagnosis_and_few_probes() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let mut server = Memcached::start(&lab.server);
    server.signal(Signal::SIGKILL);
    lab.server.filter("udp dport 11211 counter");
    let xgen = lab.xgen(Backend::Xdp, server.address).workers(2).flag("--steering", "probe");
    xgen.start().results(1).process.expect_message(&["nothing listens on UDP"]);
    assert!((1..10).contains(&lab.server.filtered_packets()));
}

#[test]
fn a_signal_ends_the_probing() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    // Only the steering probes are lost, so their second try would go on for seconds.
    lab.server.filter("udp length 25 @th,64,16 0x8000 counter drop");
    let mut run = lab.xgen(Backend::Xdp, server.address).workers(2).start();
    run.process.wait_until("the second try has begun", |_| lab.server.filtered_packets() > 2);
    run.process.signal(Signal::SIGINT);
    run.process.finish().expect_status(130);
    assert!(lab.server.filtered_packets() < 10, "the probing ran its course");
    assert_eq!((lab.client.xdp_program(), server.stat("cmd_get")), (None, 0));
}
