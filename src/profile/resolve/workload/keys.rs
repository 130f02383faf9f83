//! A set of keys, from a normalized tree.

use xgen_codec::{MAX_KEY_LEN, Protocol};

use super::dataset::Datasets;
use super::sizes;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::workload::{KeySpec, Popularity};

pub fn plan(keys: &Node, protocol: Protocol, datasets: &mut Datasets) -> Result<KeySpec> {
    let dataset =
        keys.get("file").map(|file| datasets.get(file, keys["scale"].integer())).transpose()?;
    let count = dataset.as_ref().map_or_else(|| keys["n"].integer(), |it| it.key_count());
    let mut spec = KeySpec {
        popularity: popularity(keys),
        start: keys["start"].integer(),
        is_scattered: keys.get("scatter").is_some_and(Node::flag),
        walk: keys.get("walk").map(Node::number),
        drift: keys.get("drift").map_or(0.0, Node::number),
        per_tag: keys.get("per_tag").map(Node::integer),
        lag: keys.get("lag").map_or(0, Node::integer),
        ..KeySpec::new(keys["prefix"].text(), count)
    };
    let unpadded = spec.longest();
    check(&unpadded, protocol).map_err(|cause| keys["prefix"].error(cause))?;
    if let Some(size) = keys.get("size") {
        let (mut sizes, needed) = (sizes::of_keys(size)?, unpadded.len());
        if dataset.as_ref().is_some_and(|dataset| dataset.longest_key() > 0) {
            return Err(size.error("the dataset gives the keys' lengths; remove this"));
        } else if sizes.max > MAX_KEY_LEN {
            return Err(size.error(format!(
                "a key would have {} bytes, and the limit is {MAX_KEY_LEN}; shorten it",
                sizes.max
            )));
        } else if sizes.max < needed {
            return Err(size.error(format!(
                "{} bytes cannot tell {count} keys apart after the prefix {:?}; give at least \
                 {needed}, a shorter prefix or a smaller n",
                sizes.max, spec.prefix
            )));
        }
        sizes.min = sizes.min.max(needed);
        spec.size = Some(sizes);
    }
    Ok(KeySpec { dataset, ..spec })
}

pub fn check(key: &str, protocol: Protocol) -> std::result::Result<(), String> {
    protocol.check_key(key.as_bytes()).map_err(|cause| cause.to_string())
}

fn popularity(keys: &Node) -> Popularity {
    let number = |name: &str| keys[name].number();
    match keys["strategy"].text() {
        "sequential" | "round-robin" => Popularity::Sequential,
        "random" | "uniform" => Popularity::Uniform,
        "zipfian" => Popularity::Zipf { exponent: number("theta") },
        "ycsb-zipfian" => Popularity::YcsbZipf,
        "latest" => Popularity::Latest { exponent: number("theta") },
        "gaussian" => {
            Popularity::Gaussian { mean: number("mean_pct"), std_dev: number("std_dev_pct") }
        }
        "pareto" => Popularity::Pareto { shape: number("shape") },
        "hotspot" => {
            Popularity::Hotspot { hot_keys: number("hot_keys"), hot_share: number("hot_share") }
        }
        "dataset" => Popularity::Dataset,
        other => unreachable!("the schema has no key strategy {other}"),
    }
}
