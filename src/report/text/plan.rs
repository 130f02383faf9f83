//! A plan in words.

use serde_json::Value;
use xgen_codec::Protocol;

use super::conclusion::{limit, subject};
use super::grid::field;
use super::workload::workload_text;
use crate::profile::units::format_duration;
use crate::profile::{GroupPlan, Placement, Plan};
use crate::report::figures::{amount, counted};
use crate::workload::scenario::{Script, Users};
use crate::workload::{Gaps, Pacing};

pub fn plan_text(plan: &Plan) -> String {
    let mut text = field("Plan", &format!("{}: {}, seed {}", plan.name, length(plan), plan.seed));
    for (index, group) in plan.groups.iter().enumerate() {
        let (shared, own) = (&plan.resolved, &plan.resolved["traffic_groups"][index]);
        let pattern = own["workload"].get("pattern").unwrap_or(&shared["workload"]["pattern"]);
        text += &group_text(group, own.get("target").unwrap_or(&shared["target"]), pattern);
    }
    if let Some(total) = plan.offered_rate().filter(|_| plan.groups.len() > 1) {
        text += &field("Total", &format!("{}/s", amount(total)));
    }
    for target in plan.qos.iter().filter(|target| target.decides) {
        let (subject, limit) = match target.latency() {
            Some(limit) => {
                (target.operation.as_deref().unwrap_or("requests"), format_duration(limit))
            }
            None => ("operations", "their limits".into()),
        };
        text += &field("QoS", &format!("{}% of {subject} within {limit}", target.percentile));
    }
    for condition in &plan.conditions {
        let subject = subject(condition.operation.as_ref(), condition.metric.name());
        text += &field("QoS", &format!("{subject} {}", limit(condition)));
    }
    for output in &plan.outputs {
        text += &field("Output", &output.path.to_string_lossy());
    }
    text.extend(plan.notes.iter().map(|note| field("Note", note)));
    text
}

pub fn length(plan: &Plan) -> String {
    let ends = [plan.duration.map(format_duration), plan.requests.map(|n| counted(n, "request"))];
    let of_trace = plan.trace().filter(|it| !it.loops).map(|_| "the whole trace".to_owned());
    let length = ends.into_iter().chain([of_trace]).flatten().collect::<Vec<_>>().join(" or ");
    if plan.warmup.is_zero() {
        return length;
    }
    format!("{length} after {} of warm-up", format_duration(plan.warmup))
}

fn group_text(group: &GroupPlan, settings: &Value, pattern: &Value) -> String {
    let tls = match settings["tls"]["insecure"] == true {
        _ if group.tls.is_none() => "",
        true => " and TLS (unverified)",
        false => " and TLS",
    };
    let transport = format!("{:?}", group.transport).to_lowercase() + tls;
    let target = format!(
        "{}: {} over {transport} to {}, timeout {}",
        group.name,
        group.protocol.name(),
        group.addresses.join(", "),
        format_duration(group.timeout)
    );
    if let Some(users) = &group.users {
        return field("Group", &target) + &users_text(group, users, pattern);
    }
    let each = if group.placement == Placement::RoundRobin { "" } else { " to each server" };
    let spare = match group.spare_connections {
        0 => String::new(),
        count => format!(" (one more on the first {count})"),
    };
    let threads = format!(
        "{:?}, each with {}{spare}{each} and up to {} in flight on a connection",
        group.threads,
        counted(group.connections_per_thread as u64, "connection"),
        counted(group.depth as u64, "request")
    );
    [
        field("Group", &target),
        placement(group).map(|it| field("  servers", &it)).unwrap_or_default(),
        connection(group, settings).map(|it| field("  streams", &it)).unwrap_or_default(),
        field("  rate", &pacing(&group.pacing, pattern)),
        group.weight.map(|it| field("  weight", &it.to_string())).unwrap_or_default(),
        field("  threads", &threads),
        (group.max_pending)
            .map(|most| field("  pending", &format!("at most {most} on a thread")))
            .unwrap_or_default(),
        workload_text(group),
    ]
    .concat()
}

