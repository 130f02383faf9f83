//! TCP on XDP, as the kernels at both ends see it.

use crate::lab::{Backend, Host, Lab, Memcached, Xgen};

fn tcp<'a>(lab: &'a Lab, server: &Memcached) -> Xgen<'a> {
    lab.xgen(Backend::Xdp, server.address).set("target.transport", "tcp")
}

fn expect_kernel_bypassed(lab: &Lab) {
    for counter in ["TcpActiveOpens", "TcpOutSegs", "TcpInSegs"] {
        assert_eq!(lab.client.kernel_counter(counter), 0, "{counter}");
    }
    assert_eq!(lab.server.kernel_counter("TcpInCsumErrors"), 0);
}

#[test]
fn counts_agree_and_connections_end_by_fin() {
    for is_ipv6 in [false, true] {
        let Some(lab) = Lab::new() else { return };
        let ip = if is_ipv6 { lab.add_ipv6() } else { lab.server.address.into() };
        let server = Memcached::start_at(&lab.server, ip);
        lab.server.filter("iifname != lo tcp flags & fin == fin counter");
        let results = tcp(&lab, &server).concurrency(4, 8).requests(5000).run();
        assert_eq!((results.expect_all_answered(), server.stat("cmd_get")), (5000, 5000));
        assert!(is_ipv6 || lab.server.filtered_packets() >= 4, "the rule counts IPv4's FINs");
        assert_eq!(lab.server.kernel_counter("TcpEstabResets"), 0);
        expect_kernel_bypassed(&lab);
    }
}

#[test]
fn large_values_go_both_ways_at_any_mtu() {
    for mtu in [1280, 1500, 3400] {
        let Some(lab) = Lab::new() else { return };
        lab.set_mtu(mtu);
        let server = Memcached::start(&lab.server);
        let xgen = tcp(&lab, &server).operations(&["set", "get"]).set("workload.keys.max", 2);
        let results = xgen.set("workload.keys.value_size", 1_000_000).requests(40).run();
        assert_eq!(results.expect_all_answered(), server.stat("cmd_get") + server.stat("cmd_set"));
        assert!(results.total("hits") > 0 && results.total("hits") == server.stat("get_hits"));
        expect_kernel_bypassed(&lab);
    }
}

#[test]
fn a_port_is_used_again_at_once() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let before = server.stat("total_connections");
    let xgen = tcp(&lab, &server).concurrency(1, 1).set("target.reconnect_every", 5);
    assert_eq!(xgen.requests(498).run().expect_all_answered(), 498);
    assert_eq!(server.stat("total_connections") - before, 100);
    assert_eq!(lab.server.kernel_counter("TcpEstabResets"), 0);
    expect_kernel_bypassed(&lab);
}

#[test]
fn on_veth_workers_hand_segments_over() {
    let Some(lab) = Lab::with_queues(4) else { return };
    let server = Memcached::start(&lab.server);
    let before = server.stat("total_connections");
    let xgen = || tcp(&lab, &server).workers(2).concurrency(16, 2).requests(4000);
    let results = xgen().run();
    assert_eq!(results.json["backend"]["steering"], "hand-over");
    assert!(results.sum("workers", "handed_off") > 0);
    assert_eq!((results.expect_all_answered(), server.stat("cmd_get")), (4000, 4000));
    assert_eq!(server.stat("total_connections") - before, 32, "the server saw a probe");
    assert_eq!(lab.client.kernel_counter("TcpActiveOpens"), 0);
    xgen().flag("--steering", "probe").expect_refusal(2, &["change queue"]);
}

#[test]
fn a_closed_port_is_reported_as_refused() {
    let Some(lab) = Lab::new() else { return };
    let xgen = lab.xgen(Backend::Xdp, format!("{}:11211", lab.server.address));
    xgen.set("target.transport", "tcp").start().results(1).process.expect_message(&["refused"]);
}

#[test]
fn the_benchmarks_mirror_carries_a_whole_run() {
    let line = "-P benches/ceiling.toml --backend mirror --set target.transport=tcp \
                --set traffic_groups.0.policy.total_rate=5000 --set experiment.requests=1000";
    let mut command = Host::loopback().command();
    let output = command.arg(env!("CARGO_BIN_EXE_xgen")).args(line.split(' ')).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("(1,000 hits, 0 misses)"),
        "{output:?}"
    );
}
