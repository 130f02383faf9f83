//! Latency goals, from a normalized tree.

use crate::profile::GroupPlan;
use crate::profile::condition::{self, Goal};
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::stats::{Condition, LatencyGoal, Metric};
use crate::workload::scenario::Scenario;

pub fn plan(profile: &Node, groups: &[GroupPlan]) -> Result<(Vec<LatencyGoal>, Vec<Condition>)> {
    let stated = profile.get("qos").map(|qos| stated(qos, groups)).transpose()?;
    let (mut targets, conditions) = stated.unwrap_or_default();
    if let Some(users) = groups.iter().find_map(|group| group.users.as_ref()) {
        targets.extend(own_limits(&users.scenario, percent(&profile["scenario"]["percentile"])?));
    }
    Ok((targets, conditions))
}

/// One goal over all operations, which decides pass or fail, and one for each operation, which is
/// only reported.
fn own_limits(scenario: &Scenario, percentile: f64) -> Vec<LatencyGoal> {
    let each = scenario.rows.iter().cloned().map(Some);
    let target = |operation: Option<String>| LatencyGoal {
        decides: operation.is_none(),
        operation,
        percentile,
        latency_us: None,
    };
    [None].into_iter().chain(each).map(target).collect()
}

fn percent(node: &Node) -> Result<f64> {
    Some(node.number())
        .filter(|&it| it >= 1.0)
        .ok_or_else(|| node.error("is in percent; write 99 rather than 0.99"))
}

fn stated(qos: &Node, groups: &[GroupPlan]) -> Result<(Vec<LatencyGoal>, Vec<Condition>)> {
    let target = |operation, table: &Node, latency: &Node| {
        let percentile = percent(table.get("percentile").unwrap_or(&qos["percentile"]))?;
        let latency_us = Some(latency.duration().as_nanos() as f64 / 1e3);
        Ok(LatencyGoal { operation, percentile, latency_us, decides: true })
    };
    let mut targets =
        Vec::from_iter(qos.get("latency").map(|it| target(None, qos, it)).transpose()?);
    let mut names: Vec<_> = groups.iter().flat_map(GroupPlan::operation_names).collect();
    names.sort_unstable();
    names.dedup();
    let check_name =
        |name: &str, source: &Node| match names.contains(&name) {
            true => Ok(()),
            false => Err(source
                .error(format!("no operation has this name; the run has {}", names.join(", ")))),
        };
    for (name, table) in qos.get("operations").map(Node::entries).unwrap_or_default() {
        check_name(name, table)?;
        targets.push(target(Some(name.clone()), table, &table["latency"])?);
    }
    let mut conditions = Vec::new();
    for text in qos.get("conditions").map(Node::items).unwrap_or_default() {
        let goal = condition::goal(text.text()).map_err(|cause| text.error(cause))?;
        goal.operation().map_or(Ok(()), |name| check_name(name, text))?;
        match goal {
            Goal::Latency(target) => targets.push(target),
            Goal::Other(it)
                if it.metric == Metric::Hits && !groups.iter().any(GroupPlan::reads) =>
            {
                return Err(
                    text.error("no request reads a key, so there are no hits; leave it out")
                );
            }
            Goal::Other(condition) => conditions.push(condition),
        }
    }
    if targets.is_empty() && conditions.is_empty() {
        return Err(qos.error("sets no goal; give a latency, such as \"1ms\""));
    }
    Ok((targets, conditions))
}
