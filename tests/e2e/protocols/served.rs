//! The protocols for which Debian has no server, against `xgen serve`.

use std::collections::BTreeMap;

use tempfile::TempDir;

use super::{Way, answered};
use crate::lab::{Backend, Responder, Results, figure};

on_every_stream!(
    masstree_matches_its_server,
    ycsb_line_matches_its_server,
    echoes_take_their_delay
);

#[test]
fn masstree_and_echo_run_over_udp() {
    for backend in [Backend::Xdp, Backend::Socket] {
        Way::take(backend, "udp", masstree_matches_its_server);
        Way::take(backend, "udp", echoes_take_their_delay);
    }
}

fn serve(way: &Way, protocol: &str) -> (Responder, TempDir) {
    let (host, folder) = (&way.lab.server, TempDir::new().unwrap());
    let listen = way.target(&format!("{}:0", host.address), &folder.path().join("xgen.sock"));
    (Responder::speaking(host, protocol, &listen), folder)
}

/// These protocols probe with an ordinary request: once on each of a run's four streams, and on
/// UDP until one is answered. The proof of the XDP path adds 3 to 15 lone ones and a burst of 32,
/// after those that check the steering.
#[track_caller]
fn expect_probes(way: &Way, probes: u64, runs: u64) {
    let each = match (way.transport, way.backend) {
        ("udp", Backend::Xdp) => 1 + 3 + 32..=3 + 15 + 32 + 3,
        ("udp", _) => 1..=3,
        _ => 4..=4,
    };
    assert!((runs * each.start()..=runs * each.end()).contains(&probes), "{probes} probes");
}

fn expect_same_reads(way: &Way, results: &Results, served: &BTreeMap<String, u64>) {
    let probes = served["get"] - answered(results, "get");
    expect_probes(way, probes, 1);
    assert_eq!(results.total("hits"), served["hits"]);
    assert_eq!(results.total("misses") + probes, served["misses"]);
    assert!(results.total("hits") > 0 && results.total("misses") > 0);
}

fn masstree_matches_its_server(way: &Way) {
    let (server, _folder) = serve(way, "masstree");
    let results = way
        .xgen("masstree", &server.address)
        .operations(&["get", "set", "put", "delete", "scan", "checkpoint"])
        .concurrency(4, 4)
        .requests(2000)
        .run();

    assert_eq!(results.expect_all_answered(), 2000);
    let served = server.stop();
    assert_eq!(answered(&results, "set"), served["replace"]);
    assert_eq!(answered(&results, "delete"), served["remove"]);
    for operation in ["put", "scan", "checkpoint"] {
        assert_eq!(answered(&results, operation), served[operation]);
    }
    expect_same_reads(way, &results, &served);
    assert_eq!(served["handshake"], if way.transport == "udp" { 0 } else { 4 });
}

fn ycsb_line_matches_its_server(way: &Way) {
    let (server, _folder) = serve(way, "ycsb-line");
    let results =
        way.xgen("ycsb-line", &server.address).operations(&["get", "set"]).requests(2000).run();

    assert_eq!(results.expect_all_answered(), 2000);
    let served = server.stop();
    assert_eq!(answered(&results, "set"), served["set"]);
    expect_same_reads(way, &results, &served);
}

fn echoes_take_their_delay(way: &Way) {
    let (server, _folder) = serve(way, "xylem-echo");
    let xgen = || way.xgen("xylem-echo", &server.address);
    assert_eq!(xgen().concurrency(4, 16).requests(2000).run().expect_all_answered(), 2000);
    let delayed = xgen().set("workload.operations.delay", "20ms").requests(16).run();

    assert_eq!(delayed.expect_all_answered(), 16);
    assert!(figure(&delayed.json, "total.service_us.min") >= 19_900.0);
    expect_probes(way, server.stop()["echo"] - 2016, 2);
}
