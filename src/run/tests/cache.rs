//! Verification and follow-ups, against a cache that can be made to misbehave.

use std::collections::HashMap;

use xgen_codec::{Expiry, Operation};

use super::*;
use crate::workload::{FollowUp, OperationSpec, Sizes, WorkloadSpec};

const PACED: &str = "traffic_groups.0.policy={ type = 'poisson', total_rate = 200 }";
const PRELOAD: &str = "workload.preload=true";

/// Keeps an item for `life` of its expiry, and passes each value that it finds through `spoil`.
fn cache(life: fn(u64) -> u64, spoil: fn(&str, &mut Vec<u8>)) -> impl Server {
    let mut items = HashMap::<String, (Vec<u8>, u64)>::new();
    move |sent: Sent<'_>| {
        let words = words(&sent);
        let until = |word: &str| match word.parse::<u64>().unwrap() {
            0 => u64::MAX,
            seconds => sent.at + life(seconds * SECOND),
        };
        items.retain(|_, (_, until)| *until > sent.at);
        let text = match words[0].as_str() {
            "set" => {
                let value = sent.bytes[..sent.bytes.len() - 2].rchunks(words[4].parse().unwrap());
                items.insert(
                    words[1].clone(),
                    (value.take(1).flatten().copied().collect(), until(&words[3])),
                );
                b"STORED\r\n".to_vec()
            }
            "delete" => items.remove(&words[1]).map_or("NOT_FOUND\r\n", |_| "DELETED\r\n").into(),
            "touch" => {
                let touched = items.get_mut(&words[1]).map(|item| item.1 = until(&words[2]));
                touched.map_or("NOT_FOUND\r\n", |()| "TOUCHED\r\n").into()
            }
            _ => {
                let found = words[1..].iter().filter_map(|key| {
                    let mut value = items.get(key)?.0.clone();
                    spoil(key, &mut value);
                    let head = format!("VALUE {key} 0 {}\r\n", value.len());
                    Some([head.as_bytes(), &value, b"\r\n"].concat())
                });
                found.flatten().chain(*b"END\r\n").collect()
            }
        };
        vec![(sent.at + MILLISECOND, Event::Datagram([&sent.bytes[..8], &text].concat()))]
    }
}

fn honest() -> impl Server {
    cache(|life| life, |_, _| ())
}

fn run_changed(
    sets: &[&str],
    change: impl Fn(&mut WorkloadSpec),
    server: impl Server + 'static,
) -> Measurements {
    let mut plan = plan(sets);
    change(&mut plan.groups[0].workload);
    try_run(&plan, session(&plan, &VirtualClock::default(), Interrupt::default(), server)).unwrap()
}

fn add(workload: &mut WorkloadSpec, operation: Operation, weight: f64) {
    let sizes = Sizes { max: 90, ..Sizes::fixed(10) };
    let spec = OperationSpec::plain(operation.name(), operation, sizes);
    workload.operations.push(OperationSpec { weight, ..spec });
}

pub(super) fn follow_reads(workload: &mut WorkloadSpec, only_after_miss: bool) {
    let operation = workload.operations.len();
    add(workload, Operation::Set(Expiry(0)), 0.0);
    workload.operations[0].follow_up = Some(FollowUp { operation, only_after_miss });
}

#[test]
fn the_chosen_share_of_hits_is_verified() {
    for share in [1.0, 0.25] {
        let change = |workload: &mut WorkloadSpec| {
            workload.verify = share;
            add(workload, Operation::MultiGet(3), 1.0);
            add(workload, Operation::Set(Expiry(0)), 0.2);
        };
        let counters = run_changed(&[PRELOAD], change, honest()).total.counters;
        let verified = counters.verified as f64 / counters.hits as f64;
        assert!((verified - share).abs() <= (1.0 - share) / 10.0, "{counters:?}");
        assert_eq!(counters.verify_failed, 0);
    }
}

#[test]
fn a_changed_cut_empty_or_huge_value_fails_and_is_named() {
    let spoil = |key: &str, value: &mut Vec<u8>| match key {
        "key:1" => value[3] ^= 1,
        "key:2" => _ = value.pop(),
        "key:3" => value.clear(),
        "key:4" => value.resize(1 << 20, 0),
        _ => {}
    };
    let sets = [
        PRELOAD,
        "workload.keys={ strategy = 'sequential' , max = 10 }",
        "experiment.requests=100",
    ];
    let run = run_changed(&sets, |it| it.verify = 1.0, cache(|life| life, spoil));
    assert_eq!((run.total.counters.verified, run.total.counters.verify_failed), (60, 40));
    let named: Vec<_> = run.error_messages.iter().map(|message| &message[..5]).collect();
    assert_eq!(named, ["key:1", "key:2", "key:3", "key:4"]);
}

