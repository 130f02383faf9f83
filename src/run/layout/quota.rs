//! How a run's request count is shared among its groups and their pools.

use super::assignment::PoolAssignment;
use crate::profile::{GroupPlan, Plan};
use crate::workload::Pacing;

/// A schedule that has not made the count by then never will.
const HORIZON_S: f64 = 1e9;

/// An assignment's part of the count, if the run has one.
pub fn quota(plan: &Plan, assignment: &PoolAssignment) -> Option<u64> {
    let (group, quotas) = (&plan.groups[assignment.group], of_groups(plan)?);
    let Some(own) = group.users.as_ref().filter(|_| group.pacing == Pacing::Unpaced) else {
        return Some(assignment.portion.of_count(quotas[assignment.group]));
    };
    // A fixed population's sessions are dealt among its users, so that none go to a pool without any.
    let classes =
        plan.groups.iter().zip(quotas).filter_map(|(it, quota)| Some((it.users.as_ref()?, quota)));
    let sessions: u64 = classes.clone().map(|(_, quota)| quota).sum();
    let all: u64 = classes.map(|(users, _)| users.population).sum();
    let spare_before = |user: u64| sessions % all * user / all;
    let with_one_more =
        spare_before(own.first_number + own.population) - spare_before(own.first_number);
    Some(
        assignment.share.part_of(own.population) * (sessions / all)
            + assignment.share.part_of(with_one_more),
    )
}

/// Each group's part: by schedule if all groups have one, else by weight or connections.
fn of_groups(plan: &Plan) -> Option<Vec<u64>> {
    let requests = plan.requests?;
    let weight = |group: &GroupPlan| group.weight.unwrap_or(group.connections() as f64);
    let weights = time_for_count(plan)
        .and_then(|time| scheduled_by(plan, time))
        .unwrap_or_else(|| plan.groups.iter().map(weight).collect());
    let total = weights.iter().sum::<f64>();
    let before = |index: usize| match &weights[..index] {
        all if all.len() == weights.len() => requests,
        some => {
            ((requests as f64 * (some.iter().sum::<f64>() / total)).round() as u64).min(requests)
        }
    };
    Some((0..weights.len()).map(|index| before(index + 1) - before(index)).collect())
}

/// The seconds in which the schedules make the count, or all that they can, if every group has one.
fn time_for_count(plan: &Plan) -> Option<f64> {
    let requests = (plan.requests? as f64).min(scheduled_by(plan, HORIZON_S)?.iter().sum());
    let (mut early, mut late) = (0.0, HORIZON_S);
    for _ in 0..64 {
        let middle = (early + late) / 2.0;
        let is_short = scheduled_by(plan, middle)?.iter().sum::<f64>() < requests;
        if is_short { early = middle } else { late = middle }
    }
    Some(late)
}

fn scheduled_by(plan: &Plan, time: f64) -> Option<Vec<f64>> {
    let scheduled = |group: &GroupPlan| match &group.pacing {
        Pacing::Paced { rate, .. } => Some(rate.requests_before(time)),
        Pacing::Unpaced | Pacing::Recorded { .. } => None,
    };
    plan.groups.iter().map(scheduled).collect()
}
