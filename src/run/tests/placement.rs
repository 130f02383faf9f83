//! One stream, divided among servers of different speeds.

use super::*;
use crate::engine::ConnectionError;

const TWO_SERVERS: &str = "target={ addresses = ['127.0.0.1:1', '127.0.0.1:2'], \
                           protocol = 'memcached-ascii', transport = 'udp' }";

/// The first is ten times as fast as the second.
fn uneven() -> impl Server {
    |sent: Sent<'_>| {
        let text = if words(&sent)[0] == "set" { "STORED\r\n" } else { "END\r\n" };
        vec![(sent.at + [10, 100][sent.connection] * MICROSECOND, reply(&sent, text))]
    }
}

fn first_servers_share(sets: &[&str]) -> f64 {
    let run = run(&[&[TWO_SERVERS, "experiment.warmup=0.1"], sets].concat(), uneven());
    let [first, second] = [0, 1].map(|server| run.servers[server].summary.counters.ok);
    assert_eq!(second, 10_000, "the slower server is kept busy");
    first as f64 / (first + second) as f64
}

#[test]
fn a_closed_loop_keeps_its_mix_over_mirrors() {
    let mix = "workload.operations={ strategy = 'weighted', commands = [\
               { name = 'get', weight = 9 }, { name = 'set', weight = 1 }] }";
    let sets = first_servers_share(&["target.placement=mirror", "target.writers=1", mix]);
    assert!((0.09..0.11).contains(&sets), "{sets}");
}

#[test]
fn a_closed_loop_keeps_its_popularity_over_shards() {
    let even_keys = first_servers_share(&["target.placement=shard"]);
    assert!((0.48..0.52).contains(&even_keys), "{even_keys}");
}

#[test]
fn a_request_count_is_reached_on_every_shard() {
    let run = run(&[TWO_SERVERS, "target.placement=shard", "experiment.requests=5000"], uneven());
    assert_eq!(run.total.counters.ok, 5000);
}

#[test]
fn a_mirrored_write_counts_once_toward_its_groups_weight() {
    let groups = "traffic_groups=[{ name = 'r', weight = 9, connections_per_thread = 1 }, \
                  { name = 'w', weight = 1, connections_per_thread = 1, \
                    workload.operations.operation = 'set' }]";
    let server = |sent: Sent<'_>| {
        let text = if words(&sent)[0] == "set" { "STORED\r\n" } else { "END\r\n" };
        vec![(sent.at + 100 * MICROSECOND, reply(&sent, text))]
    };
    let run = run(&[TWO_SERVERS, "target.placement=mirror", groups], server);
    let [gets, sets] = ["get", "set"].map(|name| run.operations[name].counters.ok as f64);
    assert!((gets / (sets / 2.0) - 9.0).abs() < 0.2, "{gets} to {sets}");
}

type Events = Vec<(u64, Event)>;

/// Mirrored over TCP. From 10 ms on, `second` may say what the server of the gets does instead of
/// answering or accepting.
fn gets_and_sets(set: &str, second: fn(&Sent<'_>) -> Option<Events>) -> [f64; 2] {
    let mix = "workload.operations={ strategy = 'weighted', commands = [\
               { name = 'get', weight = 9 }, { name = 'set', weight = 1 }] }";
    let server = move |sent: Sent<'_>| {
        let event = match sent.bytes {
            [] => Event::Connected,
            [b's', ..] => Event::Bytes(b"STORED\r\n".into()),
            [b'v', ..] => Event::Bytes(b"VERSION 1\r\n".into()),
            _ => Event::Bytes(b"END\r\n".into()),
        };
        let instead = second(&sent).filter(|_| sent.connection == 1 && sent.at > 10 * MILLISECOND);
        instead.unwrap_or(vec![(sent.at + 100 * MICROSECOND, event)])
    };
    let mirrored = ["target.transport=tcp", "target.placement=mirror", "target.writers=1"];
    let run = run(&[&[TWO_SERVERS, mix, set], &mirrored[..]].concat(), server);
    ["get", "set"].map(|name| run.operations[name].counters.sent as f64)
}

fn lost(sent: &Sent<'_>) -> Events {
    vec![(sent.at + MICROSECOND, Event::Closed(ConnectionError::Reset))]
}

#[test]
fn the_mix_holds_while_a_server_reconnects_or_stalls() {
    let reconnecting = gets_and_sets("target.reconnect_every=1", |_| None);
    let stalling = gets_and_sets("target.timeout=10ms", |sent| {
        (!sent.is_connect() && sent.at < SECOND / 2).then(Vec::new)
    });
    for [gets, sets] in [reconnecting, stalling] {
        assert!((0.08..0.12).contains(&(sets / (gets + sets))), "{gets} to {sets}");
    }
}

