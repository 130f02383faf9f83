//! Distributions of lengths, from a normalized tree.

use xgen_codec::MAX_KEY_LEN;

use crate::profile::resolve::checks::check_order;
use crate::profile::schema::tables::{MAX_VALUE_LEN, OPERATION};
use crate::profile::syntax::error::Result;
use crate::profile::syntax::names::{nearest, same_name};
use crate::profile::syntax::tree::Node;
use crate::workload::{ETC_KEYS, SizeRange, SizeShape, Sizes, Tail};

/// The default `max` of a long-tailed distribution. Such a value and its key fit one memcached
/// item.
const DEFAULT_MAX_VALUE_LEN: usize = 1_000_000;
/// The default `max` of a normal distribution, in standard deviations above its mean.
const NORMAL_CUTOFF: f64 = 6.0;
/// The HTTP methods that are not also operation names.
const HTTP_METHODS: [&str; 3] = ["post", "head", "patch"];

pub fn of_keys(table: &Node) -> Result<Sizes> {
    sizes(table, ETC_KEYS, MAX_KEY_LEN, MAX_KEY_LEN)
}

pub fn of_values(table: &Node) -> Result<Sizes> {
    sizes(table, SizeShape::EtcValues, DEFAULT_MAX_VALUE_LEN, MAX_VALUE_LEN as usize)
}

/// The size table of the first of `operations` that has one, or else the default table.
pub fn value_table<'a>(workload: &'a Node, operations: &[&str]) -> &'a Node {
    let table = &workload["value_size"];
    let Some(commands) = table.get("commands") else { return table };
    operations.iter().find_map(|name| commands.find(name)).unwrap_or(&table["default"])
}

/// Checks every table of `workload.value_size`, used or not.
pub fn check_values(table: &Node) -> Result<()> {
    let Some(commands) = table.get("commands") else { return of_values(table).map(drop) };
    let known = [&OPERATION.choices()[..], &HTTP_METHODS].concat();
    for (name, sizes) in commands.entries() {
        if !known.iter().any(|known| same_name(known, name)) {
            let nearest = nearest(name, known).unwrap_or_default();
            return Err(sizes.error(format!("not an operation; did you mean `{nearest}`?")));
        }
        of_values(sizes)?;
    }
    of_values(&table["default"]).map(drop)
}

/// Without a `max`, a long-tailed distribution ends at `usual_max`, and a normal one at
/// `normal_max` or earlier.
fn sizes(table: &Node, etc: SizeShape, usual_max: usize, normal_max: usize) -> Result<Sizes> {
    let number = |name: &str| table[name].number();
    let tail =
        || Tail { location: number("location"), scale: number("scale"), shape: number("shape") };
    let (shape, max) = match table["strategy"].text() {
        "fixed" => return Ok(Sizes::fixed(table["size"].size())),
        "ranges" => return ranges(table["ranges"].items()),
        "uniform" => {
            table.require("min", "give the shortest length")?;
            (SizeShape::Uniform, table.require("max", "give the longest length")?.size())
        }
        "normal" => {
            let (mean, std_dev) = (number("mean"), number("std_dev"));
            let reach = (mean + NORMAL_CUTOFF * std_dev).ceil() as usize;
            (SizeShape::Normal { mean, std_dev }, reach.min(normal_max))
        }
        "log-normal" => {
            (SizeShape::LogNormal { mu: number("mu"), sigma: number("sigma") }, usual_max)
        }
        "gev" => (SizeShape::Gev(tail()), usual_max),
        "generalized-pareto" => (SizeShape::GeneralizedPareto(tail()), usual_max),
        "etc" => (etc, usual_max),
        other => unreachable!("the schema has no distribution {other}"),
    };
    if let (Some(min), Some(max)) = (table.get("min"), table.get("max")) {
        check_order(min, max)?;
    }
    let min = table.get("min").map_or(0, Node::size);
    Ok(Sizes { shape, min, max: table.get("max").map_or(max.max(min), Node::size) })
}

fn ranges(items: &[Node]) -> Result<Sizes> {
    items.iter().try_for_each(|range| check_order(&range["min"], &range["max"]))?;
    let range = |it: &Node| SizeRange {
        min: it["min"].size(),
        max: it["max"].size(),
        weight: it["weight"].number(),
    };
    let ranges: Vec<_> = items.iter().map(range).filter(|range| range.weight > 0.0).collect();
    let bounds = ranges.iter().map(|it| it.min).min().zip(ranges.iter().map(|it| it.max).max());
    let (min, max) = bounds.ok_or_else(|| {
        items[0]["weight"].error("the weights sum to 0; make one of them positive")
    })?;
    Ok(Sizes { shape: SizeShape::Ranges(ranges), min, max })
}
