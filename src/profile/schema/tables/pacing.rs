//! The keys of load patterns, and of a group's policies.

use std::time::Duration;

use super::kinds::{COUNT, MAX_DURATION, MAX_EXACT, MIN_DURATION, SHARE};
use crate::profile::schema::grammar::{Kind, Table, key};

const SPAN: Kind = Kind::Duration(MIN_DURATION, MAX_DURATION);
const OFFSET: Kind = Kind::Duration(Duration::ZERO, MAX_DURATION);
const RAMP: &[&str] = &["ramp"];
const SPIKE: &[&str] = &["spike"];
const SINE: &[&str] = &["sinusoidal"];
const CYCLIC: &[&str] = &["sinusoidal", "sawtooth"];

pub const PATTERN: Table = Table::tagged(&[
    key(
        "type",
        Kind::Choice(&["constant", "ramp", "spike", "sinusoidal", "step", "sawtooth"]),
        "How the rate changes with time.",
    )
    .or("constant"),
    key("rate", Kind::Rate, "Requests a second, over all groups.").only(&["constant"]).required(),
    key("start_rate", Kind::RateOrZero, "The rate at the start.").only(RAMP).required(),
    key("end_rate", Kind::RateOrZero, "The rate at the end of the ramp and after it.")
        .only(RAMP)
        .required(),
    key("duration", SPAN, "How long the ramp takes; the whole run if absent.").only(RAMP),
    key("base_rate", Kind::RateOrZero, "The rate outside the spike, or the sine's mean.")
        .also(&["normal_rate"])
        .only(&["spike", "sinusoidal"]),
    key("spike_rate", Kind::RateOrZero, "The rate during the spike.").only(SPIKE).required(),
    key("spike_start", OFFSET, "When the spike begins.").only(SPIKE).required(),
    key("spike_duration", SPAN, "How long the spike lasts.").only(SPIKE).required(),
    key("amplitude", Kind::RateOrZero, "How far the rate swings from base_rate.").only(SINE),
    key("min_rate", Kind::RateOrZero, "The lowest rate.").only(CYCLIC),
    key("max_rate", Kind::RateOrZero, "The highest rate.").only(CYCLIC),
    key("period", SPAN, "The length of one cycle.").only(CYCLIC).required(),
    key("phase_shift", OFFSET, "How far into its cycle the sine starts.").only(SINE),
    key("steps", Kind::List(&Kind::Table(&STEP)), "In order; the last rate continues to the end.")
        .only(&["step"])
        .required(),
]);

const STEP: Table = Table::of(&[
    key("duration", SPAN, "How long the step lasts.").required(),
    key("rate", Kind::RateOrZero, "Requests a second.").required(),
]);

const PACED: &[&str] =
    &["fixed-rate", "poisson", "uniform", "normal", "gamma", "generalized-pareto", "etc"];
const ADAPTIVE: &[&str] = &["adaptive"];

pub const POLICY: Table = Table::tagged(&[
    key(
        "type",
        Kind::Choice(&["closed-loop", "fixed-rate", "poisson", "uniform", "normal", "gamma", "generalized-pareto", "etc", "adaptive"]),
        "closed-loop sends whenever a connection is free, adaptive adjusts its rate to latency, and the others name the distribution of gaps between requests.",
    )
    .or("closed-loop"),
    key("rate", Kind::Rate, "Requests a second on each connection.").only(PACED),
    key("total_rate", Kind::Rate, "Requests a second for the whole group.").only(PACED),
    key("spread", SHARE, "How far a gap may be from the mean, as a share of it.").only(&["uniform"]).or("1"),
    key("std_dev", SHARE, "The gaps' standard deviation, as a share of their mean.").only(&["normal"]).or("0.25"),
    key("shape", Kind::Number(-10.0, 1e6), "At least 0.01 for gamma, and at most 0.9 for generalized-pareto.").only(&["gamma", "generalized-pareto"]).required(),
    key("initial_rate", Kind::Rate, "Each connection's rate at the start.").only(ADAPTIVE).required(),
    key("target_latency_us", Kind::Integer(1, 3_600_000_000), "The latency to hold, in microseconds.").only(ADAPTIVE).required(),
    key("min_rate", Kind::Rate, "Each connection's lowest rate; a hundredth of initial_rate if absent.").only(ADAPTIVE),
    key("max_rate", Kind::Rate, "Each connection's highest rate; 100 times initial_rate if absent.").only(ADAPTIVE),
]);

const UNUSED: &str = "Ignored; accepted for Xylem's profiles.";
const ANY_COUNT: Kind = Kind::Integer(0, MAX_EXACT);

pub const SAMPLING: Table = Table::tagged(&[
    key(
        "type",
        Kind::Choice(&[
            "unlimited",
            "limited",
            "none",
            "adaptive",
            "dd-sketch",
            "t-digest",
            "hdr-histogram",
        ]),
        "Ignored: every latency is recorded.",
    )
    .or("unlimited"),
    key("rate", SHARE, UNUSED).only(&["limited"]),
    key("max_samples", ANY_COUNT, UNUSED).only(&["limited", "adaptive"]),
    key("initial_rate", SHARE, UNUSED).only(ADAPTIVE),
    key("min_rate", SHARE, UNUSED).only(ADAPTIVE),
    key("max_rate", SHARE, UNUSED).only(ADAPTIVE),
    key("target_ci_width_us", Kind::Number(0.0, 1e15), UNUSED).only(ADAPTIVE),
    key("alpha", SHARE, UNUSED).only(&["dd-sketch"]),
    key("max_bins", COUNT, UNUSED).only(&["dd-sketch"]),
    key("compression", COUNT, UNUSED).only(&["t-digest"]),
    key("sigfigs", Kind::Integer(0, 5), UNUSED).only(&["hdr-histogram"]),
    key("max_value_us", COUNT, UNUSED).only(&["hdr-histogram"]),
]);
