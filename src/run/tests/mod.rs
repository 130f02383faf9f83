//! Whole runs in virtual time, where every figure is known exactly.

mod adaptive;
mod allocation;
mod blame;
mod cache;
mod faults;
mod gate;
mod http;
mod limits;
mod measurement;
mod phases;
mod placement;
mod qos;
mod rate;
mod simulation;
mod streams;
mod traces;
mod users;

use super::layout::{Targets, TtlTables, lay_out};
use super::setup::Connected;
use super::time::{MILLISECOND, SECOND};
use super::worker::{EventLoop, Interrupt, PollLoop, Spin, Worker};
use super::*;
use crate::net::testing::{Event, Memory, Sent, Server, VirtualClock};
use crate::profile::{self, Overrides, Plan};
use crate::stats::{BackendInfo, Measurements, Summary};
use std::time::Duration;

const MICROSECOND: u64 = 1000;
const AT_1000: &str = "traffic_groups.0.policy={ type = 'fixed-rate', total_rate = 1000 }";

/// Text GETs of 100 keys on one connection, closed-loop for a second, with these changes.
fn plan(sets: &[&str]) -> Plan {
    let base = [
        "experiment.seed=1",
        "target={ address = '127.0.0.1:1', protocol = 'memcached-ascii', transport = 'udp' }",
        "workload.keys={ strategy = 'uniform', n = 100 }",
        "workload.operations={ strategy = 'fixed', operation = 'get' }",
        "traffic_groups=[{ name = 'a', threads = [0], connections_per_thread = 1, \
         max_pending_per_connection = 1, policy = { type = 'closed-loop' } }]",
    ];
    let bounded = sets.iter().any(|set| set.starts_with("experiment.requests"));
    let duration = (!bounded).then_some("experiment.duration=1s");
    let sets = base.into_iter().chain(duration).chain(sets.iter().copied()).map(String::from);
    profile::load(None, &Overrides { sets: sets.collect(), ..Overrides::default() }).unwrap()
}

fn session(
    plan: &Plan,
    clock: &VirtualClock,
    interrupt: Interrupt,
    server: impl Server + 'static,
) -> Session {
    let backend = Memory::new(clock.clone(), server);
    let event_loop = PollLoop { backend, clock: clock.clone(), spin: Spin::NOT_AT_ALL };
    session_on(plan, interrupt, vec![Box::new(event_loop)])
}

fn session_on(plan: &Plan, interrupt: Interrupt, event_loops: Vec<Box<dyn EventLoop>>) -> Session {
    let layouts = lay_out(plan, &[]).into_iter();
    let workers = layouts.zip(event_loops).map(|(layout, it)| Worker::new(layout, it)).collect();
    let connected =
        Connected { workers, info: BackendInfo::default(), warnings: Vec::new(), attachment: None };
    let ttls = TtlTables::new(plan).unwrap();
    let targets = Targets::resolve(plan).unwrap();
    Session {
        connected,
        targets,
        clusters: Default::default(),
        ttls,
        links: Default::default(),
        interrupt,
    }
}

fn try_run(plan: &Plan, mut session: Session) -> Result<Measurements, Error> {
    preload(&mut session, plan, &mut |_| ())?;
    let measurements = measure(&mut session, plan, &mut |_| ())?;
    check_accounts(&measurements);
    Ok(measurements)
}

fn run(sets: &[&str], server: impl Server + 'static) -> Measurements {
    let plan = plan(sets);
    try_run(&plan, session(&plan, &VirtualClock::default(), Interrupt::default(), server)).unwrap()
}

/// On a worker that takes this long to hand each turn's requests over.
fn run_slowly(plan: &Plan, flush_takes: u64, server: impl Server + 'static) -> Measurements {
    let clock = VirtualClock::default();
    let mut backend = Memory::new(clock.clone(), server);
    backend.flush_takes = flush_takes;
    let event_loop = PollLoop { backend, clock, spin: Spin::NOT_AT_ALL };
    try_run(plan, session_on(plan, Interrupt::default(), vec![Box::new(event_loop)])).unwrap()
}

fn check_accounts(measurements: &Measurements) {
    let Summary { scheduled, counters, latency_us, .. } = &measurements.total;
    assert_eq!(*scheduled, counters.sent + counters.unsent);
    assert_eq!(counters.sent, counters.ok + counters.errors + counters.timeouts);
    assert_eq!(latency_us.count, counters.ok + counters.timeouts + counters.unsent);
    let mut over_intervals = crate::stats::Counters::default();
    measurements.intervals.iter().for_each(|interval| over_intervals += &interval.summary.counters);
    assert_eq!(over_intervals, *counters);
}

fn reply(sent: &Sent<'_>, text: &str) -> Event {
    Event::Datagram([&sent.bytes[..8], text.as_bytes()].concat())
}

fn miss(sent: &Sent<'_>) -> Event {
    reply(sent, "END\r\n")
}

fn misses_after(delay: u64) -> impl Server {
    move |sent: Sent<'_>| vec![(sent.at + delay, miss(&sent))]
}

/// The command line's words.
fn words(sent: &Sent<'_>) -> Vec<String> {
    let line = sent.bytes[8..].split(|&byte| byte == b'\r').next().unwrap();
    String::from_utf8_lossy(line).split(' ').map(String::from).collect()
}

/// Within a histogram's precision.
#[track_caller]
fn assert_near(figure: Option<f64>, expected: f64) {
    assert!((figure.unwrap() / expected - 1.0).abs() < 0.002, "{figure:?} is not {expected}");
}
