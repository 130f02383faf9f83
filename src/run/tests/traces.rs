//! Replays, as the server sees them.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use super::*;
use crate::workload::Share;

/// When a request came, on which connection, and its words.
type Seen = (u64, usize, Vec<String>);

/// Against a cache that holds everything.
fn replay(trace: &str, sets: &[&str]) -> (Measurements, Vec<Seen>) {
    replay_shard(Share { index: 0, of: 1 }, trace, sets)
}

fn replay_shard(shard: Share, trace: &str, sets: &[&str]) -> (Measurements, Vec<Seen>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, trace).unwrap();
    let base = [
        "target={ address = '127.0.0.1:1', protocol = 'memcached-ascii', transport = 'udp' }",
        &format!("workload.trace.file={}", file.path().display()),
        "traffic_groups=[{ name = 'a', threads = [0], connections_per_thread = 4 }]",
    ];
    let sets = base.iter().chain(sets).map(|it| it.to_string()).collect();
    let plan = profile::load(None, &Overrides { sets, ..Overrides::default() }).unwrap();
    let plan = Plan { shard, ..plan };
    let (seen, mut sizes) = (Arc::new(Mutex::new(Vec::new())), HashMap::new());
    let log = seen.clone();
    let server = move |sent: Sent<'_>| {
        let words = words(&sent);
        let text = match (words[0].as_str(), sizes.get(&words[1])) {
            ("set", _) => {
                sizes.insert(words[1].clone(), words[4].parse().unwrap());
                "STORED\r\n".into()
            }
            (_, Some(&len)) => {
                format!("VALUE {} 0 {len}\r\n{}\r\nEND\r\n", words[1], "v".repeat(len))
            }
            _ => "END\r\n".into(),
        };
        log.lock().unwrap().push((sent.at, sent.connection, words));
        vec![(sent.at + 20 * MICROSECOND, reply(&sent, &text))]
    };
    let session = session(&plan, &VirtualClock::default(), Interrupt::default(), server);
    let run = try_run(&plan, session).unwrap();
    (run, seen.lock().unwrap().clone())
}

const BURSTS: [u64; 6] = [100, 3000, 0, 1, 700, 2000];

/// Each set's TTL is its number in the trace.
fn bursty() -> String {
    let seconds = BURSTS.iter().enumerate().flat_map(|(at, &count)| (0..count).map(move |_| at));
    seconds.zip(1..).map(|(at, n)| format!("{at},k{},1,5,1,set,{n}\n", n * n % 101)).collect()
}

fn per_slot(seen: &[Seen], slot: u64) -> Vec<u64> {
    let mut counts = Vec::new();
    for index in seen.iter().map(|it| ((it.0 - seen[0].0) / slot) as usize) {
        counts.resize(counts.len().max(index + 1), 0);
        counts[index] += 1;
    }
    counts
}

#[test]
fn the_server_sees_each_second_of_the_trace_at_any_speed() {
    for (speed, slot) in [("1", SECOND), ("4", SECOND / 4), ("0.5", 2 * SECOND)] {
        let (run, seen) = replay(&bursty(), &[&format!("workload.trace.speed={speed}")]);
        assert_eq!(per_slot(&seen, slot), BURSTS);
        assert_near(run.total.latency_us.p50, 20.0);
        assert!(run.failure.is_none());
    }
}

#[test]
fn a_rate_or_a_limit_overrides_the_trace_and_a_loop_repeats_it() {
    assert_eq!(
        per_slot(&replay(&bursty(), &[AT_1000]).1, SECOND),
        [1000, 1000, 1000, 1000, 1000, 801]
    );
    assert_eq!(replay(&bursty(), &["experiment.requests=150"]).1.len(), 150);
    let looped = replay(&bursty(), &["workload.trace.loop=true", "experiment.duration=8s"]).1;
    assert_eq!(per_slot(&looped, SECOND), [&BURSTS[..], &BURSTS[..2]].concat());
}

#[test]
fn a_warm_up_is_the_start_of_the_trace() {
    let (run, seen) = replay(&bursty(), &["experiment.warmup=2s"]);
    assert_eq!((per_slot(&seen, SECOND), run.total.counters.ok), (BURSTS.into(), 2701));
}

#[test]
fn a_key_keeps_its_order_on_one_connection_of_one_shard() {
    let (mut latest, mut total) = (HashMap::new(), 0);
    for shard in 0..2 {
        let (share, sets) = (Share { index: shard, of: 2 }, ["workload.trace.speed=max"]);
        for (_, connection, words) in replay_shard(share, &bursty(), &sets).1 {
            let now = ((shard, connection), words[3].parse::<u32>().unwrap());
            let before = latest.insert(words[1].clone(), now);
            assert!(before.is_none_or(|it| it.0 == now.0 && it.1 < now.1), "{before:?} {now:?}");
            total += 1;
        }
    }
    assert_eq!(total, BURSTS.iter().sum::<u64>());
    assert_eq!(HashSet::<_>::from_iter(latest.values().map(|it| it.0)).len(), 8);
}

#[test]
fn cache_aside_misses_once_for_each_key_and_weighs_hits_by_bytes() {
    let trace = "0,a,1,100,1,get,0\n".repeat(9) + "0,b,1,700,1,get,0\n0,c,1,0,1,get,0\n";
    let (run, _) = replay(&trace, &["workload.cache_aside=true", "workload.trace.speed=max"]);
    let counters = run.total.counters;
    assert_eq!((counters.hits, counters.misses, run.operations["set"].counters.ok), (8, 3, 3));
    assert_eq!(counters.byte_hit_ratio(), Some(0.5));
    assert_eq!(counters.trace_hit_ratio(), Some(10.0 / 11.0));
}
