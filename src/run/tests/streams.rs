//! Ordered streams: timeouts, resets, reconnecting and pipelining.

use std::sync::mpsc;

use super::*;
use crate::engine::ConnectionError;

const TCP: &str = "target.transport=tcp";
const HIT: &[u8] = b"VALUE k 0 1\r\nv\r\nEND\r\n";

fn bytes(at: u64, bytes: &[u8]) -> (u64, Event) {
    (at, Event::Bytes(bytes.to_vec()))
}

/// Accepts every connection at once, and leaves the numbered requests to `answer`.
fn accepting(mut answer: impl FnMut(u64, u64) -> Vec<(u64, Event)> + Send) -> impl Server {
    let mut count = 0;
    move |sent: Sent<'_>| {
        if sent.is_connect() {
            return vec![(sent.at, Event::Connected)];
        }
        count += 1;
        answer(count, sent.at)
    }
}

#[test]
fn a_late_reply_is_not_taken_for_the_next_requests() {
    // The tenth is the only hit. It comes too late, but just before the later ones would time out.
    let mut held_until = 0;
    let server = accepting(move |count, at| {
        if count == 10 {
            held_until = at + 10_500 * MICROSECOND;
        }
        vec![bytes(held_until.max(at + 1), if count == 10 { HIT } else { b"END\r\n" })]
    });
    let sets =
        [TCP, AT_1000, "target.timeout=10ms", "traffic_groups.0.max_pending_per_connection=4"];
    let counters = run(&sets, server).total.counters;
    assert_eq!((counters.misses, counters.hits, counters.timeouts, counters.late), (999, 0, 1, 1));
    assert_eq!(counters.reconnects, 0);
}

#[test]
fn a_stream_that_stops_answering_is_replaced() {
    let server = accepting(|count, at| if count == 10 { vec![] } else { vec![bytes(at + 1, HIT)] });
    let counters = run(&[TCP, AT_1000, "target.timeout=10ms"], server).total.counters;
    assert_eq!(
        (counters.ok, counters.timeouts, counters.reconnects, counters.resets),
        (999, 1, 1, 0)
    );
}

#[test]
fn an_outage_is_in_the_results_and_the_run_ends_on_time() {
    let server = |sent: Sent<'_>| match (sent.is_connect(), (SECOND..2 * SECOND).contains(&sent.at))
    {
        (true, true) => vec![(sent.at, Event::Closed(ConnectionError::Refused))],
        (true, false) => vec![(sent.at, Event::Connected)],
        (false, true) => vec![(sent.at, Event::Closed(ConnectionError::Reset))],
        (false, false) => vec![bytes(sent.at + MICROSECOND, HIT)],
    };
    let run = run(&[TCP, AT_1000, "experiment.duration=4s"], server);
    let counters = run.total.counters;
    assert_eq!(
        (counters.ok, counters.errors, counters.resets, counters.reconnects),
        (3999, 1, 1, 1)
    );
    assert_eq!(counters.connect_failures, 27, "it backs off by 10, 20 and then 40 ms");
    assert!(run.total.latency_us.p99.unwrap() > 950e3 && run.elapsed_s == 4.0);
    assert!(run.verdict.valid, "{:?}", run.verdict);
}

#[test]
fn a_connection_is_replaced_after_so_many_requests() {
    let (log, logged) = mpsc::channel();
    let server = move |sent: Sent<'_>| {
        log.send(sent.is_connect()).unwrap();
        vec![if sent.is_connect() {
            (sent.at, Event::Connected)
        } else {
            bytes(sent.at + MILLISECOND, HIT)
        }]
    };
    let sets = [
        TCP,
        "experiment.requests=25",
        "target.reconnect_every=10",
        "traffic_groups.0.max_pending_per_connection=4",
    ];
    let counters = run(&sets, server).total.counters;
    assert_eq!((counters.ok, counters.reconnects, counters.resets), (25, 2, 0));
    let seen: Vec<bool> = logged.try_iter().collect();
    let lengths: Vec<_> = seen.split(|&is_connect| is_connect).map(<[_]>::len).collect();
    assert_eq!(lengths, [0, 10, 10, 5]);
}

#[test]
fn garbage_and_unasked_bytes_cost_the_connection_and_no_more() {
    let server = accepting(|count, at| match count {
        10 => vec![bytes(at + 1, b"nonsense\r\n")],
        100 => vec![bytes(at + 1, &[HIT, b"ERROR too many\r\n"].concat())],
        _ => HIT.chunks(3).map(|part| bytes(at + 1, part)).collect(),
    });
    let run = run(&[TCP, AT_1000], server);
    let counters = run.total.counters;
    assert_eq!((counters.hits, counters.errors, counters.strays, counters.resets), (999, 1, 1, 2));
    assert_eq!(run.error_messages[1], "ERROR too many");
}

#[test]
fn set_up_is_paced_and_a_silent_server_fails_it() {
    let (log, logged) = mpsc::channel();
    let plan = plan(&[TCP, "traffic_groups.0.connections_per_thread=1000"]);
    let server = move |sent: Sent<'_>| {
        log.send(sent.at).unwrap();
        vec![]
    };
    let outcome =
        try_run(&plan, session(&plan, &VirtualClock::default(), Interrupt::default(), server));
    assert!(
        matches!(outcome, Err(Error::Failed(cause)) if cause.to_string().contains("timed out"))
    );
    let times: Vec<u64> = logged.try_iter().take(1000).collect();
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] == 100 * MICROSECOND));
}

#[test]
fn a_counted_run_ends_when_the_server_is_gone_for_good() {
    let server = |sent: Sent<'_>| match sent.is_connect() && sent.at < MILLISECOND {
        true => vec![(sent.at, Event::Connected)],
        false => vec![(sent.at + MILLISECOND, Event::Closed(ConnectionError::Refused))],
    };
    let run = run(&[TCP, "experiment.requests=100"], server);
    assert!(run.failure.unwrap().contains("no request was answered"));
}

#[test]
fn a_counted_run_ends_when_every_connection_is_dropped() {
    let server = accepting(|count, at| match count < 10 {
        true => vec![bytes(at + 1, HIT)],
        false => vec![(at + 1, Event::Closed(ConnectionError::Closed))],
    });
    let run = run(&[TCP, "experiment.requests=10000"], server);
    assert!(run.failure.unwrap().contains("no request was answered"));
}
