//! Known delays and outages on either side, and whom the results name for them.

use super::*;
use crate::engine::ConnectionError;
use crate::report;
use crate::stats::{Figure, RunOutcome, Status, Trial, TrialOutcome};

const TCP: &str = "target.transport=tcp";
const WIDE: &str = "traffic_groups.0.connections_per_thread=64";

fn figure<'a>(run: &'a Measurements, name: &str) -> &'a Figure {
    run.verdict.figures.iter().find(|figure| figure.name == name).unwrap()
}

fn text(plan: &Plan, run: &Measurements) -> String {
    let table = report::render(profile::OutputFormat::Text, &report::record(plan, run.clone()));
    table.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn end(at: u64) -> Vec<(u64, Event)> {
    vec![(at, Event::Bytes(b"END\r\n".into()))]
}

#[test]
fn a_steady_delay_is_put_on_the_side_that_has_it_with_its_size() {
    for (own_us, servers_us) in [(0, 100), (5, 20), (50, 100), (50, 5000), (400, 100)] {
        let server = misses_after(servers_us * MICROSECOND);
        let run = run_slowly(&plan(&[AT_1000, WIDE]), own_us * MICROSECOND, server);
        assert_near(run.total.service_us.p99, servers_us as f64);
        let is_late = own_us > 10 && own_us * 10 > own_us + servers_us;
        for name in ["p50", "p99"] {
            let Figure { holds, own_us: found, .. } = figure(&run, name);
            assert!((found.unwrap() - own_us as f64).abs() < 0.5, "{found:?} for {own_us}");
            assert_eq!((*holds, run.verdict.valid), (!is_late, !is_late));
        }
        assert!(figure(&run, "rate").holds);
    }
}

/// At 10,000/s for a second, the worker or else the server stops for 30 ms.
fn with_a_stall(is_workers: bool, sets: &[&str]) -> (Plan, Measurements) {
    const STALL: std::ops::Range<u64> = 500 * MILLISECOND..530 * MILLISECOND;
    let rate = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 10000 }";
    let plan = plan(&[&[rate, "traffic_groups.0.connections_per_thread=400"], sets].concat());
    let (clock, mut has_stalled) = (VirtualClock::default(), false);
    let worker_clock = clock.clone();
    let server = move |sent: Sent<'_>| {
        if is_workers && sent.at >= STALL.start && !std::mem::replace(&mut has_stalled, true) {
            worker_clock.advance(STALL.end - STALL.start);
        }
        let start = if !is_workers && STALL.contains(&sent.at) { STALL.end } else { sent.at };
        vec![(start + 50 * MICROSECOND, miss(&sent))]
    };
    let run = try_run(&plan, session(&plan, &clock, Interrupt::default(), server)).unwrap();
    (plan, run)
}

#[test]
fn the_same_stall_is_xgens_only_when_xgen_has_it() {
    let [(_, servers), (plan, own)] = [false, true].map(|it| with_a_stall(it, &[]));
    // The slowest 1% fell due in the stall's first 10 ms.
    assert_near(servers.total.latency_us.p99, 20_050.0);
    assert!(servers.verdict.valid && figure(&servers, "p99").own_us == Some(0.0));
    let (p99, own_us) = (own.total.latency_us.p99.unwrap(), figure(&own, "p99").own_us.unwrap());
    assert!((p99 - 50.5..=p99).contains(&own_us), "{own_us} of {p99}");
    let text = text(&plan, &own);
    assert!(text.contains("partly valid: rate and p50 hold; p99 includes up to 20,"), "{text}");
    assert!(!own.verdict.valid && !text.contains("lower the rate"));
}

#[test]
fn xgen_limits_a_trial_only_if_it_would_have_passed_without_xgens_delay() {
    let outcome = |run: &Measurements| Trial::of(1.0, run).outcome;
    assert_eq!(
        outcome(&with_a_stall(true, &["qos.latency=1ms"]).1),
        TrialOutcome::GeneratorLimited
    );
    assert_eq!(outcome(&with_a_stall(false, &["qos.latency=1ms"]).1), TrialOutcome::Missed);
    assert_eq!(outcome(&with_a_stall(true, &["qos.latency=10us"]).1), TrialOutcome::Missed);

    let mut count = 0;
    let lossy = move |sent: Sent<'_>| match (count += 1, count % 4).1 {
        0 => vec![],
        _ => vec![(sent.at + MICROSECOND, miss(&sent))],
    };
    let plan = plan(&[AT_1000, WIDE, "target.timeout=200ms", "qos.latency=100ms"]);
    let run = run_slowly(&plan, 300 * MICROSECOND, lossy);
    assert_eq!((run.verdict.valid, outcome(&run)), (false, TrialOutcome::Missed));
}

