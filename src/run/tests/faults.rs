//! Runs that a bug or a server's silence spoils.

use super::*;

#[test]
fn a_panic_stops_the_other_workers_and_keeps_the_results_so_far() {
    let plan = plan(&[
        "experiment.duration=100h",
        "traffic_groups.0.threads=[0, 1]",
        "traffic_groups.0.max_pending_per_connection=4",
    ]);
    let event_loop = |requests_until_panic: u64| -> Box<dyn EventLoop> {
        let (clock, mut count) = (VirtualClock::default(), 0);
        clock.advance(5000 * SECOND);
        let server = move |sent: Sent<'_>| {
            count += 1;
            assert!(count <= requests_until_panic, "a bug, on purpose");
            vec![(sent.at + 100 * MILLISECOND, miss(&sent))]
        };
        let backend = Memory::new(clock.clone(), server);
        Box::new(PollLoop { backend, clock, spin: Spin::NOT_AT_ALL })
    };
    let session =
        session_on(&plan, Interrupt::default(), vec![event_loop(62), event_loop(u64::MAX)]);
    let run = try_run(&plan, session).unwrap();

    assert!(run.failure.unwrap().contains("a worker panicked"));
    assert!(!run.verdict.valid);
    let [broken, sound] = [0, 1].map(|worker| run.workers[worker].summary.counters);
    // The batch of four that it was handing to the back end counts as sent.
    assert_eq!((broken.sent, broken.ok, broken.errors), (64, 60, 4));
    assert_eq!(sound.ok, sound.sent);
    assert!((1.5..5000.0).contains(&run.elapsed_s), "{}", run.elapsed_s);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!((now - run.started_at.unwrap()).abs() < 3600.0);
}

#[test]
fn a_silence_is_pointed_out_if_it_lasts_to_the_end() {
    let is_pointed_out = |silence: std::ops::Range<u64>| {
        let server = move |sent: Sent<'_>| match silence.contains(&(sent.at / SECOND)) {
            true => vec![],
            false => vec![(sent.at + 7 * MILLISECOND, miss(&sent))],
        };
        let run = run(&["experiment.duration=8s", "target.timeout=100ms"], server);
        run.verdict.warnings.iter().any(|it| it.contains("no request succeeded after"))
    };
    assert!(is_pointed_out(2..9) && !is_pointed_out(2..6));
}
