//! Latency targets, from a settled tree.

use super::GroupPlan;
use super::error::Result;
use super::tree::Node;
use crate::stats::Target;

pub fn plan(profile: &Node, groups: &[GroupPlan]) -> Result<Vec<Target>> {
    let Some(qos) = profile.get("qos") else { return Ok(Vec::new()) };
    let target = |operation, table: &Node, latency: &Node| Target {
        operation,
        percentile: table.get("percentile").unwrap_or(&qos["percentile"]).number(),
        latency_us: latency.duration().as_nanos() as f64 / 1e3,
    };
    let fraction = Some(&qos["percentile"]).filter(|percentile| percentile.number() < 1.0);
    if let Some(percentile) = fraction {
        return Err(percentile.error("is in percent; write 99 rather than 0.99"));
    }
    let mut targets = Vec::from_iter(qos.get("latency").map(|latency| target(None, qos, latency)));
    let mut names: Vec<_> = groups.iter().flat_map(GroupPlan::operation_names).collect();
    names.sort_unstable();
    names.dedup();
    for (name, table) in qos.get("operations").map(Node::entries).unwrap_or_default() {
        if !names.contains(&name.as_str()) {
            return Err(table
                .error(format!("no operation has this name; the run has {}", names.join(", "))));
        }
        targets.push(target(Some(name.clone()), table, &table["latency"]));
    }
    if targets.is_empty() {
        return Err(qos.error("sets no target; give a latency, such as \"1ms\""));
    }
    Ok(targets)
}
