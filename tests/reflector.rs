//! `--backend mirror`: whole runs against the server in memory, compared with its own counts.
//! In a debug build, that server also verifies every frame with a parser that is not xgen's.

use std::process::{Command, Output};

use serde_json::Value;

const REQUESTS: u64 = 2000;
const MEMCACHED: [&str; 3] = ["memcached-ascii", "memcached-binary", "memcached-meta"];
const MIX: &str = "workload.operations={ strategy = 'weighted', commands = [\
    { name = 'get', weight = 6 }, { name = 'set', weight = 3, ttl = 60 }, \
    { name = 'get', keys = { prefix = 'miss:' } }] }";
const KEYS: &str = "workload.keys={ n = 300, value_size = 100, \
    size = { strategy = 'uniform', min = 7, max = 250 } }";

fn xgen(sets: &[&str]) -> (Output, Option<Value>) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("result.json");
    let output = Command::new(env!("CARGO_BIN_EXE_xgen"))
        .args(["-P", "benches/peak.toml", "--backend", "mirror", "-l", "debug"])
        .args(["--duration", "60s", "--set", "target.timeout=30s"])
        .args(["--set", &format!("experiment.requests={REQUESTS}")])
        .args(sets.iter().flat_map(|set| ["--set", set]))
        .arg("-o")
        .arg(&file)
        .output()
        .unwrap();
    (output, std::fs::read(file).ok().and_then(|json| serde_json::from_slice(&json).ok()))
}

/// Returns the hits, the misses and the sets, on which xgen and the reflector must agree.
fn agreed_counts(sets: &[&str], preloaded: u64) -> [u64; 3] {
    let (output, result) = xgen(sets);
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{sets:?}: {log}");
    let line = log.lines().find_map(|line| line.split_once("the reflector saw ")).unwrap().1;
    let seen = |name: &str| -> u64 {
        let count = line.split(", ").find_map(|it| it.strip_prefix(name)?.strip_prefix('='));
        count.unwrap().parse().unwrap()
    };
    let result = result.unwrap();
    let [sent, ok, hits, misses] =
        ["sent", "ok", "hits", "misses"].map(|name| result["total"][name].as_u64().unwrap());
    assert_eq!(result["backend"]["name"], "mirror");
    assert_eq!((sent, ok, seen("unknown")), (REQUESTS, REQUESTS, 0), "{sets:?}");
    let counts = [hits, misses, ok - hits - misses];
    assert_eq!([seen("hits"), seen("misses"), seen("sets") - preloaded], counts, "{sets:?}");
    if cfg!(debug_assertions) {
        let is_tcp = sets.contains(&"target.transport=tcp");
        assert!(seen("checked_frames") >= if is_tcp { REQUESTS / 16 } else { REQUESTS }, "{line}");
    }
    counts
}

#[test]
fn every_protocol_gets_hits_misses_and_sets_after_a_preload() {
    let udp = MEMCACHED.map(|protocol| (protocol, "udp"));
    let tcp = MEMCACHED.map(|protocol| (protocol, "tcp"));
    for (protocol, transport) in [&udp[..], &tcp, &[("redis", "tcp")]].concat() {
        let (protocol, transport) =
            (format!("target.protocol={protocol}"), format!("target.transport={transport}"));
        let counts =
            agreed_counts(&[&protocol, &transport, MIX, KEYS, "workload.preload=true"], 300);
        for (count, expected) in counts.into_iter().zip([1200, 200, 600]) {
            assert!(count.abs_diff(expected) < 100, "{protocol} {transport}: {counts:?}");
        }
    }
}

#[test]
fn sixty_four_shards_each_answer_from_their_own_address() {
    // Both transports' checksums cover the addresses, so xgen takes no reply from another one.
    let addresses: Vec<_> = (1..=64).map(|host| format!("127.0.0.{host}:{host}")).collect();
    for transport in ["udp", "tcp"] {
        let target = format!(
            "target={{ addresses = {addresses:?}, placement = 'shard', timeout = '30s', \
             protocol = 'memcached-ascii', transport = '{transport}' }}"
        );
        let sets = [&target, "traffic_groups.0.connections_per_thread=1"];
        let is_tcp = (transport == "tcp").then_some("target.transport=tcp");
        assert_eq!(agreed_counts(&[&sets[..], is_tcp.as_slice()].concat(), 0), [REQUESTS, 0, 0]);
    }
}

#[test]
fn udp_and_tcp_share_a_worker_with_the_longest_values() {
    let groups = "traffic_groups=[\
        { threads = [0], transport = 'udp', max_pending_per_connection = 200 }, \
        { threads = [0], transport = 'tcp', max_pending_per_connection = 30 }]";
    let sets = ["target.transport=tcp", groups, MIX, "workload.keys.value_size=1024"];
    assert!(agreed_counts(&sets, 0).iter().all(|&count| count > 100));
}

#[test]
fn what_it_cannot_answer_is_refused_before_the_run() {
    let tcp = "target.transport=tcp";
    let cases: [(&[&str], &str); 9] = [
        (&["target.protocol=masstree"], "does not speak masstree"),
        (&["workload.operations.operation=delete"], "remove delete"),
        (&["workload.miss_ratio=0.1"], "keys.prefix = \"miss:\""),
        (&["workload.verify=1"], "stores nothing"),
        (&["workload.keys.value_size=1025"], "at most 1024 bytes"),
        (&["workload.keys.value_size={ strategy = 'uniform', min = 1, max = 9 }"], "one length"),
        (&["target.address=[::1]:1"], "IPv4"),
        (&[tcp, "target.protocol=redis", "target.database=1"], "no password, database"),
        (&[tcp, "traffic_groups.0.max_pending_per_connection=410"], "at most 409"),
    ];
    for (sets, expected) in cases {
        let (output, _) = xgen(sets);
        let log = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{log}");
        assert!(log.contains("--backend mirror cannot") && log.contains(expected), "{log}");
    }
}
