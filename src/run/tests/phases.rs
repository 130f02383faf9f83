//! How the phases of a run begin and end.

use std::collections::BTreeSet;
use std::sync::mpsc;

use super::*;

#[test]
fn a_request_count_is_exact_over_groups() {
    let second = "traffic_groups.+={ name = 'b', threads = [0], connections_per_thread = 50, \
                  max_pending_per_connection = 10, policy = { type = 'closed-loop' } }";
    let run = run(&["experiment.requests=101", second], misses_after(MILLISECOND));
    let sent: Vec<_> = run.groups.iter().map(|group| group.summary.counters.sent).collect();
    assert_eq!(sent, [2, 99]);
    assert_eq!(run.elapsed_s, 0.002);
}

#[test]
fn a_request_count_follows_the_schedules_as_far_as_it_reaches() {
    let spike = "traffic_groups.0.workload.pattern={ type = 'spike', normal_rate = 100, \
                 spike_rate = 2000, spike_start = '60s', spike_duration = '1s' }";
    let steady = "traffic_groups.+={ name = 'b', threads = [0], connections_per_thread = 200, \
                  policy = { type = 'fixed-rate', total_rate = 100 } }";
    let wide = "traffic_groups.0.connections_per_thread=200";
    let run = run(&["experiment.requests=400", spike, wide, steady], misses_after(SECOND));
    let sent: Vec<_> = run.groups.iter().map(|group| group.summary.counters.sent).collect();
    let offered: Vec<_> = run.intervals.iter().map(|it| it.offered_per_s.unwrap()).collect();
    assert_eq!((sent, offered), (vec![200, 200], vec![200.0, 200.0, 0.0]));
}

#[test]
fn a_counted_run_does_not_wait_for_a_schedule_that_has_stopped() {
    let mut counts = Vec::new();
    for seed in 1..=6 {
        let sets = [
            &format!("experiment.seed={seed}"),
            "experiment.requests=3000",
            "experiment.duration=8s",
            "traffic_groups.0.policy={ type = 'poisson' }",
            "traffic_groups.0.workload.pattern={ type = 'step', steps = [\
             { duration = 1, rate = 1000 }, { duration = 1, rate = 0 }] }",
            "traffic_groups.+={ name = 'b', threads = [0], connections_per_thread = 1, \
             policy = { type = 'fixed-rate', total_rate = 1000 } }",
        ];
        assert!(plan(&sets).notes.iter().any(|note| note.contains("may fall short")));
        let run = run(&sets, misses_after(MICROSECOND));
        assert_near(Some(run.elapsed_s), 2.0);
        counts.push(run.total.counters.ok);
    }
    assert!(counts.contains(&3000) && counts.iter().any(|&count| count < 3000), "{counts:?}");
}

#[test]
fn nothing_of_the_warm_up_is_reported() {
    let server = |sent: Sent<'_>| match sent.at < SECOND / 2 {
        true => vec![(sent.at + MILLISECOND, reply(&sent, "ERROR\r\n")); 2],
        false => vec![(sent.at + MILLISECOND, miss(&sent))],
    };
    let run = run(&["experiment.warmup=1s"], server);
    assert_eq!((run.total.counters.sent, run.total.counters.ok), (1000, 1000));
    assert_eq!((run.total.counters.duplicates, run.elapsed_s), (0, 1.0));
    assert!(run.error_messages.is_empty());
}

#[test]
fn a_signal_ends_the_run_with_its_results() {
    let (plan, interrupt) = (plan(&["experiment.duration=1h"]), Interrupt::default());
    let (raise, mut count) = (interrupt.trigger(), 0);
    let server = move |sent: Sent<'_>| {
        count += 1;
        if count == 1500 {
            raise();
        }
        vec![(sent.at + MILLISECOND, miss(&sent))]
    };
    let run = try_run(&plan, session(&plan, &VirtualClock::default(), interrupt, server)).unwrap();
    assert!(run.interrupted);
    assert_eq!((run.total.counters.ok, run.elapsed_s), (1500, 1.5));
}

#[test]
fn a_counted_run_ends_when_the_server_falls_silent() {
    let run = run(&["experiment.requests=1000000"], |_: Sent<'_>| vec![]);
    assert!(run.failure.unwrap().contains("no request was answered"));
    assert!(run.total.counters.timeouts < 10);
    assert!(run.total.latency_us.lower_bound_from.is_some());
}

fn preload(server: impl Server + 'static) -> Result<(), Error> {
    let plan = plan(&["workload.preload=true", "workload.keys.n=1000"]);
    let mut session = session(&plan, &VirtualClock::default(), Interrupt::default(), server);
    crate::run::phases::preload(&mut session, &plan, &mut |_| ())
}

#[test]
fn a_preload_sends_lost_sets_again() {
    let ((log, stored), mut count) = (mpsc::channel(), 0);
    let server = move |sent: Sent<'_>| {
        count += 1;
        if count % 10 == 0 {
            return vec![];
        }
        log.send(words(&sent)[1].clone()).unwrap();
        vec![(sent.at + MICROSECOND, reply(&sent, "STORED\r\n"))]
    };
    preload(server).unwrap();
    let stored: Vec<_> = stored.try_iter().collect();
    assert_eq!((stored.len(), BTreeSet::from_iter(&stored).len()), (1000, 1000));
}

#[test]
fn a_preload_fails_loudly() {
    let failure = |outcome| match outcome {
        Err(Error::Failed(cause)) => cause.to_string(),
        other => panic!("{other:?}"),
    };
    let full = |sent: Sent<'_>| vec![(sent.at + 1, reply(&sent, "SERVER_ERROR out of memory\r\n"))];
    assert!(failure(preload(full)).contains("out of memory"));
    assert!(failure(preload(|_: Sent<'_>| vec![])).contains("only 0 of 1000"));
}
