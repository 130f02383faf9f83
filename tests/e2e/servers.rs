//! Several servers, and the preload that fills them.

use crate::lab::{Backend, Lab, Memcached, Results, Xgen, count};

on_both_backends!(
    round_robin_deals_the_connections,
    mirrors_get_every_write_and_share_the_reads,
    readers_carry_on_when_one_dies,
    large_values_are_preloaded_over_tcp,
    a_refused_preload_fails_loudly,
);

fn across<'a>(lab: &'a Lab, backend: Backend, servers: &[Memcached], placement: &str) -> Xgen<'a> {
    let addresses: Vec<_> = servers.iter().map(|server| server.address.to_string()).collect();
    lab.xgen(backend, addresses.join(",")).set("target.placement", placement)
}

fn stats(servers: &[Memcached], name: &str) -> Vec<u64> {
    servers.iter().map(|server| server.stat(name)).collect()
}

fn per_server(results: &Results, counter: &str) -> Vec<u64> {
    results.parts("servers").into_iter().map(|server| count(server, counter)).collect()
}

#[test]
fn shards_hold_each_key_once() {
    let Some(lab) = Lab::with_queues(2) else { return };
    for backend in [Backend::Xdp, Backend::Socket] {
        let servers = Memcached::several(&lab.server, 4);
        let results = across(&lab, backend, &servers, "shard")
            .set("workload.preload", true)
            .set("workload.keys.max", 202)
            .operations(&["get", "mget"])
            .workers(2)
            .requests(2000)
            .run();

        assert_eq!(results.expect_all_answered(), 2000);
        assert_eq!(stats(&servers, "cmd_set"), [51, 51, 50, 50]);
        assert_eq!(stats(&servers, "curr_items"), [51, 51, 50, 50]);
        assert_eq!(per_server(&results, "hits"), stats(&servers, "cmd_get"));
    }
}

fn round_robin_deals_the_connections(lab: &Lab, backend: Backend) {
    let servers = Memcached::several(&lab.server, 3);
    let xgen = across(lab, backend, &servers, "round-robin").set("workload.preload", true);
    let results = xgen.concurrency(4, 1).requests(1000).run();

    assert_eq!(results.expect_all_answered(), 1000);
    assert_eq!(stats(&servers, "get_hits"), [500, 250, 250]);
    assert_eq!(per_server(&results, "hits"), [500, 250, 250]);
}

fn mirrors_get_every_write_and_share_the_reads(lab: &Lab, backend: Backend) {
    let servers = Memcached::several(&lab.server, 2);
    let results =
        across(lab, backend, &servers, "mirror").operations(&["get", "set"]).requests(1000).run();

    let [sets, gets] = ["cmd_set", "cmd_get"].map(|name| stats(&servers, name));
    assert!(sets[0] == sets[1] && gets[0].abs_diff(gets[1]) <= 1);
    assert_eq!(sets[0] + gets[0] + gets[1], 1000);
    assert_eq!(results.expect_all_answered(), 1000 + sets[1]);
}

fn readers_carry_on_when_one_dies(lab: &Lab, backend: Backend) {
    let mut servers = Memcached::several(&lab.server, 3);
    let run = across(lab, backend, &servers, "mirror")
        .set("target.writers", 1)
        .set("target.transport", "tcp")
        .operations(&["get", "set"])
        .flag("--rate", 2000)
        .flag("--duration", "2s")
        .start_loading(&servers[2]);
    servers.pop();
    let results = run.results(0);

    let (ok, resets) = (per_server(&results, "ok"), per_server(&results, "resets"));
    assert_eq!(
        (stats(&servers, "cmd_set"), stats(&servers, "cmd_get")),
        (vec![ok[0], 0], vec![0, ok[1]])
    );
    assert!(ok[1] > 900 && ok[2] < ok[1] && resets[..2] == [0, 0] && resets[2] > 0, "{ok:?}");
}

fn large_values_are_preloaded_over_tcp(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let xgen = lab.xgen(backend, server.address).set("workload.preload", true);
    let results = xgen.set("workload.keys.value_size", 70_000).concurrency(1, 1).requests(50).run();

    assert_eq!((results.expect_all_answered(), results.total("hits")), (50, 50));
    assert_eq!((server.stat("cmd_set"), server.stat("get_hits")), (200, 50));
}

fn a_refused_preload_fails_loudly(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    lab.xgen(backend, server.address)
        .set("workload.preload", true)
        .set("workload.keys", "{ n = 3, value_size = 3000000 }")
        .expect_refusal(1, &["preload", "too large"]);
    assert_eq!(server.stat("cmd_get"), 0);
}
