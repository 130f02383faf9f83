//! A load pattern as a curve.

use std::f64::consts::TAU;

use crate::profile::resolve::checks::check_order;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::workload::Curve;

pub fn curve(pattern: &Node, experiment: &Node) -> Result<Curve> {
    let rate = |name: &str| pattern[name].number();
    let time = |name: &str| seconds(&pattern[name]);
    let curve = match pattern["type"].text() {
        "constant" => Curve::constant(rate("rate")),
        "ramp" => {
            let length =
                match experiment.get("duration").filter(|_| pattern.get("duration").is_none()) {
                    Some(whole_run) => whole_run,
                    None => pattern
                        .require("duration", "give the ramp's length, or experiment.duration")?,
                };
            Curve::ramp(rate("start_rate"), rate("end_rate"), seconds(length))
        }
        "spike" => {
            let base = pattern.require("base_rate", "give the rate outside the spike")?.number();
            Curve::steps(&[
                (time("spike_start"), base),
                (time("spike_duration"), rate("spike_rate")),
                (0.0, base),
            ])
        }
        "step" => {
            let step = |step: &Node| (seconds(&step["duration"]), step["rate"].number());
            Curve::steps(&pattern["steps"].items().iter().map(step).collect::<Vec<_>>())
        }
        "sawtooth" => {
            let (min, max) = bounds(pattern, "give min_rate and max_rate")?;
            Curve::sawtooth(min, max, time("period"))
        }
        "sinusoidal" => {
            let (mean, amplitude) = mean_and_amplitude(pattern)?;
            let phase = TAU * pattern.get("phase_shift").map_or(0.0, seconds) / time("period");
            Curve::sine(mean, amplitude, time("period"), phase)
        }
        other => unreachable!("the schema has no pattern {other}"),
    };
    if curve.highest() == 0.0 {
        return Err(pattern.error("its rate is always 0; raise one of its rates"));
    }
    if curve.stops_at().is_some() && experiment.get("duration").is_none() {
        return Err(pattern
            .error("ends at a rate of 0, so the run might never end; give experiment.duration"));
    }
    Ok(curve)
}

fn seconds(time: &Node) -> f64 {
    time.duration().as_secs_f64()
}

fn bounds(pattern: &Node, remedy: &str) -> Result<(f64, f64)> {
    let (min, max) = (pattern.require("min_rate", remedy)?, pattern.require("max_rate", remedy)?);
    check_order(min, max)?;
    Ok((min.number(), max.number()))
}

/// Accepts either `base_rate` and `amplitude`, or `min_rate` and `max_rate`.
fn mean_and_amplitude(pattern: &Node) -> Result<(f64, f64)> {
    const REMEDY: &str = "give either min_rate and max_rate, or base_rate and amplitude";
    let either = |a, b| pattern.get(a).or(pattern.get(b));
    match (either("base_rate", "amplitude"), either("min_rate", "max_rate")) {
        (Some(a), Some(b)) => Err(b.error(format!("cannot go with {}; {REMEDY}", a.key))),
        (Some(_), None) => {
            let mean = pattern.require("base_rate", REMEDY)?;
            let amplitude = pattern.require("amplitude", REMEDY)?;
            check_order(amplitude, mean)?;
            Ok((mean.number(), amplitude.number()))
        }
        (None, _) => {
            bounds(pattern, REMEDY).map(|(min, max)| ((min + max) / 2.0, (max - min) / 2.0))
        }
    }
}