#[test]
fn a_server_that_stops_for_a_second_shows_in_p99_to_the_millisecond() {
    let server = |sent: Sent<'_>| {
        let is_stopped = (SECOND..2 * SECOND).contains(&sent.at);
        vec![(if is_stopped { 2 * SECOND } else { sent.at + MICROSECOND }, miss(&sent))]
    };
    let sets = [AT_1000, "traffic_groups.0.connections_per_thread=16", "experiment.duration=5s"];
    let total = run(&sets, server).total;
    assert_near(total.latency_us.p99, 950e3);
    assert_near(total.service_us.p99, 1.0);
}

#[test]
fn time_out_of_reach_counts_against_a_closed_loops_target() {
    let killed = |sent: Sent<'_>| match (sent.is_connect(), sent.at < SECOND) {
        (true, true) => vec![(sent.at, Event::Connected)],
        (true, false) => vec![(sent.at, Event::Closed(ConnectionError::Refused))],
        (false, true) => end(sent.at + MILLISECOND),
        (false, false) => vec![(sent.at, Event::Closed(ConnectionError::Reset))],
    };
    let silent = |sent: Sent<'_>| {
        Vec::from_iter((sent.at < SECOND).then(|| (sent.at + MILLISECOND, miss(&sent))))
    };
    let sets = ["experiment.duration=5s", "qos.latency=50ms"];
    for run in [run(&[&sets[..], &[TCP]].concat(), killed), run(&sets, silent)] {
        assert_near(run.servers[0].out_of_reach_s, 4.0);
        let qos = run.qos.unwrap();
        assert!(!qos.met && (0.199..=0.2).contains(&qos.targets[0].within.unwrap()), "{qos:?}");
    }
    // A schedule's requests count it already.
    let paced = run(&[&sets[..], &[TCP, AT_1000]].concat(), killed);
    assert_near(paced.qos.unwrap().targets[0].within, 0.2);
}

#[test]
fn a_silence_within_the_timeout_counts_against_a_closed_loops_target_unless_it_is_xgens() {
    let frozen = |sent: Sent<'_>| {
        let is_frozen = (SECOND..2 * SECOND).contains(&sent.at);
        vec![(if is_frozen { 2 * SECOND } else { sent.at + MILLISECOND }, miss(&sent))]
    };
    let within =
        |target| run(&["experiment.duration=4s", target], frozen).qos.unwrap().targets[0].within;
    assert_near(within("qos.latency=50ms"), 0.75);
    assert_near(within("qos.latency=1500ms"), 1.0);

    let (plan, clock) = (plan(&["qos.latency=50ms"]), VirtualClock::default());
    let (worker_clock, mut count) = (clock.clone(), 0);
    let server = move |sent: Sent<'_>| {
        if (count += 1, count).1 == 100 {
            worker_clock.advance(500 * MILLISECOND);
        }
        vec![(sent.at + MILLISECOND, miss(&sent))]
    };
    let run = try_run(&plan, session(&plan, &clock, Interrupt::default(), server)).unwrap();
    assert!(run.qos.unwrap().targets[0].allowance.out_of_reach < 0.002);
}

#[test]
fn a_dead_group_beside_a_healthy_one_fails_the_run() {
    let plan = plan(&[
        "traffic_groups.+={ name = 'b', connections_per_thread = 1, target = '127.0.0.1:2' }",
    ]);
    let server = |sent: Sent<'_>| {
        Vec::from_iter((sent.connection == 0).then(|| (sent.at + MILLISECOND, miss(&sent))))
    };
    let run = run_slowly(&plan, 0, server);
    assert!(text(&plan, &run).starts_with("Outcome FAILED: no request of the group b succeeded"));
    assert_eq!(RunOutcome::of(&report::record(&plan, run)).status, Status::Failed);
}

