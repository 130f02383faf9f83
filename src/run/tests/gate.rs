//! Conditions on one run, and comparisons of runs whose noise and true change are known.

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use rand_distr::{Exp1, LogNormal};

use super::*;
use crate::report::compare::{Comparison, Rule};
use crate::report::{self, Named};
use crate::stats::{Record, Trial, merge_shards};

const WIDE: &str = "traffic_groups.0.connections_per_thread=64";

/// Of every ten requests, one gets an error and three hit.
fn mixed_server() -> impl Server {
    let mut count = 0;
    move |sent: Sent<'_>| {
        let text = match (count += 1, count % 10).1 {
            0 => "SERVER_ERROR busy\r\n".into(),
            1..4 => format!("VALUE {} 0 1\r\nv\r\nEND\r\n", words(&sent)[1]),
            _ => "END\r\n".into(),
        };
        vec![(sent.at + 100 * MICROSECOND, reply(&sent, &text))]
    }
}

fn condition(text: &str) -> String {
    format!("qos.conditions={text}")
}

#[test]
fn each_condition_holds_on_one_side_of_its_figure() {
    for (met, missed) in [
        ("rate>=900", "rate>900"),
        ("errors<=10%", "errors<10%"),
        ("hits>33%", "get:hits>34%"),
        ("mean<101us", "mean<99us"),
        ("p90<101us", "p90<99us"),
        ("loss<=0", "p91<1s"),
    ] {
        let is_met = |text| run(&[AT_1000, &condition(text)], mixed_server()).qos.unwrap().met;
        assert_eq!((is_met(met), is_met(missed)), (true, false), "{met}");
    }
}

#[test]
fn an_outage_counts_as_errors_in_a_closed_loop() {
    let dying = |sent: Sent<'_>| {
        Vec::from_iter((sent.at < SECOND).then(|| (sent.at + MILLISECOND, miss(&sent))))
    };
    let qos = run(&["experiment.duration=4s", &condition("errors<1%")], dying).qos.unwrap();
    assert_near(qos.conditions[0].value, 0.75);
    assert!(!qos.met);
}

#[test]
fn shards_judge_the_whole_runs_rate_alone_and_merged() {
    let shard = |index| {
        let mut plan = plan(&[AT_1000, &condition("rate>800")]);
        plan.shard = crate::workload::Share { index, of: 2 };
        let run = run_slowly(&plan, 0, mixed_server());
        assert_near(run.qos.as_ref().unwrap().conditions[0].value, 900.0);
        (String::new(), run.into_shard(index, 2, None, 1))
    };
    assert_near(
        merge_shards(vec![shard(0), shard(1)]).unwrap().qos.unwrap().conditions[0].value,
        900.0,
    );
}

/// Runs against a server whose speed varies by 4% from one to the next, and whose times have a tail.
fn noisy_runs(slowdown: f64, random: &mut StdRng) -> Vec<Trial> {
    let one = |_| {
        let scale = slowdown * random.sample(LogNormal::new(0.0, 0.04).unwrap());
        let mut random = StdRng::from_rng(random);
        let server = move |sent: Sent<'_>| {
            let time = scale * (200e3 + 20e3 * random.sample::<f64, _>(Exp1));
            vec![(sent.at + time as u64, miss(&sent))]
        };
        Trial::of(1000.0, &run(&[AT_1000, WIDE], server))
    };
    (0..60).map(one).collect()
}

fn passes(rules: &[&str], records: [&Record; 2]) -> bool {
    let rules = Vec::from_iter(rules.iter().map(|it| Rule::parse(it).unwrap()));
    Comparison::new(&records.map(|record| Named { name: "", record }), &rules).has_passed()
}

fn any_record() -> Record {
    report::record(&plan(&[]), run(&["experiment.requests=1"], misses_after(1)))
}