#[test]
fn expiry_is_judged_with_a_second_to_spare() {
    let judged = |life: fn(u64) -> u64, writes: f64| {
        let change = |workload: &mut WorkloadSpec| {
            (workload.verify_expiry, workload.expiry) = (true, Expiry(5));
            add(workload, Operation::MultiGet(4), 1.0);
            for write in [Operation::Set(Expiry(4)), Operation::Delete, Operation::Touch(Expiry(7))]
            {
                add(workload, write, writes);
            }
        };
        let sets = [
            PRELOAD,
            PACED,
            "experiment.duration=12s",
            "traffic_groups.0.max_pending_per_connection=8",
        ];
        let run = run_changed(&sets, change, cache(life, |_, _| ()));
        let counters = run.total.counters;
        let is_warned = run.verdict.warnings.iter().any(|it| it.contains("evict"));
        assert_eq!(is_warned, counters.unexpired_misses > 0);
        (counters.expired_hits > 0, counters.unexpired_misses > 0)
    };
    for writes in [0.0, 0.1] {
        assert_eq!(judged(|life| life - SECOND, writes), (false, false));
        assert_eq!(judged(|life| life + SECOND, writes), (false, false));
        assert_eq!(judged(|life| life + 3 * SECOND, writes), (true, false));
        assert_eq!(judged(|_| SECOND, writes), (false, true));
    }
}

#[test]
fn expiry_of_too_many_keys_is_refused() {
    let mut plan = plan(&["workload.keys.n=10000000000"]);
    plan.groups[0].workload.verify_expiry = true;
    assert!(matches!(crate::run::layout::TtlTables::new(&plan), Err(Error::Usage(_))));
}

#[test]
fn each_miss_is_followed_by_a_set_outside_the_request_count() {
    let change = |workload: &mut WorkloadSpec| {
        workload.verify = 1.0;
        follow_reads(workload, true);
    };
    let run = run_changed(&["experiment.requests=2000"], change, honest());
    let (gets, sets) = (&run.operations["get"].counters, &run.operations["set"]);
    assert_eq!((gets.ok, gets.misses, gets.verified, sets.counters.ok), (2000, 100, 1900, 100));
    assert_near(sets.latency_us.max, 1000.0);
}

#[test]
fn a_follow_up_is_counted_with_its_read_at_both_ends_of_a_run() {
    let sets = ["experiment.warmup=100500us", "traffic_groups.0.max_pending_per_connection=7"];
    let run = run_changed(&sets, |it| follow_reads(it, false), honest());
    assert!(run.operations["get"].counters.ok > 3000);
    assert_eq!(run.operations["get"].counters.ok, run.operations["set"].counters.ok);
}

#[test]
fn a_follow_up_with_no_connection_left_is_unsent() {
    let mut attempts = 0;
    let server = move |sent: Sent<'_>| {
        attempts += u32::from(sent.is_connect());
        let events = match (sent.is_connect(), attempts) {
            (true, 1) => vec![Event::Connected],
            (true, _) => vec![],
            _ => vec![
                Event::Bytes(b"END\r\n".into()),
                Event::Closed(crate::engine::ConnectionError::Closed),
            ],
        };
        events.into_iter().map(|event| (sent.at + MILLISECOND, event)).collect()
    };
    let run = run_changed(&["target.transport=tcp"], |it| follow_reads(it, true), server);
    assert_eq!((run.total.counters.ok, run.operations["set"].counters.unsent), (1, 1));
}

#[test]
fn a_warm_up_does_not_cache_the_keys_that_are_measured() {
    let sequence = "workload.keys={ strategy = 'sequential', n = 500 }";
    let drifting = "workload.keys={ strategy = 'zipfian', theta = 5, n = 100_000, drift = 50 }";
    for keys in [sequence, drifting] {
        let sets = [PACED, keys, "workload.cache_aside=true", "experiment.warmup=1s"];
        let counters = run(&sets, honest()).total.counters;
        assert!(counters.hits <= 1 && counters.misses > 150, "{keys}: {counters:?}");
    }
}

#[test]
fn nor_does_one_whose_count_is_hard_to_foresee() {
    let bursty = "traffic_groups.0.policy={ type = 'gamma', shape = 0.01, total_rate = 500 }";
    let adaptive = "traffic_groups.0.policy={ type = 'adaptive', initial_rate = 100, \
                    max_rate = 1000, target_latency_us = 50000 }";
    for (policy, seed) in (1..=5).map(|seed| (bursty, seed)).chain([(adaptive, 1)]) {
        let sets = [
            policy,
            &format!("experiment.seed={seed}"),
            "workload.keys={ strategy = 'sequential', n = 100_000 }",
            "workload.cache_aside=true",
            "experiment.warmup=1s",
        ];
        let counters = run(&sets, honest()).total.counters;
        assert!(counters.hits == 0 && counters.misses > 0, "{policy}, {seed}: {counters:?}");
    }
}

#[test]
fn an_item_that_has_rightly_expired_is_no_miss_of_the_verification() {
    let server = |sent: Sent<'_>| {
        let text = if words(&sent)[0] == "set" { "STORED\r\n" } else { "END\r\n" };
        vec![(sent.at + MICROSECOND, reply(&sent, text))]
    };
    let checks =
        ["workload.verify=1", "workload.verify_expiry=true", "workload.preload=true", AT_1000];
    for (ttl, misses) in [("workload.ttl=1", 0), ("workload.ttl=60", 1000)] {
        assert_eq!(
            run(&[&checks[..], &[ttl]].concat(), server).total.counters.verify_misses,
            misses
        );
    }
}