#[test]
fn backing_off_is_xgens_own_delay_and_there_is_none_after_a_good_reply() {
    let at_200 = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 200 }";
    let with_garbage = |sent: Sent<'_>| match sent.is_connect() {
        true => vec![(sent.at, Event::Connected)],
        false => vec![(sent.at + MILLISECOND, Event::Bytes(b"END\r\n?\r\n".into()))],
    };
    let prompt = run(&[TCP, at_200], with_garbage);
    assert_eq!((prompt.total.counters.ok, prompt.total.counters.resets), (200, 200));
    assert_near(prompt.total.latency_us.max, 1000.0);

    // Every other attempt is refused, and 10 ms of back-off follow.
    let flaky = || {
        let mut attempts = 0;
        move |sent: Sent<'_>| match sent.is_connect() {
            true if (attempts += 1, attempts % 2).1 == 0 => {
                vec![(sent.at, Event::Closed(ConnectionError::Refused))]
            }
            true => vec![(sent.at, Event::Connected)],
            false => end(sent.at + MILLISECOND),
        }
    };
    let paced = run(&[TCP, at_200, "target.reconnect_every=1"], flaky());
    let (p50, own_us) =
        (paced.total.latency_us.p50.unwrap(), figure(&paced, "p50").own_us.unwrap());
    assert!(
        own_us > 0.9 * p50 && paced.verdict.reasons[0].contains("backed off"),
        "{own_us} of {p50}"
    );
    let closed = run(&[TCP, "target.reconnect_every=1"], flaky());
    assert!(
        !figure(&closed, "rate").holds && closed.verdict.reasons[0].contains("90% of the time")
    );
}

#[test]
fn running_out_of_ports_is_this_machines_limit_and_no_stall_of_the_server() {
    let server = |sent: Sent<'_>| match (sent.is_connect(), sent.at < 200 * MILLISECOND) {
        (true, true) => vec![(sent.at, Event::Connected)],
        (true, false) => vec![(sent.at, Event::Closed(ConnectionError::OutOfPorts))],
        (false, _) => end(sent.at + MILLISECOND),
    };
    let run = run(&[TCP, "target.reconnect_every=1", "experiment.duration=3s"], server);
    assert!(run.verdict.reasons[0].contains("ip_local_port_range"), "{:?}", run.verdict);
    assert_eq!((run.verdict.warnings.len(), run.servers[0].out_of_reach_s), (0, Some(0.0)));
}

#[test]
fn a_slow_accept_is_in_the_connect_times_and_brings_a_warning() {
    for (stall, is_finished) in [(800 * MILLISECOND, true), (9 * SECOND, false)] {
        let mut attempts = 0;
        let server = move |sent: Sent<'_>| match sent.is_connect() {
            true if (attempts += 1, attempts).1 == 11 => vec![(sent.at + stall, Event::Connected)],
            true => vec![(sent.at, Event::Connected)],
            false => end(sent.at + MILLISECOND),
        };
        let run = run(&[TCP, "target.reconnect_every=10"], server);
        let connect = run.total.connect_us.unwrap();
        assert_near(connect.max, if is_finished { 800e3 } else { 900e3 });
        assert_eq!(connect.lower_bound_from.is_none(), is_finished);
        assert_near(run.total.latency_us.max, 1000.0);
        assert!(run.verdict.warnings.concat().contains("to open"), "{:?}", run.verdict);
    }
}

#[test]
fn errors_are_counted_by_kind_whatever_their_keys() {
    let mut count = 0;
    let server = move |sent: Sent<'_>| {
        let text = match (count += 1, count % 10).1 {
            0 => "SERVER_ERROR out of memory\r\n".into(),
            1 => "what\r\n".into(),
            2..5 => format!("CLIENT_ERROR key:{count} is locked\r\n"),
            _ => "END\r\n".into(),
        };
        vec![(sent.at + 1, reply(&sent, &text))]
    };
    let run = run(&[AT_1000], server);
    let kinds = Vec::from_iter(run.errors_by_kind.iter().map(|(kind, &count)| (&kind[..], count)));
    let expected = [
        ("CLIENT_ERROR * is locked", 300),
        ("SERVER_ERROR out of memory", 100),
        ("a malformed reply", 100),
    ];
    assert_eq!((kinds, run.total.counters.error_replies), (expected.into(), 400));
}