#[test]
fn with_repeats_noise_seldom_fails_the_gate_and_a_fifth_more_does() {
    let mut random = StdRng::seed_from_u64(1);
    let (usual, slower, record) =
        (noisy_runs(1.0, &mut random), noisy_runs(1.2, &mut random), any_record());
    let mut failures = |rules: &[&str], later: &[Trial], repeats: usize| {
        let fails = |_: &_| {
            let [a, b] = [&usual[..], later].map(|runs| {
                let drawn = (0..repeats).map(|_| runs.choose(&mut random).unwrap().clone());
                Record { repeats: Some(drawn.collect()), ..record.clone() }
            });
            !passes(rules, [&a, &b])
        };
        (0..400).filter(fails).count() as f64 / 400.0
    };
    // Without a margin, only the test for noise stands between it and a false alarm.
    let strict = ["p50>+0%", "p99>+0%", "mean>+0%"];
    let alarms = [2, 3, 5, 10].map(|repeats| failures(&strict[1..2], &usual, repeats));
    let (of_three, of_single_runs) = (failures(&strict, &usual, 5), failures(&strict, &usual, 1));
    let found = failures(&["p99>+10%"], &slower, 5);
    println!(
        "false alarms {alarms:?}, {of_three} with three rules, {of_single_runs} without repeats; found {found}"
    );
    assert!(alarms.iter().all(|&share| share < 0.05) && of_three < 0.05 && of_single_runs > 0.4);
    assert!(found > 0.95);
}

#[test]
fn sweeps_are_compared_at_each_rate_that_both_have() {
    let sweep = |points: &[(f64, u64)]| {
        let trial = |&(rate, micros): &(f64, u64)| {
            Trial::of(rate, &run(&[AT_1000], misses_after(micros * MICROSECOND)))
        };
        Record { sweep: Some(points.iter().map(trial).collect()), ..any_record() }
    };
    let before = sweep(&[(10.0, 100), (20.0, 200)]);
    for (after, has_passed) in [
        (sweep(&[(10.0, 100), (20.0, 200), (30.0, 900)]), true),
        (sweep(&[(10.0, 150), (20.0, 200)]), false),
        (sweep(&[(30.0, 100)]), false),
    ] {
        assert_eq!(passes(&["p99>+10%"], [&before, &after]), has_passed);
    }
}

#[test]
fn a_figure_that_cannot_be_judged_does_not_pass() {
    let record = |run| report::record(&plan(&[]), run);
    let good = record(run(&[AT_1000], misses_after(MICROSECOND)));
    let silent = record(run(&[AT_1000, "target.timeout=1us"], misses_after(SECOND)));
    let mut interrupted = good.clone();
    interrupted.measurements.interrupted = true;
    assert!(passes(&["p99>+0%", "rate<-1", "errors>+0%", "p50>+1us"], [&good, &good]));
    for (rule, after) in [
        ("p99.99>+9%", &good),
        ("peak<-9%", &good),
        ("p99>+9%", &silent),
        ("p99>+9%", &interrupted),
    ] {
        assert!(!passes(&[rule], [&good, after]), "{rule}");
    }
    let failing = record(run(&[AT_1000], mixed_server()));
    assert!(!passes(&["p99>+1s"], [&good, &failing]) && passes(&["p99>+1s"], [&failing, &failing]));
    assert!(
        passes(&["errors>+10%"], [&good, &failing]) && !passes(&["errors>+9%"], [&good, &failing])
    );
}

#[test]
fn a_comparison_hides_a_secret_header() {
    let [a, b] = ["s3cret-1", "s3cret-2"].map(|secret| {
        let mut record = any_record();
        record.profile["workload"]["http"]["headers"]["X-Api-Key"] = secret.into();
        record
    });
    let results = [&a, &b].map(|record| Named { name: "", record });
    let text = report::compare::markdown(&Comparison::new(&results, &[]));
    assert!(text.contains("X-Api-Key | (hidden) | (hidden)") && !text.contains("s3cret"));
}
