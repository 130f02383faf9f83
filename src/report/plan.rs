//! A plan in words.

use std::time::Duration;

use xgen_codec::{Expiry, Operation, Protocol};

use super::figures::{amount, count, counted, percent};
use super::grid::field;
use crate::profile::spelling::spell_duration;
use crate::profile::{GroupPlan, Plan};
use crate::workload::{Gaps, KeySpec, OperationSpec, Pacing, Popularity};

pub fn plan_text(plan: &Plan) -> String {
    let mut text = field("Plan", &format!("{}: {}, seed {}", plan.name, length(plan), plan.seed));
    for group in &plan.groups {
        text += &group_text(group, &plan.resolved["target"]);
    }
    if let Some(total) = offered_rate(plan).filter(|_| plan.groups.len() > 1) {
        text += &field("Total", &format!("{}/s", amount(total)));
    }
    for output in &plan.outputs {
        text += &field("Output", &output.path.to_string_lossy());
    }
    text.extend(plan.notes.iter().map(|note| field("Note", note)));
    text
}

/// The whole run's rate, if every group is paced.
pub fn offered_rate(plan: &Plan) -> Option<f64> {
    let rate = |group: &GroupPlan| match &group.pacing {
        Pacing::Paced { rate, adaptive: None, .. } => rate.as_constant(),
        _ => None,
    };
    plan.groups.iter().map(rate).sum()
}

fn length(plan: &Plan) -> String {
    let ends = [plan.duration.map(spell_duration), plan.requests.map(|n| counted(n, "request"))];
    let length = ends.into_iter().flatten().collect::<Vec<_>>().join(" or ");
    if plan.warmup.is_zero() {
        return length;
    }
    format!("{length} after {} of warm-up", spell_duration(plan.warmup))
}

fn group_text(group: &GroupPlan, settings: &serde_json::Value) -> String {
    let transport = format!("{:?}", group.transport).to_lowercase();
    let target = format!(
        "{}: {} over {transport} to {}, timeout {}",
        group.name,
        group.protocol.name(),
        group.addresses.join(", "),
        spell_duration(group.timeout)
    );
    let rate = match &group.pacing {
        Pacing::Unpaced => "as fast as replies come".to_owned(),
        Pacing::Paced { rate, gaps: Gaps::Even, .. } => {
            format!("{}/s, evenly spaced", amount(rate.initial()))
        }
        Pacing::Paced { rate, .. } => format!("{}/s, Poisson", amount(rate.initial())),
    };
    let threads = format!(
        "{:?}, each with {} and up to {} in flight on a connection",
        group.threads,
        counted(group.connections_per_thread as u64, "connection"),
        counted(group.depth as u64, "request")
    );
    let workload = &group.workload;
    let preload = if group.preload.is_some() { ", preloaded" } else { "" };
    let values = counted(workload.value_size.max as u64, "byte");
    [
        field("Group", &target),
        connection(group, settings).map(|it| field("  streams", &it)).unwrap_or_default(),
        field("  rate", &rate),
        field("  threads", &threads),
        field("  keys", &format!("{}{preload}", keys(&workload.keys))),
        field("  mix", &format!("{}; values of {values}", mix(&workload.operations))),
    ]
    .concat()
}

/// What is special about the group's connections. `settings` has no password.
fn connection(group: &GroupPlan, settings: &serde_json::Value) -> Option<String> {
    let redis = |key: &str| settings.get(key).filter(|_| group.protocol == Protocol::Redis);
    let parts = [
        redis("resp").map(|version| format!("RESP{version}")),
        redis("username").map(|user| format!("user {user}")),
        redis("database").map(|number| format!("database {number}")),
        group.reconnect_every.map(|every| format!("replaced after {}", counted(every, "request"))),
    ];
    parts.into_iter().flatten().reduce(|all, part| format!("{all}, {part}"))
}

fn keys(keys: &KeySpec) -> String {
    let popularity = match keys.popularity {
        Popularity::Sequential => "in order".to_owned(),
        Popularity::Uniform => "uniform".to_owned(),
        Popularity::Zipf { exponent } => format!("Zipf {exponent}"),
        ref other => format!("{other:?}"),
    };
    let first = KeySpec { count: 1, ..keys.clone() }.longest();
    format!("{} from {first} to {}, {popularity}", count(keys.count), keys.longest())
}

fn mix(operations: &[OperationSpec]) -> String {
    let total: f64 = operations.iter().map(|spec| spec.weight).sum();
    let parts = operations.iter().map(|spec| {
        let detail = match spec.operation {
            Operation::MultiGet(keys) => format!(" of {keys}"),
            Operation::Scan(keys) => format!(" of {keys}"),
            Operation::Wait { replicas, timeout_ms } => {
                format!(" for {} with timeout_ms {timeout_ms}", counted(replicas.into(), "replica"))
            }
            Operation::Custom(ref template) => format!(" {template:?}"),
            Operation::Http(ref request) => format!(" {}", request.path),
            Operation::Echo { delay_us: micros @ 1.. } => {
                format!(" after {}", spell_duration(Duration::from_micros(micros)))
            }
            Operation::Set(Expiry(ttl @ 1..))
            | Operation::SetEx(Expiry(ttl))
            | Operation::Add(Expiry(ttl @ 1..))
            | Operation::Replace(Expiry(ttl @ 1..))
            | Operation::Touch(Expiry(ttl @ 1..)) => format!(" with ttl {ttl}s"),
            _ => String::new(),
        };
        format!("{} {}{detail}", percent(Some(spec.weight / total)), spec.name)
    });
    parts.collect::<Vec<_>>().join(", ")
}
