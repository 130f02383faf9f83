//! What xgen says it did, against what memcached says it saw.

use crate::lab::{Backend, Lab, Memcached, Results, count};

const PROTOCOLS: [&str; 3] = ["memcached-ascii", "memcached-binary", "memcached-meta"];

on_both_backends!(
    every_operation_matches_the_servers_stats,
    every_increment_reaches_its_counter,
    replies_of_many_datagrams_count_once,
    every_get_hits_after_a_preload,
    request_counts_are_exact,
    warm_up_is_sent_but_not_reported,
);

fn answered(results: &Results, operation: &str) -> u64 {
    let ok = count(&results.json["operations"][operation], "ok");
    assert!(ok > 0, "no {operation} was sent");
    ok
}

/// `other_misses` are those that the server counts as gets although xgen sent none.
fn expect_same_reads(results: &Results, server: &Memcached, other_misses: u64) {
    let keys = answered(results, "get") + 5 * answered(results, "mget");
    assert_eq!(keys + other_misses, server.stat("cmd_get"));
    assert_eq!(results.total("hits"), server.stat("get_hits"));
    assert_eq!(results.total("misses") + other_misses, server.stat("get_misses"));
    assert!(results.total("hits") > 0 && results.total("misses") > 0);
}

fn every_operation_matches_the_servers_stats(lab: &Lab, backend: Backend) {
    for protocol in PROTOCOLS {
        let server = Memcached::start(&lab.server);
        let results = lab
            .xgen(backend, server.address)
            .flag("--protocol", protocol)
            .operations(&["get", "mget", "set", "add", "replace", "delete", "touch"])
            .requests(3000)
            .run();

        assert_eq!(results.expect_all_answered(), 3000);
        // A meta touch is an `mg`, which memcached counts as a get when it misses.
        let touches_as_gets = answered(&results, "touch") - server.stat("cmd_touch");
        assert!(touches_as_gets == 0 || protocol == "memcached-meta");
        expect_same_reads(&results, &server, touches_as_gets);
        let stores = ["set", "add", "replace"].map(|operation| answered(&results, operation));
        assert_eq!(stores.iter().sum::<u64>(), server.stat("cmd_set"));
        let deletes = server.stat("delete_hits") + server.stat("delete_misses");
        assert_eq!(answered(&results, "delete"), deletes);
        assert!(server.stat("touch_hits") > 0);
    }
}

fn every_increment_reaches_its_counter(lab: &Lab, backend: Backend) {
    let keys = ["key:0", "key:1", "key:2"];
    for protocol in PROTOCOLS {
        let server = Memcached::start(&lab.server);
        for key in keys {
            server.set(key, "0");
        }
        let results = lab
            .xgen(backend, server.address)
            .flag("--protocol", protocol)
            .operations(&["incr"])
            .set("workload.keys.max", keys.len())
            .concurrency(50, 10)
            .requests(101)
            .run();

        assert_eq!(results.expect_all_answered(), 101);
        assert_eq!(server.stat("incr_hits"), 101);
        let counters = keys.map(|key| server.get(key).unwrap().trim().parse::<u64>().unwrap());
        assert_eq!(counters.iter().sum::<u64>(), 101);
    }
}

fn replies_of_many_datagrams_count_once(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    // One to four datagrams each, and every third key a miss. UDP could not store these.
    for index in (0..200).filter(|index| index % 3 != 0) {
        server.set(&format!("key:{index}"), &"v".repeat(1300 + 17 * index));
    }
    for protocol in PROTOCOLS {
        server.reset_stats();
        let results = lab
            .xgen(backend, server.address)
            .flag("--protocol", protocol)
            .operations(&["get", "mget"])
            .concurrency(2, 2)
            .requests(600)
            .run();

        assert_eq!(results.expect_all_answered(), 600);
        expect_same_reads(&results, &server, 0);
        assert!(results.total("rx_bytes") > 2 * 1392 * results.total("hits"));
    }
}

fn every_get_hits_after_a_preload(lab: &Lab, backend: Backend) {
    for protocol in PROTOCOLS {
        let server = Memcached::start(&lab.server);
        let results = lab
            .xgen(backend, server.address)
            .flag("--protocol", protocol)
            .set("workload.preload", true)
            .set("workload.keys.strategy", "sequential")
            .operations(&["get", "set"])
            .requests(1000)
            .run();

        assert_eq!(results.expect_all_answered(), 1000);
        assert_eq!(server.stat("curr_items"), 200);
        assert_eq!(server.stat("cmd_set"), 200 + answered(&results, "set"));
        assert_eq!(server.stat("get_hits"), answered(&results, "get"));
        assert_eq!(results.total("hits"), answered(&results, "get"));
    }
}

fn request_counts_are_exact(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    for (requests, policy) in [(1, "closed-loop"), (33, "closed-loop"), (257, "poisson")] {
        server.reset_stats();
        let mut xgen = lab.xgen(backend, server.address).concurrency(8, 8).requests(requests);
        if policy == "poisson" {
            xgen = xgen.set("traffic_groups.0.policy", "{ type = 'poisson', total_rate = 5000 }");
        }
        assert_eq!(xgen.run().expect_all_answered(), requests);
        assert_eq!(server.stat("cmd_get"), requests);
    }
}

fn warm_up_is_sent_but_not_reported(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let results = lab
        .xgen(backend, server.address)
        .set("experiment.warmup", "500ms")
        .flag("--duration", "250ms")
        .flag("--rate", 2000)
        .run();

    let measured = results.total("scheduled");
    assert!(measured.abs_diff(500) <= 1, "{measured} were measured");
    assert_eq!(results.total("latency_us.count"), measured);
    let unreported = server.stat("cmd_get") - results.total("sent");
    assert!((500..=1001).contains(&unreported), "the warm-up sent {unreported} of 1000");
}

#[test]
fn workers_draw_different_keys_and_share_a_request_count() {
    let Some(lab) = Lab::with_queues(4) else { return };
    for backend in [Backend::Xdp, Backend::Socket] {
        let server = Memcached::start(&lab.server);
        let results = lab
            .xgen(backend, server.address)
            .operations(&["set"])
            .set("workload.keys.max", 1_000_000_000)
            .workers(4)
            .requests(4003)
            .run();

        assert_eq!(results.expect_all_answered(), 4003);
        assert_eq!(server.stat("cmd_set"), 4003);
        let shares: Vec<_> = results.parts("workers").iter().map(|w| count(w, "ok")).collect();
        assert!(shares.len() == 4 && shares.iter().all(|&share| share > 100), "{shares:?}");
        let items = server.stat("curr_items");
        assert!(items >= 4000, "only {items} keys were different");
    }
}
