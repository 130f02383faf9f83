//! Verification and cache-aside, against real servers.

use std::time::{Duration, Instant};

use crate::lab::{Backend, Lab, Memcached, Redis, Results, Xgen};

on_both_backends!(a_value_changed_behind_xgens_back_fails_the_run);

fn verifying(xgen: Xgen<'_>) -> Xgen<'_> {
    xgen.set("workload.verify", 1.0).set("workload.verify_expiry", true).set("workload.ttl", "1h")
}

fn expect_clean(results: &Results) {
    assert!(results.total("hits") > 0);
    assert_eq!(results.total("verified"), results.total("hits"));
    assert_eq!(results.total("expired_hits") + results.total("unexpired_misses"), 0);
}

fn a_value_changed_behind_xgens_back_fails_the_run(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let xgen = || verifying(lab.xgen(backend, server.address)).requests(2000);
    expect_clean(&xgen().set("workload.preload", true).run());

    server.set("key:7", &"x".repeat(32));
    let results = xgen().start().results(1);
    assert!(results.total("verify_failed") > 0);
    assert_eq!(results.total("verified") + results.total("verify_failed"), 2000);
    assert!(results.json["error_messages"][0].as_str().unwrap().starts_with("key:7 failed"));
}

#[test]
fn clean_runs_verify_in_every_dialect() {
    let Some(lab) = Lab::new() else { return };
    let (memcached, redis) = (Memcached::start(&lab.server), Redis::start(&lab.server));
    let xgen = |target: String, protocol: &str, transport: &str| {
        verifying(lab.xgen(Backend::Socket, target))
            .set("target.protocol", protocol)
            .set("target.transport", transport)
            .set("workload.keys.value_size", 3000)
            .set("workload.preload", true)
            .concurrency(2, 1)
            .requests(500)
    };
    let operations = ["get", "mget", "set", "delete"];
    for protocol in ["memcached-ascii", "memcached-binary", "memcached-meta"] {
        for transport in ["udp", "tcp"] {
            let xgen = xgen(memcached.address.to_string(), protocol, transport);
            expect_clean(&xgen.operations(&operations).run());
        }
    }
    let xgen = xgen(redis.address.clone(), "redis", "tcp");
    expect_clean(&xgen.operations(&operations).workers(2).run());
}

#[test]
fn items_that_outlive_their_expiry_fail_and_lost_ones_are_reported() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let xgen = |ttl: &str, duration: &str| {
        verifying(lab.xgen(Backend::Socket, server.address))
            .set("workload.preload", true)
            .set("workload.ttl", ttl)
            .set("experiment.duration", duration)
            .set("traffic_groups.0.policy", "{ type = 'poisson', total_rate = 1000 }")
    };
    let control = server.connect_from(&lab.client);
    let run = xgen("3s", "6s").start_loading(&server);
    let loaded = Instant::now();
    assert_eq!(control.ask("touch key:7 100"), "TOUCHED");
    assert!(loaded.elapsed() < Duration::from_secs(2));
    let results = run.results(1);
    assert!(results.total("expired_hits") > 0 && results.total("misses") > 0);
    assert_eq!(results.total("unexpired_misses"), 0);
    assert_eq!(
        results.json["error_messages"],
        serde_json::json!(["key:7 came back after its expiry"])
    );

    let run = xgen("100s", "2s").start_loading(&server);
    assert_eq!(control.ask("flush_all"), "OK");
    let results = run.results(0);
    assert!(results.total("misses") > 0);
    assert_eq!(results.total("unexpired_misses"), results.total("misses"));
}

#[test]
fn with_cache_aside_and_a_small_cache_pareto_keys_hit_more_than_uniform_ones() {
    let Some(lab) = Lab::new() else { return };
    let hits = |keys: &str| {
        let server = Memcached::start(&lab.server);
        assert_eq!(server.connect_from(&lab.client).ask("cache_memlimit 8"), "OK");
        let results = lab
            .xgen(Backend::Socket, server.address)
            .set("target.transport", "tcp")
            .set("workload.keys", format!("{{ {keys}, n = 4000, value_size = 10000 }}"))
            .set("workload.cache_aside", true)
            .requests(8000)
            .run();
        assert_eq!(server.stat("cmd_set"), results.total("misses"));
        assert_eq!(server.stat("get_hits"), results.total("hits"));
        (results.total("hits"), server.stat("evictions"))
    };
    let (uniform, evictions) = hits("strategy = 'uniform'");
    let (pareto, _) = hits("strategy = 'pareto', shape = 1");
    assert!(evictions > 0 && pareto > uniform * 3 / 2, "{pareto} against {uniform}");
}
