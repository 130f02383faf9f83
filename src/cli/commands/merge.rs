//! `xgen merge`.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use clap::ValueHint;
use serde_json::Value;

use crate::cli::output::results;
use crate::profile;
use crate::report::{files, json};
use crate::run::Error;
use crate::stats::{Record, merge_shards};

#[derive(clap::Args)]
pub struct Args {
    /// The result JSON of each shard, or of an earlier merge
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    results: Vec<PathBuf>,

    /// Write the merged results to a file, in the format of its extension; repeatable
    #[arg(short, long = "output", value_name = "FILE", value_hint = ValueHint::FilePath)]
    outputs: Vec<PathBuf>,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let outputs: Result<Vec<_>, _> =
        args.outputs.iter().map(|it| profile::output_from_flag(it)).collect();
    let outputs = outputs.map_err(|error| Error::Usage(error.into()))?;
    results::for_each_output(&outputs, |path| {
        files::refuse_overwrite(path, &args.results, "it is one of the results being merged")?;
        files::check(path)
    })?;
    let record = merge(&args.results).map_err(Error::Usage)?;
    results::publish(&outputs, &record, true)
}

/// The profile, seed, host and key popularity are the first result's.
fn merge(paths: &[PathBuf]) -> Result<Record> {
    let mut first: Option<(String, Record)> = None;
    let mut parts = Vec::new();
    for path in paths {
        let (name, record) = (path.display().to_string(), json::read(path)?);
        if record.search.is_some() || record.sweep.is_some() {
            bail!("{name} is a search or a sweep, whose trials cannot be merged; use --mpi");
        }
        let (first_name, first) = first.get_or_insert_with(|| (name.clone(), record.clone()));
        if let Some(key) = difference(&load_of(&first.profile), &load_of(&record.profile)) {
            bail!(
                "{first_name} and {name} are of different profiles: {} differs; run every shard \
                 with the same profile and flags",
                key.join(".")
            );
        }
        parts.push((name, record.measurements));
    }
    let (_, first) = first.expect("clap requires a result");
    let measurements = merge_shards(parts).map_err(|cause| anyhow!(cause))?;
    let growth = measurements.shard_count() as f64 / first.measurements.shard_count() as f64;
    let planned_rate_per_s = first.planned_rate_per_s.map(|rate| rate * growth);
    Ok(Record { planned_rate_per_s, measurements, ..first })
}

/// A profile without what may differ from machine to machine.
fn load_of(profile: &Value) -> Value {
    let mut load = profile.clone();
    for (table, key) in [("", "output"), ("/experiment", "seed"), ("/experiment", "name")] {
        load.pointer_mut(table).and_then(Value::as_object_mut).map(|table| table.remove(key));
    }
    drop_local_details(&mut load);
    load
}

/// Replaces thread ids with their count, and file paths with their base names.
fn drop_local_details(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_local_details),
        Value::Object(entries) => {
            for (key, entry) in entries {
                match (key.as_str(), &*entry) {
                    ("threads", Value::Array(ids)) => *entry = ids.len().into(),
                    ("file", Value::String(path)) => *entry = path.rsplit('/').next().into(),
                    _ => drop_local_details(entry),
                }
            }
        }
        _ => {}
    }
}

/// The path to the first value that differs.
fn difference(one: &Value, other: &Value) -> Option<Vec<String>> {
    let under = |key: String, path: Option<Vec<String>>| Some([vec![key], path?].concat());
    match (one, other) {
        (Value::Object(these), Value::Object(those)) => (these.keys().chain(those.keys()))
            .find_map(|key| under(key.clone(), difference(&one[key], &other[key]))),
        (Value::Array(these), Value::Array(those)) => (0..these.len().max(those.len()))
            .find_map(|at| under(at.to_string(), difference(&one[at], &other[at]))),
        _ => (one != other).then(Vec::new),
    }
}
