use super::{Way, answered};
use crate::lab::{Redis, Results, Xgen, figure};

const PASSWORD: &str = "swordfish";

on_every_stream!(
    every_operation_matches_the_servers_stats,
    every_step_reaches_its_counter,
    templates_keep_data_whole_in_the_chosen_database,
    a_password_is_used_and_never_shown,
    pushes_between_replies_reset_no_connection,
);

fn xgen<'a>(way: &'a Way, server: &Redis) -> Xgen<'a> {
    way.xgen("redis", &way.target(&server.address, &server.socket))
}

fn every_operation_matches_the_servers_stats(way: &Way) {
    let operations = ["get", "mget", "set", "setex", "del", "scan", "wait"];
    for resp in [2, 3] {
        let server = Redis::start(&way.lab.server);
        let results = xgen(way, &server)
            .set("target.resp", resp)
            .operations(&operations)
            .set("workload.operations.commands.3.ttl", "1h")
            .set("workload.operations.commands.6.num_replicas", 0)
            .concurrency(4, 8)
            .requests(2000)
            .run();

        assert_eq!(results.expect_all_answered(), 2000);
        for operation in operations {
            assert_eq!(answered(&results, operation), server.calls(operation), "{operation}");
        }
        assert_eq!(server.calls("hello"), if resp == 3 { 4 } else { 0 });
        assert_eq!(results.total("hits"), server.stat("keyspace_hits"));
        assert_eq!(results.total("misses"), server.stat("keyspace_misses"));
        assert!(results.total("hits") > 0 && results.total("misses") > 0);
    }
}

fn every_step_reaches_its_counter(way: &Way) {
    let server = Redis::start(&way.lab.server);
    let steps = |operation, count| {
        let xgen = xgen(way, &server).operations(&[operation]).set("workload.keys.max", 1);
        xgen.concurrency(50, 10).requests(count)
    };
    assert_eq!(steps("incr", 101).run().expect_all_answered(), 101);
    assert_eq!(server.ask("get key:0"), "101");
    assert_eq!(steps("decr", 7).set("workload.preload", true).run().expect_all_answered(), 7);
    assert_eq!(server.ask("get key:0"), "-7");
}

fn templates_keep_data_whole_in_the_chosen_database(way: &Way) {
    let server = Redis::start(&way.lab.server);
    let results = xgen(way, &server)
        .set("target.database", 5)
        .set("workload.operations.operation", "custom")
        .set("workload.operations.template", "HSET user:__key__:x __value_size__ __data__")
        .set("workload.keys", "{ strategy = 'sequential', n = 20, value_size = 100000 }")
        .requests(20)
        .run();

    assert_eq!(results.expect_all_answered(), 20);
    assert_eq!([server.number("dbsize"), server.number("-n 5 dbsize")], [0, 20]);
    assert_eq!(server.number("-n 5 hstrlen user:key:19:x 100000"), 100_000);
    let value = server.ask("-n 5 --no-raw hget user:key:19:x 100000");
    assert!([" ", "\\r", "\\n", "\\x00"].iter().all(|awkward| value.contains(awkward)));
}

/// A set on one connection invalidates the key on the others, which are idle at this rate.
fn pushes_between_replies_reset_no_connection(way: &Way) {
    let server = Redis::start(&way.lab.server);
    let results = xgen(way, &server)
        .set("target.resp", 3)
        .operations(&["get", "set", "custom"])
        .set("workload.operations.commands.2.template", "CLIENT TRACKING ON")
        .set("workload.keys.max", 2)
        .set("workload.keys.value_size", 1)
        .concurrency(4, 1)
        .flag("--rate", "1000")
        .requests(300)
        .run();

    assert_eq!(results.expect_all_answered(), 300);
    assert_eq!(
        [results.total("resets"), results.total("strays"), server.calls("hello")],
        [0, 0, 4]
    );
    // No reply here is longer than 7 bytes, and a push has 38.
    assert!(results.total("rx_bytes") > 300 * 7 + 20 * 38);
}

fn expect_secrecy(results: &Results) {
    let written = format!("{}{}{}", results.json, results.process.stdout, results.process.stderr);
    assert!(!written.contains(PASSWORD), "{written}");
}

fn a_password_is_used_and_never_shown(way: &Way) {
    let server = Redis::start(&way.lab.server);
    server.ask(&format!("acl setuser tester on >{PASSWORD}2 ~* +@all"));
    server.ask(&format!("config set requirepass {PASSWORD}"));
    let xgen = || xgen(way, &server).requests(50).flag("-l", "trace");
    let as_tester = || xgen().set("target.username", "tester").set("target.resp", 3);
    for right in [
        xgen().set("target.password", PASSWORD),
        xgen().set("target.resp", 3).under(&format!("env XGEN_PASSWORD={PASSWORD}")),
        as_tester().set("target.password", format!("{PASSWORD}2")),
    ] {
        let results = right.run();
        assert_eq!(results.expect_all_answered(), 50);
        expect_secrecy(&results);
    }
    for (refused, error) in [
        (xgen(), "NOAUTH"),
        (xgen().set("target.password", format!("{PASSWORD}3")), "WRONGPASS"),
        (as_tester().set("target.password", PASSWORD), "WRONGPASS"),
    ] {
        let results = refused.start().results(1);
        results.process.expect_message(&[error]);
        assert_eq!(results.total("ok"), 0);
        assert!(results.total("sent") == 0 || figure(&results.json, "total.rate_per_s") == 0.0);
        expect_secrecy(&results);
    }
    let stats = server.ask(&format!("-a {PASSWORD} info commandstats"));
    assert!(stats.contains("cmdstat_get:calls=150,"), "{stats}");
}
