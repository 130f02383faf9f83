use super::{Way, answered};
use crate::lab::{Memcached, UnixMemcached};

on_every_stream!(every_dialect_matches_the_servers_stats);

fn every_dialect_matches_the_servers_stats(way: &Way) {
    for protocol in ["memcached-ascii", "memcached-binary", "memcached-meta"] {
        if way.transport == "unix" {
            let server = UnixMemcached::start();
            compare(way, protocol, &server.socket.display().to_string(), |name| server.stat(name));
        } else {
            let server = Memcached::start(&way.lab.server);
            let target = server.address.to_string();
            compare(way, protocol, &target, |name| server.stat(name));
        }
    }
}

fn compare(way: &Way, protocol: &str, target: &str, stat: impl Fn(&str) -> u64) {
    let results = way
        .xgen(protocol, target)
        .operations(&["get", "mget", "set", "add", "replace", "delete"])
        .set("workload.keys.value_size", 3000)
        .concurrency(4, 8)
        .requests(2000)
        .run();

    assert_eq!(results.expect_all_answered(), 2000);
    assert_eq!(answered(&results, "get") + 5 * answered(&results, "mget"), stat("cmd_get"));
    assert_eq!(results.total("hits"), stat("get_hits"));
    assert_eq!(results.total("misses"), stat("get_misses"));
    assert!(results.total("hits") > 0 && results.total("misses") > 0);
    let stores = ["set", "add", "replace"].map(|operation| answered(&results, operation));
    assert_eq!(stores.iter().sum::<u64>(), stat("cmd_set"));
    assert_eq!(answered(&results, "delete"), stat("delete_hits") + stat("delete_misses"));
}
