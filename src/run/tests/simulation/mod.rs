//! Seeded runs under every fault at once, compared with books that are kept on the network's side.
//!
//! A reply that completed the wrong request would show in the outcomes, in the values or, since
//! no two replies take equally long, in the histogram of service times, which must match exactly.
//! `XGEN_SIMULATION_SEEDS=1000` tries more seeds.

mod books;
mod cluster;
mod machine;
mod servers;
mod world;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::*;
use crate::stats::{Counters, OpStats};
use crate::workload::Values;
use machine::Machine;
use servers::MAX_VALUE;
use world::{Odds, TIMEOUT, World};

const RATE: u64 = 1000;
/// More than one interval.
const DURATION_MS: u64 = 1200;

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("XGEN_SIMULATION_SEEDS").map_or(8, |count| count.parse().unwrap())
}

/// Returns what xgen measured, and the books by operation.
fn simulate(plan: &Plan, world: World) -> (Measurements, BTreeMap<&'static str, OpStats>) {
    println!("seed {}: {:?}", plan.seed, world.odds);
    let (clock, world) = (VirtualClock::default(), Arc::new(Mutex::new(world)));
    let served = world.clone();
    let server = move |sent: Sent<'_>| served.lock().unwrap().serve(sent);
    let backend = Machine::new(clock.clone(), world.clone(), server);
    let event_loop = Box::new(PollLoop { backend, clock, spin: Spin::NOT_AT_ALL });
    let run = try_run(plan, session_on(plan, Interrupt::default(), vec![event_loop])).unwrap();
    assert_eq!(run.failure, None);
    let books = &mut world.lock().unwrap().books;
    books.look(u64::MAX);
    assert_eq!(books.open.len(), 0, "the run ended with requests in flight");
    (run, books.cells.clone())
}

fn cache_plan(seed: u64, sets: &[String]) -> (Plan, World) {
    let common = [
        format!("experiment.seed={seed}"),
        format!("target.timeout={TIMEOUT}ns"),
        format!("workload.keys.value_size={MAX_VALUE}"),
        "workload.operations={ strategy = 'weighted', commands = [{ name = 'get', weight = 2 }, \
         { name = 'mget', weight = 1, count = 4 }, { name = 'set', weight = 1 }] }"
            .into(),
    ];
    let plan = plan(&Vec::from_iter(common.iter().chain(sets).map(String::as_str)));
    let values = Values::new(plan.groups[0].workload.content, MAX_VALUE);
    (plan, World::new(seed, servers::cache(values), Some(TIMEOUT)))
}

fn check_against_books(plan: &Plan, world: World) -> Counters {
    let (run, books) = simulate(plan, world);
    let figures = |it: &Counters| [it.sent, it.ok, it.errors, it.timeouts, it.hits, it.misses];
    for (name, measured) in &run.operations {
        let expected = books.get(&**name).cloned().unwrap_or_default();
        assert_eq!(figures(&measured.counters), figures(&expected.counters), "{name}");
        let times = measured.to_stats().unwrap().service;
        assert!(times.hdr() == expected.service.hdr(), "{name}'s times differ");
    }
    assert_eq!(run.total.counters.sent, books.values().map(|it| it.counters.sent).sum::<u64>());
    assert_eq!(run.total.counters.verify_failed, 0, "{:?}", run.error_messages);
    run.total.counters
}

fn load_a_cache(transport: &str, is_paced: bool) {
    let mut sum = Counters::default();
    for seed in seeds() {
        let mut sets = vec![
            format!("target.transport={transport}"),
            format!("experiment.duration={DURATION_MS}ms"),
            format!("traffic_groups.0.connections_per_thread={}", 1 + seed % 3),
            format!(
                "traffic_groups.0.max_pending_per_connection={}",
                [4, 1, 3, 8][seed as usize % 4]
            ),
        ];
        let paced =
            format!("traffic_groups.0.policy={{ type = 'fixed-rate', total_rate = {RATE} }}");
        sets.extend(is_paced.then_some(paced));
        sets.extend((seed % 4 == 3).then(|| "traffic_groups.0.max_pending_per_thread=5".into()));
        // Verified replies take another path through the engine.
        sets.extend((seed % 5 < 2).then(|| "workload.verify=1.0".into()));
        sets.extend(
            (transport == "tcp" && seed % 7 < 2).then(|| "target.reconnect_every=20".into()),
        );
        let (plan, world) = cache_plan(seed, &sets);
        let counters = check_against_books(&plan, world);
        assert_eq!(counters.strays, 0);
        if is_paced {
            assert_eq!(counters.scheduled(), RATE * DURATION_MS / 1000);
        }
        sum += &counters;
    }
    let Counters { ok, errors, timeouts, late, verified, duplicates, resets, unsent, .. } = sum;
    let own_fault = if transport == "udp" { duplicates } else { resets };
    assert!(![ok, errors, timeouts, late, verified, own_fault].contains(&0), "too calm: {sum:?}");
    assert_eq!(unsent > 0, is_paced);
}

#[test]
fn datagrams_in_a_closed_loop() {
    load_a_cache("udp", false);
}

#[test]
fn datagrams_on_a_schedule() {
    load_a_cache("udp", true);
}

#[test]
fn streams_in_a_closed_loop() {
    load_a_cache("tcp", false);
}

#[test]
fn streams_on_a_schedule() {
    load_a_cache("tcp", true);
}

#[test]
fn lost_datagrams_that_turn_up_after_the_ids_wrap_complete_nothing() {
    let sets = ["experiment.requests=70000", "traffic_groups.0.max_pending_per_connection=16"];
    let (plan, mut world) = cache_plan(1, &sets.map(String::from));
    world.odds = Odds { loss: 0.02, ..Odds::default() };
    assert!(check_against_books(&plan, world).timeouts > 1000);
}

#[test]
fn virtual_users() {
    let mut sum = Counters::default();
    for seed in seeds() {
        let arrivals = if seed % 2 == 0 { "" } else { "workload.pattern.rate = 100" };
        let profile = format!(
            "experiment.duration = '1500ms'\ntarget.timeout = '{TIMEOUT}ns'\n{arrivals}\n[scenario]\n\
             users = 6\nramp_up = 0\nsession_length = 4\nthink = '2ms'\n{}",
            servers::SCENARIO
        );
        let plan = Plan { seed, ..users::load(&profile, &[]).unwrap() };
        let (run, books) = simulate(&plan, World::new(seed, servers::site(), None));
        for name in ["a", "b"] {
            let (measured, expected) = (run.operations[name].counters, books[name].counters);
            assert_eq!(measured.ok, expected.ok, "{name}");
            assert!(measured.errors >= expected.errors, "{name}: {measured:?} {expected:?}");
        }
        assert_eq!(run.total.counters.strays, 0);
        sum += &run.total.counters;
    }
    assert!(![sum.ok, sum.timeouts, sum.resets, sum.connect_failures].contains(&0), "{sum:?}");
}
