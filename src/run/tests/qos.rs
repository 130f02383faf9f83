//! Targets, the statistical parts of the verdict, and a search against a known capacity.

use super::*;
use crate::stats::{Limit, LoadKind};

const WIDE: &str = "traffic_groups.0.connections_per_thread=64";

#[test]
fn errors_and_short_timeouts_are_violations() {
    let within = |percentile: &str| {
        let mut count = 0;
        let server = move |sent: Sent<'_>| match (count += 1, count % 100).1 {
            0 => vec![],
            1 => vec![(sent.at + 1, reply(&sent, "ERROR\r\n"))],
            _ => vec![(sent.at + MILLISECOND, miss(&sent))],
        };
        let run = run(&[AT_1000, WIDE, "target.timeout=5ms", "qos.latency=1s", percentile], server);
        assert_near(run.total.outstanding, 0.98 + 0.05);
        let qos = run.qos.unwrap();
        (qos.targets[0].within, qos.met)
    };
    assert_eq!(within("qos.percentile=98"), (Some(0.98), true));
    assert_eq!(within("qos.percentile=98.1"), (Some(0.98), false));
}

#[test]
fn each_operation_has_its_own_target() {
    let mix = "workload.operations={ strategy = 'weighted', commands = [{ name = 'get' }, { name = 'delete' }] }";
    let server = |sent: Sent<'_>| match &*words(&sent)[0] {
        "get" => vec![(sent.at + MICROSECOND, miss(&sent))],
        _ => vec![(sent.at + 3 * MILLISECOND, reply(&sent, "DELETED\r\n"))],
    };
    let targets = "qos.operations={ get.latency = '1ms', delete.latency = '2ms' }";
    let qos = run(&[AT_1000, WIDE, mix, targets], server).qos.unwrap();
    let met = |name| {
        qos.targets.iter().find(|it| it.target.operation.as_deref() == Some(name)).unwrap().met
    };
    assert_eq!((met("get"), met("delete"), qos.met), (true, false, false));
}

#[test]
fn a_percentile_has_a_confidence_interval_or_too_few_samples() {
    let mut count = 0;
    let server = move |sent: Sent<'_>| vec![(sent.at + (count += 1, count).1, miss(&sent))];
    let latency = run(&[AT_1000], server).total.latency_us;
    assert_eq!(latency.confidence_95["p50"], Some([0.469, 0.532]));
    assert!(latency.confidence_95["p99"].is_some() && latency.confidence_95["p99_9"].is_none());
}

#[test]
fn gaps_that_full_connections_distort_are_a_warning() {
    let poisson = "traffic_groups.0.policy={ type = 'poisson', total_rate = 10000 }";
    let faithful = run(&[poisson, WIDE], misses_after(90 * MICROSECOND)).verdict;
    assert!(faithful.gaps.unwrap().distance == 0.0 && faithful.warnings.is_empty());
    let queued = run(&[poisson], misses_after(90 * MICROSECOND)).verdict;
    assert!(queued.valid && queued.warnings[0].contains("gaps"), "{queued:?}");
}

#[test]
fn gaps_that_the_generator_distorts_are_its_fault() {
    let (plan, clock) = (plan(&[AT_1000, WIDE, "experiment.duration=5s"]), VirtualClock::default());
    let (stalling, mut count) = (clock.clone(), 0);
    let server = move |sent: Sent<'_>| {
        stalling.advance(if (count += 1, count % 7).1 == 0 { 5 * MILLISECOND } else { 0 });
        vec![(sent.at + MICROSECOND, miss(&sent))]
    };
    let run = try_run(&plan, session(&plan, &clock, Interrupt::default(), server)).unwrap();
    assert!(run.verdict.reasons.iter().any(|it| it.contains("gaps")), "{:?}", run.verdict);
}

#[test]
fn drifting_latency_is_a_warning() {
    let warnings = |delay: fn(u64) -> u64| {
        let server = move |sent: Sent<'_>| vec![(sent.at + delay(sent.at), miss(&sent))];
        run(&[AT_1000, WIDE, "experiment.duration=9s"], server).verdict.warnings.concat()
    };
    assert!(warnings(|at| at / 1000).contains("rising"));
    assert!(warnings(|at| (10 * SECOND - at) / 1000).contains("falling"));
    assert_eq!(warnings(|at| MILLISECOND * (1 + at / SECOND % 2)), "");
}

#[test]
fn a_search_finds_a_known_capacity() {
    const CAPACITY: f64 = 3300.0;
    let mut free_at = 0;
    let server = move |sent: Sent<'_>| {
        free_at = sent.at.max(free_at) + (1e9 / CAPACITY) as u64;
        vec![(
            free_at,
            if words(&sent)[0] == "get" { miss(&sent) } else { reply(&sent, "VERSION 1\r\n") },
        )]
    };
    let at = |rate: f64| plan(&[WIDE, "qos.latency=5ms", &format!("workload.pattern.rate={rate}")]);
    let mut session = session(&at(1.0), &VirtualClock::default(), Interrupt::default(), server);
    let bounds =
        Bounds { least: 10.0, start: 1000.0, most: 1e6, tolerance: 0.02, kind: LoadKind::Rate };
    let (search, ..) =
        search(bounds, &mut |rate| measure(&mut session, &at(rate), &mut |_| ())).unwrap();
    assert!(
        (search.rate_per_s.unwrap() / CAPACITY - 1.0).abs() < 0.02
            && search.limited_by == Limit::Server
    );
}
