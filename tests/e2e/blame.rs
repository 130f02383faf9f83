//! Faults of the server, of the network and of this machine, and whom the results name.

use std::io::Write;

use crate::lab::{Backend, Lab, Memcached, Nginx, Redis, Results, Scripted, figure};

on_both_backends!(
    a_killed_server_misses_a_closed_loops_target,
    bytes_that_never_left_are_not_counted
);

fn findings(results: &Results, kind: &str) -> String {
    results.json["verdict"][kind].to_string()
}

fn a_killed_server_misses_a_closed_loops_target(lab: &Lab, backend: Backend) {
    let server = Redis::start(&lab.server);
    let xgen = lab
        .xgen(backend, &server.address)
        .set("target.protocol", "redis")
        .set("target.transport", "tcp");
    let mut run = xgen.set("qos.latency", "1s").flag("--duration", "1500ms").start();
    run.process.wait_until("the load begins", |_| server.calls("get") > 1000);
    drop(server);
    let results = run.results(1);
    assert!(figure(&results.json["servers"][0], "out_of_reach_s") > 0.1);
    assert_eq!(results.json["outcome"]["status"], "failed");
    assert!(results.process.stdout.starts_with("Outcome    FAILED: the run missed its [qos]"));
}

fn bytes_that_never_left_are_not_counted(lab: &Lab, backend: Backend) {
    let server = Scripted::start(&lab.server, |client| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        _ = client
            .write_all(b"HTTP/1.1 413 Too Large\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
        std::thread::sleep(std::time::Duration::from_millis(50));
        false
    });
    lab.client.run("ethtool -K lab0 tso off gso off");
    lab.server.filter("tcp dport 8080 ip length > 100 counter");
    let xgen = lab.xgen(backend, &server.address).http().set("workload.http.method", "PUT");
    let results = xgen.set("workload.keys.value_size", 8_000_000).requests(1).start().results(1);
    let segments = lab.server.filtered_packets();
    assert!(
        (segments * 1200..=segments * 1460).contains(&results.total("tx_bytes")),
        "{segments} segments"
    );
    assert_eq!(results.json["errors_by_kind"]["HTTP status 413"], 1);
    results.process.expect_message(&["smaller body"]);
}

#[test]
fn running_out_of_ports_is_a_reason_with_its_remedy() {
    let Some(lab) = Lab::new() else { return };
    let server = Nginx::start(&lab.server);
    lab.client
        .enter(|| std::fs::write("/proc/sys/net/ipv4/ip_local_port_range", "40000 40019").unwrap());
    let xgen = lab.xgen(Backend::Socket, &server.address).http().set("target.reconnect_every", 1);
    let results = xgen.flag("--duration", "1s").run();
    assert!(findings(&results, "reasons").contains("ip_local_port_range"));
    assert!(!findings(&results, "warnings").contains("server"));
}

#[test]
fn nagles_stall_is_named_on_xdp_and_shown_with_delayed_acks() {
    let Some(lab) = Lab::new() else { return };
    let server = Scripted::start(&lab.server, |client| {
        let head = client.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n");
        head.and(client.write_all(b"ok")).is_ok()
    });
    let run = |backend, acks| {
        lab.xgen(backend, &server.address).http().flag("--tcp-acks", acks).requests(15).run()
    };
    let median_ms = |results: &Results| figure(&results.json, "total.latency_us.p50") / 1e3;
    let immediate = run(Backend::Xdp, "immediate");
    assert!(median_ms(&immediate) < 39.0 && findings(&immediate, "warnings").contains("Nagle"));
    assert_eq!(immediate.json["backend"]["tcp_acks"], "immediate");
    for results in [run(Backend::Xdp, "delayed"), run(Backend::Socket, "delayed")] {
        assert!(median_ms(&results) >= 39.0 && !findings(&results, "warnings").contains("Nagle"));
        assert_eq!(results.sum("workers", "retransmits"), 0);
    }
}

#[test]
fn losses_and_a_narrow_path_are_named_on_xdp() {
    let Some(lab) = Lab::new() else { return };
    let far = lab.host_behind_server();
    let server = Memcached::start(&far);
    let sets = || {
        let xgen = lab.xgen(Backend::Xdp, server.address).set("target.transport", "tcp");
        xgen.operations(&["set"]).set("workload.keys.value_size", 100_000).concurrency(1, 1)
    };
    lab.server.lose_one_packet_in(100);
    let lossy = sets().requests(20).run();
    assert!(findings(&lossy, "reasons").contains("enough to reach p"));

    lab.server.run("nft delete table ip lossy");
    lab.server.run("ip link set onward mtu 1300");
    far.filter("icmp type echo-request drop");
    let narrow = sets().set("target.timeout", "2s").requests(1).start().results(1);
    assert!(findings(&narrow, "warnings").contains("MTU"));
}
