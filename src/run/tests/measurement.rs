//! The measurement rules.

use std::sync::mpsc;

use super::*;

#[test]
fn a_closed_loop_runs_at_the_servers_pace() {
    let run = run(&["experiment.duration=3s"], misses_after(500 * MICROSECOND));
    assert_eq!((run.total.counters.ok, run.total.counters.misses), (6000, 6000));
    assert_eq!((run.elapsed_s, run.total.rate_per_s), (3.0, 2000.0));
    assert_near(run.total.latency_us.p99, 500.0);
    assert_eq!(run.total.send_lag_us.max, Some(0.0));
    let rates: Vec<_> =
        run.intervals.iter().map(|it| (it.start_s, it.summary.rate_per_s)).collect();
    assert_eq!(rates, [(0.0, 2000.0), (1.0, 2000.0), (2.0, 2000.0)]);
}

#[test]
fn a_stall_counts_against_every_request_that_it_delays() {
    let server = |sent: Sent<'_>| {
        let is_stalled = (2 * SECOND..3 * SECOND).contains(&sent.at);
        vec![(if is_stalled { 3 * SECOND } else { sent.at + MICROSECOND }, miss(&sent))]
    };
    let run = run(&[AT_1000, "experiment.duration=5s"], server);
    assert_eq!(run.total.counters.ok, 5000);
    assert_near(run.total.latency_us.p99, 950e3);
    assert_near(run.total.service_us.p99, 1.0);
    assert!(run.verdict.valid, "the server is to blame: {:?}", run.verdict);
}

#[test]
fn a_stall_of_the_generator_is_its_own_fault() {
    let (plan, clock) = (plan(&[AT_1000]), VirtualClock::default());
    let (stalling, mut count) = (clock.clone(), 0);
    let server = move |sent: Sent<'_>| {
        count += 1;
        stalling.advance(if count == 500 { 100 * MILLISECOND } else { 0 });
        vec![(sent.at + MICROSECOND, miss(&sent))]
    };
    let run = try_run(&plan, session(&plan, &clock, Interrupt::default(), server)).unwrap();
    assert!(run.verdict.reasons.iter().any(|it| it.contains("ran late")), "{:?}", run.verdict);
}

#[test]
fn two_percent_unanswered_make_p99_a_lower_bound() {
    let mut count = 0;
    let server = move |sent: Sent<'_>| {
        count += 1;
        if count % 50 == 0 { vec![] } else { vec![(sent.at + MICROSECOND, miss(&sent))] }
    };
    let run = run(&[AT_1000, "traffic_groups.0.connections_per_thread=64"], server);
    let latency = &run.total.latency_us;
    assert_eq!((run.total.counters.timeouts, run.total.rate_per_s), (20, 980.0));
    assert_near(latency.p99, 2e6);
    assert!(latency.is_lower_bound(latency.p99.unwrap()));
    assert!(!latency.is_lower_bound(latency.p95.unwrap()));
}

#[test]
fn a_backlog_is_unsent_and_counts_at_the_time_waited() {
    let run = run(&[AT_1000], misses_after(10 * MILLISECOND));
    assert_eq!((run.total.scheduled, run.total.counters.sent), (1000, 102));
    assert!(run.total.latency_us.max.unwrap() > 900e3);
    assert!(run.verdict.valid && run.verdict.warnings[0].contains("898 requests"));
}

#[test]
fn an_absurd_rate_still_ends_with_its_count() {
    let policy = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 1e9 }";
    let run = run(&[policy, "experiment.duration=10s"], misses_after(10 * MILLISECOND));
    assert!(run.total.scheduled.abs_diff(10_000_000_000) <= 1, "{}", run.total.scheduled);
}

#[test]
fn errors_are_in_neither_the_rate_nor_the_latency() {
    let server =
        |sent: Sent<'_>| vec![(sent.at + MICROSECOND, reply(&sent, "SERVER_ERROR busy\r\n"))];
    let run = run(&[AT_1000], server);
    assert_eq!((run.total.counters.errors, run.total.rate_per_s), (1000, 0.0));
    assert_eq!(run.total.latency_us.p50, None);
    assert_eq!(run.error_messages, ["SERVER_ERROR busy"]);
}

