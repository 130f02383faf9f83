//! HTTP's persistence and retries, and servers that take few connections.

use std::sync::mpsc;

use super::*;
use crate::engine::ConnectionError;

const HTTP: [&str; 2] =
    ["target={ address = '127.0.0.1:1', protocol = 'http' }", "workload.http.path=/__key__"];
const DEEP: &str = "traffic_groups.0.max_pending_per_connection=8";

fn ok(headers: &str) -> Event {
    Event::Bytes(format!("HTTP/1.1 200 OK\r\n{headers}Content-Length: 0\r\n\r\n").into())
}

/// 100 requests to a server that answers ten on a connection, and then closes with or without
/// notice. Also returns how many requests it was sent, and the paths of those that it answered.
fn against_a_limit(is_announced: bool, sets: &[&str]) -> (Measurements, u64, Vec<String>) {
    let ((log, logged), mut count) = (mpsc::channel(), 0);
    let server = move |sent: Sent<'_>| {
        count = if sent.is_connect() { 0 } else { count + 1 };
        let path = || String::from_utf8_lossy(sent.bytes).split(' ').nth(1).unwrap().to_owned();
        if count > 0 {
            log.send((count <= 10).then(path)).unwrap();
        }
        let event = match count {
            0 => Event::Connected,
            10 if is_announced => ok("Connection: close\r\n"),
            1..=10 => ok(""),
            _ => Event::Closed(ConnectionError::Closed),
        };
        vec![(sent.at + MILLISECOND + count, event)]
    };
    let keys = "workload.keys={ strategy = 'sequential', n = 100 }";
    let run = run(&[&HTTP[..], &[keys, "experiment.requests=100"], sets].concat(), server);
    let seen: Vec<_> = logged.try_iter().collect();
    (run, seen.len() as u64, seen.into_iter().flatten().collect())
}

#[test]
fn requests_behind_an_announced_close_are_sent_again_whatever_their_method() {
    for method in ["workload.http.method=GET", "workload.http.method=POST"] {
        let (run, on_wire, mut answered) = against_a_limit(true, &[DEEP, method]);
        let counters = run.total.counters;
        assert_eq!(
            (counters.ok, counters.sent + counters.retries, counters.resets),
            (100, on_wire, 0)
        );
        answered.sort();
        answered.dedup();
        assert!(answered.len() == 100 && counters.retries > 0);
        assert!(run.total.latency_us.max.unwrap() > 2900.0, "a retry keeps its first time");
    }
}

#[test]
fn after_an_unannounced_close_only_idempotent_requests_are_sent_again() {
    let counters = |method| against_a_limit(false, &[method]).0.total.counters;
    let (get, post) = (counters("workload.http.method=GET"), counters("workload.http.method=POST"));
    assert_eq!([get.ok, get.errors, get.retries], [100, 0, 9]);
    assert_eq!([post.ok, post.errors, post.retries], [91, 9, 0]);
}

#[test]
fn a_request_that_kills_a_fresh_connection_is_an_error() {
    let server = |sent: Sent<'_>| match sent.bytes {
        [] => vec![(sent.at, Event::Connected)],
        bytes if bytes.starts_with(b"GET /key:5 ") => {
            vec![(sent.at + 1, Event::Closed(ConnectionError::Reset))]
        }
        _ => vec![(sent.at + 1, ok(""))],
    };
    let sets = ["workload.keys={ strategy = 'sequential', n = 10 }", "experiment.requests=10"];
    let counters = run(&[HTTP, sets].concat(), server).total.counters;
    assert_eq!([counters.ok, counters.errors, counters.retries], [9, 1, 1]);
}

#[test]
fn a_retry_does_not_hide_an_outage() {
    let mut count = 0;
    let server = move |sent: Sent<'_>| match (count += 1, count).1 {
        _ if sent.is_connect() => vec![(sent.at, Event::Connected)],
        10 => vec![(sent.at + 200 * MILLISECOND, Event::Closed(ConnectionError::Closed))],
        _ => vec![(sent.at + 100 * MICROSECOND, ok(""))],
    };
    let run = run(&HTTP, server);
    assert_eq!((run.total.counters.retries, run.total.counters.errors), (1, 0));
    assert_near(run.servers[0].out_of_reach_s, 0.2001);
}

#[test]
fn a_spare_line_ending_costs_nothing_whenever_it_comes() {
    for delay in [0, MILLISECOND, 5 * MILLISECOND] {
        let server = move |sent: Sent<'_>| match sent.is_connect() {
            true => vec![(sent.at, Event::Connected)],
            false => vec![
                (sent.at + 1000, ok("")),
                (sent.at + 1000 + delay, Event::Bytes(b"\r\n".into())),
            ],
        };
        let total = run(&[&HTTP[..], &["workload.pattern.rate=200"]].concat(), server).total;
        assert_eq!([total.counters.ok, total.counters.reconnects], [200, 0]);
        assert_near(total.latency_us.max, 1.0);
    }
}

#[test]
fn a_run_goes_on_with_the_connections_that_the_server_accepts() {
    let server = |sent: Sent<'_>| match sent.is_connect() {
        true => Vec::from_iter((sent.connection < 6).then_some((sent.at, Event::Connected))),
        false => vec![(sent.at + MILLISECOND, ok(""))],
    };
    let run = run(&[&HTTP[..], &["traffic_groups.0.connections_per_thread=16"]].concat(), server);
    assert_eq!((run.total.counters.ok, run.total.counters.errors), (6000, 0));
    assert!(run.verdict.warnings[0].starts_with("10 connections were not open"));
}

#[test]
fn unused_connections_are_closed_at_the_end_and_used_ones_kept() {
    let plan = plan(
        &[&HTTP[..], &["traffic_groups.0.connections_per_thread=5", "experiment.requests=2"]]
            .concat(),
    );
    let server = |sent: Sent<'_>| {
        vec![(sent.at + MILLISECOND, if sent.is_connect() { Event::Connected } else { ok("") })]
    };
    let mut session = session(&plan, &VirtualClock::default(), Interrupt::default(), server);
    measure(&mut session, &plan, &mut |_| ()).unwrap();
    assert_eq!(session.connected.workers[0].engine.count_streams(0), (2, 3));
}
