//! The keys of a distribution of lengths.

use super::kinds::WEIGHT;
use crate::profile::schema::grammar::{Kind, Table, key};

pub const MAX_VALUE_LEN: u64 = 1 << 30;
const BYTES: Kind = Kind::Bytes(0, MAX_VALUE_LEN);
const SPREAD: Kind = Kind::Number(0.0, MAX_VALUE_LEN as f64);
const BOUNDED: &[&str] = &["uniform", "normal", "log-normal", "gev", "generalized-pareto", "etc"];
const TAILED: &[&str] = &["gev", "generalized-pareto"];

/// The table of a size distribution, extended by the given strategies and keys.
macro_rules! sizes {
    ([$($strategy:literal),*], [$($key:expr),* $(,)?]) => {
        Table::tagged(&[
            key(
                "strategy",
                Kind::Choice(&[
                    "fixed", "uniform", "normal", "ranges", "log-normal", "gev",
                    "generalized-pareto", "etc", $($strategy),*
                ]),
                "How lengths are chosen; etc is Facebook's ETC pool.",
            )
            .also(&["distribution"])
            .or("fixed"),
            key("size", BYTES, "The fixed length.").only(&["fixed"]).required(),
            key("min", BYTES, "Shorter lengths are raised to this.").only(BOUNDED),
            key("max", BYTES, "Longer lengths are cut to this.").only(BOUNDED),
            key("mean", SPREAD, "The mean length.").only(&["normal"]).required(),
            key("std_dev", SPREAD, "The standard deviation.").only(&["normal"]).required(),
            key("mu", Kind::Number(-20.0, 21.0), "The mean of the length's natural logarithm.")
                .only(&["log-normal"])
                .required(),
            key("sigma", Kind::Number(0.0, 20.0), "The standard deviation of that logarithm.")
                .only(&["log-normal"])
                .required(),
            key("location", Kind::Number(-1e9, 1e9), "In bytes.").only(TAILED).or("0"),
            key("scale", Kind::Number(1e-6, 1e9), "In bytes.").only(TAILED).required(),
            key("shape", Kind::Number(-10.0, 10.0), "A larger shape gives a heavier tail.")
                .only(TAILED)
                .required(),
            key("ranges", Kind::List(&Kind::Table(&RANGE)), "Uniform ranges, chosen by weight.")
                .only(&["ranges"])
                .required(),
            $($key),*
        ])
        .shorthand("size")
    };
}

pub const SIZES: Table = sizes!([], []);

pub const VALUE_SIZE: Table = sizes!(
    ["per_command"],
    [
        key("default", Kind::Table(&SIZES), "For the operations that commands leaves out.")
            .only(&["per_command"])
            .or("64"),
        key("commands", Kind::Map(&Kind::Table(&SIZES)), "Sizes by the operation's name.")
            .only(&["per_command"])
            .or("{}"),
    ]
);

const RANGE: Table = Table::of(&[
    key("min", BYTES, "The shortest length.").required(),
    key("max", BYTES, "The longest length.").required(),
    key("weight", WEIGHT, "Its share, relative to the other weights.").or("1"),
]);
