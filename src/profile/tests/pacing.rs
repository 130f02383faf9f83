use super::*;
use crate::workload::Adaptive;

fn curves(text: &str) -> Vec<Curve> {
    let curve = |pacing| match pacing {
        Pacing::Paced { rate, .. } => rate,
        _ => panic!("no curve"),
    };
    pacings(&planned(text, &sets(&[]))).into_iter().map(curve).collect()
}

const RAMP: &str = "[workload]\npattern = { type = 'ramp', start_rate = 100, end_rate = 500 }\n";

#[test]
fn every_pattern_schedules_what_it_says() {
    for (pattern, in_15_s) in [
        ("type='ramp', start_rate=0, end_rate=100", 1000.0),
        ("type='ramp', start_rate=0, end_rate=100, duration=2", 1400.0),
        ("type='spike', normal_rate=10, spike_rate=110, spike_start=1, spike_duration=2", 350.0),
        ("type='sinusoidal', min_rate=0, max_rate=200, period=30", 2454.9),
        ("type='sinusoidal', base_rate=100, amplitude=100, period=30, phase_shift=15", 545.1),
        ("type='step', steps=[{duration=5, rate=0}, {duration=1, rate=7}]", 70.0),
        ("type='sawtooth', min_rate=10, max_rate=30, period=5", 300.0),
    ] {
        let curve = &curves(&format!("[workload]\npattern = {{ {pattern} }}"))[0];
        assert!((curve.requests_before(15.0) - in_15_s).abs() < 0.2, "{pattern}");
    }
}

#[test]
fn a_varying_pattern_leaves_rates_alone_unless_all_have_one() {
    let rated = |rate| group(1, &format!("type = 'poisson', total_rate = {rate}"));
    let ramp = |from, to| Curve::ramp(from, to, 10.0);
    assert_eq!(
        curves(&[RAMP, &rated(1), &rated(3)].concat()),
        [ramp(25.0, 125.0), ramp(75.0, 375.0)]
    );
    assert_eq!(
        curves(&[RAMP, &rated(40), &group(1, "")].concat()),
        [Curve::constant(40.0), ramp(60.0, 460.0)]
    );
    assert!(
        refusal(&[RAMP, &rated(101), &group(1, "")].concat(), &sets(&[]))
            .contains("leaves nothing")
    );
}

#[test]
fn the_rate_flag_holds_over_adapting_and_over_patterns() {
    let text =
        group(5, "type = 'adaptive', initial_rate = 10, target_latency_us = 500, max_rate = 20");
    let adaptive = Some(Adaptive {
        min_rate: 1.0,
        max_rate: 200.0,
        target_latency: Duration::from_micros(500),
    });
    let expected = Pacing::Paced { rate: Curve::constant(100.0), gaps: Gaps::Even, adaptive };
    assert_eq!(pacings(&planned(&text, &sets(&[]))), [expected]);
    let own = group(1, "") + "workload.pattern = { type = 'ramp', start_rate = 1, end_rate = 2 }";
    assert_eq!(curves(&own), [Curve::ramp(1.0, 2.0, 10.0)]);
    for text in [&text, RAMP, &own, &(group(1, "") + "workload.pattern.rate = 5")] {
        assert_eq!(pacings(&planned(text, &rate_flag("7k"))), [even(7e3)], "{text}");
    }
}

#[test]
fn rates_that_cannot_be_kept_are_refused() {
    for (set, cause) in [
        ("workload.pattern={type='sawtooth',min_rate=2,max_rate=1,period=1}", "is above"),
        ("workload.pattern={type='sinusoidal',base_rate=1,amplitude=2,period=1}", "is above"),
        ("workload.pattern={type='sinusoidal',base_rate=1,max_rate=2,period=1}", "either"),
        ("workload.pattern={type='ramp',start_rate=0,end_rate=0,duration=1}", "always 0"),
        ("workload.pattern={type='ramp',start_rate=1,end_rate=0,duration=1}", "never end"),
        ("workload.pattern={type='ramp',start_rate=1,end_rate=2}", "ramp's length"),
        ("traffic_groups.0.policy={type='gamma',rate=1,shape=0}", "at least"),
        ("traffic_groups.0.policy={type='generalized-pareto',rate=1,shape=1}", "at most"),
        (
            "traffic_groups.0.policy={type='adaptive',initial_rate=1,min_rate=2,target_latency_us=1}",
            "is above",
        ),
    ] {
        let message = refusal("[experiment]\nrequests = 9", &sets(&[set]));
        assert!(message.contains(cause), "{message}");
    }
}
