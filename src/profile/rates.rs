//! The rate rules: how the groups' policies and the run's pattern give each group its pacing.

use super::error::Result;
use super::grammar::RATES;
use super::groups::connections;
use super::tree::{Node, Value};
use crate::workload::{Curve, Gaps, Pacing};

/// Each group's pacing. Groups with a rate keep it; the others share what is left of the pattern
/// by their numbers of connections.
pub fn pacings(profile: &Node, notes: &mut Vec<String>) -> Result<Vec<Pacing>> {
    let groups = profile["traffic_groups"].items();
    let claimed: f64 = groups.iter().filter_map(own_rate).sum();
    let sharing: usize = groups.iter().filter(|g| own_rate(g).is_none()).map(connections).sum();
    let mut shared = None;
    if let Some(total) = pattern_rate(profile) {
        let rest = total.number() - claimed;
        if sharing > 0 && rest < *RATES.start() {
            return Err(total.error(format!(
                "the groups with a rate take {claimed}/s, which leaves nothing of {}/s for the \
                 others; raise this rate or lower theirs",
                total.number()
            )));
        } else if sharing > 0 {
            shared = Some((rest, sharing as f64));
        } else if !about_equal(total.number(), claimed) {
            notes.push(format!(
                "every group has a rate, so the run offers their {claimed}/s and not the \
                 pattern's {}/s; --rate sets a total that always holds",
                total.number()
            ));
        }
    }
    let group_pacing = |group: &Node| {
        let share = shared.map(|(rest, all)| rest * connections(group) as f64 / all);
        pacing(&group["policy"], own_rate(group).or(share))
    };
    groups.iter().map(group_pacing).collect()
}

fn pacing(policy: &Node, rate: Option<f64>) -> Result<Pacing> {
    match (policy["type"].text(), rate) {
        (_, Some(rate)) if rate > *RATES.end() => {
            Err(policy.get("rate").unwrap_or(policy).error(format!(
                "comes to {rate}/s over the group's connections, and the limit is {:e}/s; \
                 rate is per connection, and total_rate is for the group",
                RATES.end()
            )))
        }
        ("poisson", Some(rate)) => Ok(Pacing::Paced {
            rate: Curve::constant(rate),
            gaps: Gaps::Exponential,
            adaptive: None,
        }),
        (_, Some(rate)) => {
            Ok(Pacing::Paced { rate: Curve::constant(rate), gaps: Gaps::Even, adaptive: None })
        }
        ("closed-loop", None) => Ok(Pacing::Unpaced),
        (name, None) => Err(policy["type"].error(format!(
            "{name} needs a rate; give rate (per connection), total_rate or --rate"
        ))),
    }
}

/// Makes the pattern hold even if every group has a rate, by taking those rates as weights.
pub fn scale_groups_to_pattern(profile: &mut Node, notes: &mut Vec<String>) {
    let Some(total) = pattern_rate(profile).map(Node::number) else { return };
    let groups = profile["traffic_groups"].items_mut();
    let Some(rates) = groups.iter().map(own_rate).collect::<Option<Vec<f64>>>() else { return };
    let claimed: f64 = rates.iter().sum();
    if groups.len() > 1 && !about_equal(total, claimed) {
        notes.push(format!("the groups' rates are scaled from {claimed}/s in all to {total}/s"));
    }
    for (group, rate) in groups.iter_mut().zip(rates) {
        let policy = &mut group["policy"];
        policy.remove("rate");
        policy.remove("total_rate");
        let scaled = (total * (rate / claimed)).max(*RATES.start());
        policy.fill("total_rate", Value::Number(scaled));
    }
}

fn pattern_rate(profile: &Node) -> Option<&Node> {
    profile["workload"].get("pattern")?.get("rate")
}

/// The whole group's rate, if its policy gives one.
fn own_rate(group: &Node) -> Option<f64> {
    let policy = &group["policy"];
    let from_each = policy.get("rate").map(|rate| rate.number() * connections(group) as f64);
    from_each.or(policy.get("total_rate").map(Node::number))
}

fn about_equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.max(b)
}
