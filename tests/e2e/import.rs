//! Other tools' files give the mix that they state, as counted by a real server.

use crate::lab::{Backend, Lab, Memcached, Redis};

const REQUESTS: u64 = 4000;
const KEYS: u64 = 200;

/// The margin is over six standard deviations.
fn expect_share(count: u64, share: f64) {
    assert!((count as f64 / REQUESTS as f64 - share).abs() < 0.05, "{count} is not {share}");
}

#[test]
fn a_memaslap_file() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let file = "-----\r\nkey\r\n20 20 1\r\nvalue\r\n300 300 1\r\ncmd\r\n0 0.3\r\n1 0.7\r\n";
    let xgen = lab.xgen(Backend::Socket, server.address).profile(file.into());
    xgen.set("workload.keys.n", KEYS).requests(REQUESTS).run();

    expect_share(server.stat("get_hits"), 0.7);
    assert_eq!(server.stat("get_hits") + server.stat("cmd_set"), REQUESTS + KEYS);
    assert_eq!(server.take("key:0000000000000007", 300).len(), 300);
}

#[test]
fn a_ycsb_workload() {
    let Some(lab) = Lab::new() else { return };
    let server = Redis::start(&lab.server);
    let file = format!(
        "recordcount={KEYS}\noperationcount={REQUESTS}\nfieldcount=3\nreadproportion=0.5\n\
         updateproportion=0\nscanproportion=0.3\ninsertproportion=0.2\nmaxscanlength=9\n"
    );
    lab.xgen(Backend::Socket, &server.address).profile(file).flag("--protocol", "redis").run();

    expect_share(server.calls("get"), 0.5);
    expect_share(server.calls("mget"), 0.3);
    assert_eq!(server.stat("keyspace_hits"), server.calls("get") + 5 * server.calls("mget"));
    assert_eq!(server.calls("get") + server.calls("mget") + server.calls("set"), REQUESTS + KEYS);
    assert_eq!(server.number("dbsize"), server.calls("set"));
    assert_eq!(server.number("strlen user7"), 300);
}

#[test]
fn a_profile_in_xylems_current_dialect() {
    let Some(lab) = Lab::new() else { return };
    let server = Redis::start(&lab.server);
    let file = format!(
        "[[traffic_groups]]\nprotocol = 'redis'\ntraffic_policy.type = 'closed-loop'\n\
         [traffic_groups.protocol_config]\ninsert_phase = {{}}\n\
         keys = {{ strategy = 'zipfian', n = {KEYS}, value_size = 50 }}\n\
         operations.strategy = 'weighted'\noperations.commands = [\
         {{ name = 'set', weight = 0.4 }}, {{ name = 'mget', weight = 0.6, params.count = 3 }}]"
    );
    lab.xgen(Backend::Socket, &server.address).profile(file).requests(REQUESTS).run();

    expect_share(server.calls("mget"), 0.6);
    assert_eq!(server.stat("keyspace_hits"), 3 * server.calls("mget"));
    assert_eq!(server.calls("mget") + server.calls("set"), REQUESTS + KEYS);
    assert_eq!(server.number("strlen key:7"), 50);
}

#[test]
fn a_dataset_from_a_spreadsheet() {
    let Some(lab) = Lab::new() else { return };
    let server = Redis::start(&lab.server);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}Key;Value;Popularity\r\n6;70;3\r\n8;90;1\r\n;;\r\n").unwrap();
    server.ask("set key:00 x");
    let profile = format!("[workload.keys]\nstrategy = 'dataset'\nfile = {:?}", file.path());
    let xgen = lab.xgen(Backend::Socket, &server.address).profile(profile);
    xgen.flag("--protocol", "redis").requests(REQUESTS).run();

    expect_share(server.stat("keyspace_hits"), 0.75);
}
