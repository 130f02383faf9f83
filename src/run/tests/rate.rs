//! The rate is what the server's own counter would show over the measured window.

use std::sync::mpsc;

use super::*;

const AT_100: &str = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 100 }";
const AT_400: &str = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 400 }";
const CLOSED: &str = "traffic_groups.0.policy={ type = 'closed-loop' }";
const WIDE: &str = "traffic_groups.0.connections_per_thread=60";

/// Serves so many requests a second, one at a time.
fn serial(rate: u64) -> Box<dyn Server> {
    let mut free_at = 0;
    Box::new(move |sent: Sent<'_>| {
        free_at = sent.at.max(free_at) + SECOND / rate;
        vec![(free_at, miss(&sent))]
    })
}

fn distant() -> Box<dyn Server> {
    Box::new(misses_after(SECOND / 2))
}

/// Answers nothing for a second, from just before the end of the warm-up below.
fn stalling() -> Box<dyn Server> {
    Box::new(|sent: Sent<'_>| {
        let is_stalled = (SECOND..2 * SECOND).contains(&sent.at);
        vec![(if is_stalled { 2 * SECOND } else { sent.at + 7 * MILLISECOND }, miss(&sent))]
    })
}

#[test]
fn the_rate_agrees_with_the_servers_count_whatever_happens_at_the_ends() {
    let servers: [fn() -> Box<dyn Server>; 3] = [|| serial(80), distant, stalling];
    for (make_server, policy) in
        servers.iter().flat_map(|it| [AT_100, AT_400, CLOSED].map(|policy| (it, policy)))
    {
        for end in ["experiment.duration=2.1", "experiment.requests=200"] {
            for warm_up in [0, 1100 * MILLISECOND] {
                let ((log, logged), mut inner, mut origin) = (mpsc::channel(), make_server(), None);
                let server = move |sent: Sent<'_>| {
                    let start = *origin.get_or_insert(sent.at);
                    let replies = inner(sent);
                    log.send(replies[0].0 - start).unwrap();
                    replies
                };
                let warm_up_set = format!("experiment.warmup={warm_up}ns");
                let run = run(&[WIDE, policy, end, &warm_up_set], server);
                let window = warm_up + 1..=warm_up + (run.elapsed_s * 1e9).round() as u64;
                let counted = logged.try_iter().filter(|at| window.contains(at)).count() as u64;
                assert_eq!(run.total.ok_in_window, Some(counted), "{policy}, {end}, {warm_up}");
                assert_eq!(run.total.rate_per_s, counted as f64 / run.elapsed_s);
                assert!(end.contains("requests") || run.elapsed_s == 2.1);
                let parts =
                    [&run.operations["get"], &run.groups[0].summary, &run.servers[0].summary];
                assert!(parts.iter().all(|part| part.rate_per_s == run.total.rate_per_s));
                let over_intervals =
                    run.intervals.iter().map(|it| it.summary.ok_in_window.unwrap());
                assert_eq!(over_intervals.sum::<u64>(), counted);
            }
        }
    }
}

#[test]
fn one_slow_reply_at_the_end_leaves_the_rate_alone() {
    let mut count = 0;
    let server = move |sent: Sent<'_>| {
        count += 1;
        vec![(sent.at + if count == 990 { SECOND } else { MICROSECOND }, miss(&sent))]
    };
    let run = run(&[AT_1000, "traffic_groups.0.connections_per_thread=2"], server);
    assert_eq!((run.total.counters.ok, run.total.rate_per_s), (1000, 999.0));
    assert_near(run.total.latency_us.max, 1e6);
}

#[test]
fn a_distant_server_needs_a_warm_up_and_the_verdict_says_so() {
    let sets = [AT_100, WIDE, "experiment.duration=2s"];
    let cold = run(&sets, distant());
    assert_near(Some(cold.total.rate_per_s), 75.5);
    assert!(cold.verdict.warnings.concat().contains("experiment.warmup"));
    let warm = run(&[&sets[..], &["experiment.warmup=1s"]].concat(), distant());
    assert_eq!((warm.total.rate_per_s, warm.verdict.warnings.len()), (100.0, 0));
    assert_near(warm.total.outstanding, 50.0);
}

#[test]
fn a_saturated_server_shows_its_own_rate_with_any_warm_up() {
    for warm_up in ["experiment.warmup=0", "experiment.warmup=1s", "experiment.warmup=8s"] {
        let sets =
            [AT_400, "traffic_groups.0.connections_per_thread=1500", "target.timeout=30s", warm_up];
        assert_eq!(run(&sets, serial(100)).total.rate_per_s, 100.0);
    }
}

#[test]
fn every_pattern_reaches_the_server_as_it_says_in_every_second() {
    let patterns = [
        ("type = 'constant', rate = 2000", [2000, 2000, 2000]),
        ("type = 'ramp', start_rate = 1000, end_rate = 4000", [1500, 2500, 3500]),
        (
            "type = 'spike', base_rate = 1000, spike_rate = 5000, spike_start = '1250ms', \
             spike_duration = '500ms'",
            [1000, 3000, 1000],
        ),
        (
            "type = 'sinusoidal', min_rate = 1000, max_rate = 3000, period = '4s'",
            [2637, 2637, 1363],
        ),
        (
            "type = 'step', steps = [{ duration = '1500ms', rate = 3000 }, \
             { duration = '1s', rate = 1000 }]",
            [3000, 2000, 1000],
        ),
        ("type = 'sawtooth', min_rate = 2000, max_rate = 4000, period = '2s'", [2500, 3500, 2500]),
    ];
    for (pattern, expected) in patterns {
        let (log, logged) = mpsc::channel();
        let server = move |sent: Sent<'_>| {
            log.send(sent.at / SECOND).unwrap();
            vec![(sent.at + MICROSECOND, miss(&sent))]
        };
        run(&[&format!("workload.pattern={{ {pattern} }}"), "experiment.duration=3s"], server);
        let mut seen = [0u64; 3];
        logged.try_iter().for_each(|second| seen[second as usize] += 1);
        // A request that is due on the boundary may be rounded to either side.
        assert!(
            seen.iter().zip(expected).all(|(seen, due)| seen.abs_diff(due) <= 1),
            "{pattern}: {seen:?}"
        );
    }
}
