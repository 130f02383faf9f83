//! A group's workload in words.

use std::time::Duration;

use xgen_codec::{Expiry, Operation};

use super::grid::field;
use crate::profile::units::format_duration;
use crate::profile::{GroupPlan, ttl_of};
use crate::report::figures::{count, counted, percent};
use crate::workload::{
    Content, KeySpec, OperationSpec, Popularity, SizeShape, Sizes, Tail, WorkloadSpec,
};

pub fn workload_text(group: &GroupPlan) -> String {
    if let Some(trace) = &group.trace {
        let options = [
            (trace.loops, ", in a loop"),
            (trace.catalog.is_cache_aside, "; a miss is followed by a set"),
        ];
        let options = String::from_iter(options.iter().filter(|it| it.0).map(|it| it.1));
        return field(
            "  trace",
            &format!("{}, in the {} format{options}", trace.path.display(), trace.format.name()),
        );
    }
    let workload = &group.workload;
    let mut preload = match group.preload {
        None => String::new(),
        Some(transport) if transport == group.transport => ", preloaded".to_owned(),
        Some(_) => ", preloaded over tcp".to_owned(),
    };
    if let (Some(_), Expiry(ttl @ 1..)) = (group.preload, workload.expiry) {
        preload += &format!(" with ttl {ttl}s");
    }
    let values = match workload.keys.dataset() {
        Some(dataset) => format!("the dataset's sizes, up to {}", bytes(dataset.max_value_len())),
        None => sizes(&workload.value_size),
    };
    let content = if workload.content == Content::Zeros { ", all zeros" } else { "" };
    let keys = group.sends_keys().then(|| format!("{}{preload}", keys(&workload.keys)));
    let values = group.sends_values().then(|| format!("; values of {values}{content}"));
    let checks = [
        (workload.verify > 0.0)
            .then(|| format!("the values of {} of hits", percent(Some(workload.verify)))),
        workload.verify_expiry.then(|| "expiry".to_owned()),
    ];
    let checks = checks.into_iter().flatten().reduce(|a, b| format!("{a}, and {b}"));
    [
        keys.map(|it| field("  keys", &it)).unwrap_or_default(),
        field("  mix", &(mix(workload) + &values.unwrap_or_default())),
        checks.map(|it| field("  verify", &it)).unwrap_or_default(),
    ]
    .concat()
}

fn keys(keys: &KeySpec) -> String {
    let share = |share| percent(Some(share));
    let popularity = match keys.popularity {
        Popularity::Sequential => "in order".to_owned(),
        Popularity::Uniform => "uniform".to_owned(),
        Popularity::Zipf { exponent } => format!("Zipf {exponent}"),
        Popularity::YcsbZipf => "by YCSB's hashed Zipf".to_owned(),
        Popularity::Latest { exponent } => format!("latest first by Zipf {exponent}"),
        Popularity::Gaussian { mean, std_dev } => {
            format!("Gaussian around {} with a deviation of {}", share(mean), share(std_dev))
        }
        Popularity::Pareto { shape } => format!("Pareto {shape}"),
        Popularity::Hotspot { hot_keys, hot_share } => {
            format!("{} of requests on {} of them", share(hot_share), share(hot_keys))
        }
        Popularity::Dataset => "by the dataset's popularity".to_owned(),
    };
    let varying = keys.size.as_ref().filter(|size| size.as_fixed().is_none());
    let shown = KeySpec {
        size: keys.size.clone().filter(|_| varying.is_none()),
        dataset: None,
        ..keys.clone()
    };
    let first = KeySpec { count: 1, ..shown.clone() }.longest();
    let parts = [
        Some(format!("{} from {first} to {}, {popularity}", count(keys.count), shown.longest())),
        keys.is_scattered.then(|| "scattered".to_owned()),
        keys.walk.map(|scale| format!("on a walk with steps of {scale}")),
        (keys.drift > 0.0).then(|| format!("drifting by {} a request", keys.drift)),
        varying.map(|size| format!("padded to {}", sizes(size))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn bytes(length: usize) -> String {
    counted(length as u64, "byte")
}

fn sizes(sizes: &Sizes) -> String {
    let tail = |name, it: &Tail| {
        format!("{name} at {} with scale {} and shape {}", it.location, it.scale, it.shape)
    };
    let shape = match &sizes.shape {
        _ if sizes.as_fixed().is_some() => return bytes(sizes.max),
        SizeShape::Uniform => "uniform".to_owned(),
        SizeShape::Ranges(ranges) => counted(ranges.len() as u64, "range"),
        SizeShape::Normal { mean, std_dev } => {
            format!("normal around {mean} with a deviation of {std_dev}")
        }
        SizeShape::LogNormal { mu, sigma } => format!("log-normal with mu {mu} and sigma {sigma}"),
        SizeShape::Gev(it) => tail("GEV", it),
        SizeShape::GeneralizedPareto(it) => tail("generalized Pareto", it),
        SizeShape::EtcValues => "Facebook's ETC".to_owned(),
    };
    format!("{} to {} ({shape})", count(sizes.min as u64), bytes(sizes.max))
}

fn mix(workload: &WorkloadSpec) -> String {
    let total: f64 = workload.operations.iter().map(|spec| spec.weight).sum();
    let parts = workload.operations.iter().filter(|spec| spec.weight > 0.0).map(|spec| {
        let mut text =
            format!("{} {}", percent(Some(spec.weight / total)), operation(spec, workload));
        if let Some(own) = &spec.keys {
            text += &format!(" on its own keys ({})", keys(own));
        }
        if spec.outside > 0.0 {
            let kind = if spec.is_read() { "absent" } else { "new" };
            text += &format!(" ({} on {kind} keys)", percent(Some(spec.outside)));
        }
        if let Some(next) = spec.follow_up {
            let when = if next.only_after_miss { "after a miss" } else { "then" };
            text += &format!(
                " and {when} {}",
                operation(&workload.operations[next.operation], workload)
            );
        }
        text
    });
    parts.collect::<Vec<_>>().join(", ")
}

fn operation(spec: &OperationSpec, workload: &WorkloadSpec) -> String {
    let detail = match spec.operation {
        Operation::MultiGet(keys) => format!(" of {keys}"),
        Operation::PutColumns(columns) => format!(" to {columns} columns"),
        Operation::ScanColumns { count, ref columns } => {
            format!(" of {count}, columns {columns:?}")
        }
        Operation::Scan(keys) => format!(" of {keys}"),
        Operation::Wait { replicas, timeout_ms } => {
            format!(" for {} with timeout_ms {timeout_ms}", counted(replicas.into(), "replica"))
        }
        Operation::Custom(ref template) => format!(" {template:?}"),
        Operation::Commands(ref commands) => format!(" {:?}", commands.join("; ")),
        Operation::Http(ref request) if request.path == spec.name => String::new(),
        Operation::Http(ref request) => format!(" {}", request.path),
        Operation::Echo { delay_us: micros @ 1.. } => {
            format!(" after {}", format_duration(Duration::from_micros(micros)))
        }
        ref other => ttl_of(other).map(|ttl| format!(" with ttl {ttl}s")).unwrap_or_default(),
    };
    let has_own_sizes = spec.value_size != workload.value_size
        && !spec.is_read()
        && workload.keys_of(spec).dataset.is_none();
    let values = if has_own_sizes {
        format!(" (values of {})", sizes(&spec.value_size))
    } else {
        String::new()
    };
    format!("{}{detail}{values}", spec.name)
}