#[test]
fn late_doubled_and_unknown_replies_complete_nothing() {
    let mut count = 0;
    let server = move |sent: Sent<'_>| {
        count += 1;
        let (soon, answer) = (sent.at + MICROSECOND, miss(&sent));
        match count {
            10 => vec![(sent.at + 50 * MILLISECOND, answer)],
            100 => vec![(soon, answer.clone()), (soon, answer)],
            200 => {
                vec![
                    (soon, Event::Datagram(b"\x90\0\0\0\0\x01\0\0END\r\n".into())),
                    (soon, Event::Datagram(vec![1])),
                    (soon, answer),
                ]
            }
            _ => vec![(soon, answer)],
        }
    };
    let counters = run(&[AT_1000, "target.timeout=10ms"], server).total.counters;
    assert_eq!((counters.ok, counters.timeouts), (999, 1));
    assert_eq!((counters.late, counters.duplicates, counters.strays), (1, 1, 2));
}

#[test]
fn a_late_reply_does_not_complete_the_request_that_reuses_its_id() {
    let mut overdue: Option<Event> = None;
    let server = move |sent: Sent<'_>| match &overdue {
        None => {
            overdue = Some(reply(&sent, "VALUE k 0 1\r\nv\r\nEND\r\n"));
            vec![]
        }
        Some(hit @ Event::Datagram(bytes)) if bytes[..2] == sent.bytes[..2] => {
            vec![(sent.at + 1, hit.clone())]
        }
        Some(_) => vec![(sent.at + MICROSECOND, miss(&sent))],
    };
    let counters = run(&["experiment.requests=70000", "target.timeout=1ms"], server).total.counters;
    assert_eq!((counters.misses, counters.hits, counters.timeouts), (69_999, 0, 1));
}

/// The time, connection and words of each request.
fn requests(sets: &[&str], delay: u64) -> Vec<(u64, usize, Vec<String>)> {
    let (log, logged) = mpsc::channel();
    run(sets, move |sent: Sent<'_>| {
        log.send((sent.at, sent.connection, words(&sent))).unwrap();
        vec![(sent.at + delay, miss(&sent))]
    });
    logged.try_iter().collect()
}

#[test]
fn a_low_rate_is_even_from_the_start_and_uses_every_connection_in_turn() {
    let policy = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 10 }";
    let sent = requests(&[policy, "traffic_groups.0.connections_per_thread=200"], MICROSECOND);
    let seen: Vec<_> =
        sent.iter().map(|(at, connection, _)| (at - sent[0].0, *connection)).collect();
    assert_eq!(seen, Vec::from_iter((0..10).map(|index| (index as u64 * SECOND / 10, index))));
}

#[test]
fn the_seed_alone_fixes_the_stream() {
    let keys = |sets: &[&str], delay| {
        let sent = requests(&[&["experiment.requests=200"], sets].concat(), delay);
        sent[sent.len() - 200..].iter().map(|(.., words)| words[1].clone()).collect::<Vec<_>>()
    };
    let plain = keys(&[], MICROSECOND);
    let otherwise =
        [AT_1000, "experiment.warmup=50ms", "traffic_groups.0.connections_per_thread=7"];
    assert_eq!(plain, keys(&otherwise, 3 * MILLISECOND));
    assert_ne!(plain, keys(&["experiment.seed=2"], MICROSECOND));
}

#[test]
fn the_time_that_sending_takes_is_send_lag_and_not_service() {
    let (plan, clock) = (plan(&[AT_1000]), VirtualClock::default());
    let own = clock.clone();
    let server = move |sent: Sent<'_>| {
        own.advance(5 * MICROSECOND);
        vec![(sent.at + 15 * MICROSECOND, miss(&sent))]
    };
    let total = try_run(&plan, session(&plan, &clock, Interrupt::default(), server)).unwrap().total;
    assert_near(total.send_lag_us.p50, 5.0);
    assert_near(total.service_us.p50, 10.0);
    assert_near(total.latency_us.p50, 15.0);
}