fn users_text(group: &GroupPlan, users: &Users, pattern: &Value) -> String {
    let (scenario, population) = (&users.scenario, counted(users.population, "user"));
    let presence = match group.pacing {
        Pacing::Unpaced => {
            format!("{population}, appearing over {}", format_duration(scenario.ramp_up))
        }
        _ => {
            format!("arriving at {}; at most {population} at once", pacing(&group.pacing, pattern))
        }
    };
    let line = [
        users.bandwidth.map(|bytes| format!("{} Mbit/s each", amount(bytes * 8.0 / 1e6))),
        users.local_address.map(|address| format!("from {address}")),
    ];
    let line = line.into_iter().flatten().reduce(|all, part| format!("{all}, {part}"));
    let activity = match scenario.script {
        Script::Mix { .. } => scenario.rows.join(", "),
        Script::Logs(_) => format!("replay {}", scenario.rows.join(", ")),
        Script::Video { chunk, .. } => format!(
            "watch videos at up to {}, in chunks of {}",
            users.quality.name(),
            format_duration(chunk)
        ),
    };
    [
        field("  users", &presence),
        line.map(|it| field("  line", &it)).unwrap_or_default(),
        field("  threads", &format!("{:?}", group.threads)),
        field("  scenario", &activity),
    ]
    .concat()
}

fn placement(group: &GroupPlan) -> Option<String> {
    let servers = group.addresses.len();
    (servers > 1 || group.cluster.is_some()).then(|| match group.placement {
        Placement::Ketama => "by consistent hashing of the key".to_owned(),
        Placement::Cluster if group.cluster.iter().any(|it| it.read_replicas) => {
            "seeds of a cluster, whose replicas take the reads".to_owned()
        }
        Placement::Cluster => "seeds of a cluster".to_owned(),
        Placement::RoundRobin => "connections are dealt among them".to_owned(),
        Placement::Shard => "sharded by key".to_owned(),
        Placement::Replicated { writers } => {
            format!(
                "replicated: a key is written to one of the first {writers}, and read from another"
            )
        }
        Placement::Mirror { writers } if writers == servers => {
            "mirrored: writes go to all, and reads take turns".to_owned()
        }
        Placement::Mirror { writers } => format!(
            "mirrored: writes go to the first {writers}, and reads to the other {}",
            servers - writers
        ),
    })
}

fn pacing(pacing: &Pacing, pattern: &Value) -> String {
    let (rate, gaps, adaptive) = match pacing {
        Pacing::Unpaced => return "as fast as replies come".to_owned(),
        Pacing::Recorded { speed: 1.0 } => return "the trace's own".to_owned(),
        Pacing::Recorded { speed } => return format!("{speed} times the trace's own"),
        Pacing::Paced { rate, gaps, adaptive } => (rate, gaps, adaptive),
    };
    let between = |low, high| format!("between {}/s and {}/s", amount(low), amount(high));
    let start = amount(rate.initial());
    let rate = match adaptive {
        Some(it) => format!(
            "{start}/s at first, adapting {} to hold a latency of {}",
            between(it.min_rate, it.max_rate),
            format_duration(it.target_latency)
        ),
        None if rate.as_constant().is_some() => format!("{start}/s"),
        None => format!(
            "{start}/s at first, {} {}",
            pattern_text(pattern),
            between(rate.lowest(), rate.highest())
        ),
    };
    let gaps = match *gaps {
        Gaps::Even => "evenly spaced".to_owned(),
        Gaps::Exponential => "Poisson".to_owned(),
        Gaps::Uniform { spread } => format!("gaps uniform within {spread} of their mean"),
        Gaps::Normal { std_dev } => {
            format!("gaps normal with a deviation of {std_dev} of their mean")
        }
        Gaps::Gamma { shape } => format!("gaps gamma {shape}"),
        Gaps::GeneralizedPareto { shape } => format!("gaps generalized Pareto {shape}"),
    };
    format!("{rate}, {gaps}")
}

fn pattern_text(pattern: &Value) -> String {
    let text = |key: &str| pattern[key].as_str().unwrap_or_default();
    match text("type") {
        "ramp" => format!("a ramp over {}", pattern["duration"].as_str().unwrap_or("the run")),
        "spike" => format!("a spike of {} at {}", text("spike_duration"), text("spike_start")),
        "sinusoidal" => format!("a sine of period {}", text("period")),
        "sawtooth" => format!("a sawtooth of period {}", text("period")),
        _ => "steps".to_owned(),
    }
}

/// What is special about the group's connections. `settings` has no password.
fn connection(group: &GroupPlan, settings: &Value) -> Option<String> {
    let redis = |key: &str| settings.get(key).filter(|_| group.protocol == Protocol::Redis);
    let parts = [
        redis("resp").map(|version| format!("RESP{version}")),
        settings
            .get("username")
            .filter(|_| !group.greeting.is_empty())
            .map(|user| format!("user {user}")),
        redis("database").map(|number| format!("database {number}")),
        group.reconnect_every.map(|every| format!("replaced after {}", counted(every, "request"))),
    ];
    parts.into_iter().flatten().reduce(|all, part| format!("{all}, {part}"))
}