#[test]
fn a_server_that_is_out_of_reach_holds_no_other_back() {
    let refusing = gets_and_sets("target.timeout=1s", |sent| Some(lost(sent)));
    let behind_a_proxy =
        gets_and_sets("target.timeout=1s", |sent| (!sent.is_connect()).then(|| lost(sent)));
    for [gets, sets] in [refusing, behind_a_proxy] {
        assert!(gets <= 200.0 && sets > 9000.0, "{gets} to {sets}");
    }
}

#[test]
fn a_server_that_is_back_sets_the_pace_again() {
    let away_at_first = |sent: &Sent<'_>| (sent.at < 30 * MILLISECOND).then(|| lost(sent));
    let [gets, sets] = gets_and_sets("target.reconnect_every=1", away_at_first);
    assert!(sets / (gets + sets) < 0.15, "{gets} to {sets}");
}

#[test]
fn a_stalled_shard_shows_in_its_own_percentiles_and_in_no_others() {
    let three = "target={ addresses = ['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3'], timeout = '5s', \
                 protocol = 'memcached-ascii', transport = 'udp', placement = 'shard' }";
    let paced = "traffic_groups.0.policy={ type = 'poisson', total_rate = 9000 }";
    let server = |sent: Sent<'_>| {
        let is_stalled = sent.connection == 1 && (SECOND..2 * SECOND).contains(&sent.at);
        vec![(if is_stalled { 2 * SECOND } else { sent.at } + 10 * MICROSECOND, miss(&sent))]
    };
    let sets =
        [three, paced, "experiment.duration=4s", "traffic_groups.0.max_pending_per_connection=8"];
    let (calm, run) = (run(&sets, misses_after(10 * MICROSECOND)), run(&sets, server));
    for (server, calm) in run.servers.iter().zip(&calm.servers) {
        assert_eq!(server.summary.counters, calm.summary.counters);
    }
    let [first, stalled, third] = [0, 1, 2].map(|server| &run.servers[server].summary.latency_us);
    // A quarter of its requests were due during the stall, and waited for the rest of it.
    assert!((560e3..640e3).contains(&stalled.p90.unwrap()), "{stalled:?}");
    assert!((990e3..1001e3).contains(&stalled.max.unwrap()), "{stalled:?}");
    [first.max, third.max].into_iter().for_each(|max| assert_near(max, 10.0));
}

#[test]
fn replicas_are_read_crosswise_and_the_survivor_takes_over_until_the_other_is_back() {
    const DOWN: std::ops::Range<u64> = SECOND..2 * SECOND;
    for policy in [AT_1000, "traffic_groups.0.policy={ type = 'closed-loop' }"] {
        let (log, logged) = std::sync::mpsc::channel();
        let server = move |sent: Sent<'_>| {
            if sent.connection == 0 && DOWN.contains(&sent.at) {
                return vec![(sent.at, Event::Closed(ConnectionError::Refused))];
            }
            let Some((verb, rest)) =
                str::from_utf8(sent.bytes).ok().and_then(|it| it.split_once(" key:"))
            else {
                return vec![(sent.at, Event::Connected)];
            };
            let key: usize = rest.split_whitespace().next().unwrap().parse().unwrap();
            let is_usual = (key % 2 == sent.connection) == (verb == "set");
            log.send((sent.at, is_usual)).unwrap();
            let text = if verb == "set" { "STORED\r\n" } else { "END\r\n" };
            vec![(sent.at + 500 * MICROSECOND, Event::Bytes(text.into()))]
        };
        let mix = "workload.operations={ strategy = 'weighted', commands = [{ name = 'get' }, { name = 'set' }] }";
        let sets =
            ["target.transport=tcp", "target.placement=replicated", "workload.compressible=true"];
        let run = run(
            &[&[TWO_SERVERS, mix, policy, "experiment.duration=3s"], &sets[..]].concat(),
            server,
        );
        let moved: Vec<_> = logged.try_iter().filter(|it| !it.1).map(|it| it.0).collect();
        assert!(moved.iter().all(|at| (DOWN.start..DOWN.end + 50 * MILLISECOND).contains(at)));
        assert!(moved.len() > 450 && run.total.counters.errors == 1, "{}", moved.len());
        assert!(run.total.latency_us.max.unwrap() < 2500.0 && run.total.counters.unsent == 0);
    }
}

#[test]
fn requests_that_wait_for_a_replica_as_it_dies_go_to_the_survivor() {
    let server = |sent: Sent<'_>| match (sent.connection == 0 && sent.at > 0, sent.is_connect()) {
        (_, true) if sent.at < 10 * MILLISECOND => vec![(sent.at, Event::Connected)],
        (true, _) => vec![(sent.at + 20 * MILLISECOND, Event::Closed(ConnectionError::Refused))],
        _ => vec![(sent.at + MICROSECOND, Event::Bytes(b"END\r\n".into()))],
    };
    let sets = [TWO_SERVERS, AT_1000, "target.transport=tcp", "target.placement=replicated"];
    let counters =
        run(&[&sets[..], &["traffic_groups.0.max_pending_per_connection=8"]].concat(), server)
            .total
            .counters;
    assert_eq!((counters.ok, counters.errors), (992, 8));
}
