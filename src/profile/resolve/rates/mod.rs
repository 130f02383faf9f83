//! The rate rules: how the groups' policies and the run's pattern give each group its pacing.

mod pattern;

use std::time::Duration;

use super::checks::check_order;
use super::scope::{Scope, scopes};
use crate::profile::schema::grammar::RATES;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::{Node, Value};
use crate::workload::{Adaptive, Curve, ETC_GAP_SHAPE, Gaps, Pacing};
use pattern::curve;

/// Without explicit bounds, an adaptive rate stays within this factor of its initial rate.
const ADAPTIVE_RANGE: f64 = 100.0;
/// Beyond these shapes nearly all gaps are close to zero, and no run is long enough to reach the
/// mean rate.
const MIN_GAMMA_SHAPE: f64 = 0.01;
const MAX_PARETO_SHAPE: f64 = 0.9;

pub fn pacings(profile: &Node, notes: &mut Vec<String>) -> Result<Vec<Pacing>> {
    let (groups, experiment) = (scopes(profile), &profile["experiment"]);
    let mut rates =
        groups.iter().map(|&it| own_curve(it, experiment)).collect::<Result<Vec<_>>>()?;
    let mut may_adapt = true;
    if let Some(pattern) = profile["workload"].get("pattern") {
        let total = curve(pattern, experiment)?;
        may_adapt = total.as_constant().is_some() || rates.contains(&None);
        divide(pattern, &total, &groups, &mut rates, notes)?;
    }
    if !may_adapt && groups.iter().any(|it| it.policy()["type"].text() == "adaptive") {
        notes.push("the pattern sets the rate, so the adaptive policy does not adapt".to_owned());
    }
    groups.iter().zip(rates).map(|(&group, rate)| pacing(group, rate, may_adapt)).collect()
}

/// Divides the pattern's total among the groups. Groups with a rate keep it, and the others share
/// the rest by weight or by connections. If every group has a rate, a constant total is ignored,
/// and a varying total is divided in proportion to those rates.
fn divide(
    pattern: &Node,
    total: &Curve,
    groups: &[Scope],
    rates: &mut [Option<Curve>],
    notes: &mut Vec<String>,
) -> Result<()> {
    let claimed: Option<f64> = rates.iter().flatten().map(Curve::as_constant).sum();
    let without_rate = groups.iter().zip(&*rates).filter(|(_, rate)| rate.is_none());
    let weight = |it: &Scope| it.group.get("weight").map_or(it.connections() as f64, Node::number);
    let sharing: f64 = without_rate.map(|(group, _)| weight(group)).sum();
    match (sharing > 0.0, total.as_constant(), claimed) {
        (false, Some(total), claimed) => {
            if !claimed.is_some_and(|claimed| about_equal(total, claimed)) {
                let theirs = claimed.map_or("rates".to_owned(), |claimed| format!("{claimed}/s"));
                notes.push(format!(
                    "every group has a rate, so the run offers their {theirs} and not the \
                     pattern's {total}/s; --rate sets a total that always holds"
                ));
            }
        }
        (_, _, None) => {
            return Err(pattern.error("cannot be the total beside a group whose own pattern varies; give each group its own, or keep only this one"));
        }
        (false, None, Some(claimed)) => {
            notes.push(
                "the pattern sets the total, and the groups' rates only divide it".to_owned(),
            );
            for rate in rates.iter_mut().flatten() {
                *rate = total.rescaled(0.0, rate.initial() / claimed);
            }
        }
        (_, _, Some(claimed))
            if claimed > 0.0
                && (total.lowest() < claimed || total.highest() - claimed < *RATES.start()) =>
        {
            return Err(pattern.get("rate").unwrap_or(pattern).error(format!(
                "the groups with a rate take {claimed}/s, which leaves nothing of {}/s for the \
                 others; raise this rate or lower theirs",
                total.lowest()
            )));
        }
        (_, _, Some(claimed)) => {
            for (group, rate) in groups.iter().zip(rates) {
                rate.get_or_insert_with(|| total.rescaled(claimed, weight(group) / sharing));
            }
        }
    }
    Ok(())
}

fn pacing(group: Scope, rate: Option<Curve>, may_adapt: bool) -> Result<Pacing> {
    let policy = group.policy();
    match (policy["type"].text(), rate) {
        (_, Some(rate)) if rate.highest() > *RATES.end() && group.own_pattern().is_none() => {
            Err(policy.get("rate").unwrap_or(policy).error(format!(
                "comes to {}/s over the group's connections, and the limit is {:e}/s; \
                 rate is per connection, and total_rate is for the group",
                rate.highest(),
                RATES.end()
            )))
        }
        ("adaptive", Some(rate)) if may_adapt => {
            Ok(Pacing::Paced { rate, gaps: Gaps::Even, adaptive: Some(adaptive(group)?) })
        }
        (_, Some(rate)) => Ok(Pacing::Paced { rate, gaps: gaps(policy)?, adaptive: None }),
        ("closed-loop", None) => Ok(Pacing::Unpaced),
        (name, None) => Err(policy["type"].error(format!(
            "{name} needs a rate; give rate (per connection), total_rate or --rate"
        ))),
    }
}

fn gaps(policy: &Node) -> Result<Gaps> {
    let number = |name: &str| policy[name].number();
    let refuse = |need: String| {
        Err(policy["shape"]
            .error(format!("gaps of this shape would not keep to the rate; give {need}")))
    };
    Ok(match policy["type"].text() {
        "poisson" => Gaps::Exponential,
        "uniform" => Gaps::Uniform { spread: number("spread") },
        "normal" => Gaps::Normal { std_dev: number("std_dev") },
        "gamma" if number("shape") < MIN_GAMMA_SHAPE => {
            return refuse(format!("at least {MIN_GAMMA_SHAPE}"));
        }
        "gamma" => Gaps::Gamma { shape: number("shape") },
        "generalized-pareto" if number("shape") > MAX_PARETO_SHAPE => {
            return refuse(format!("at most {MAX_PARETO_SHAPE}"));
        }
        "generalized-pareto" => Gaps::GeneralizedPareto { shape: number("shape") },
        "etc" => Gaps::GeneralizedPareto { shape: ETC_GAP_SHAPE },
        _ => Gaps::Even,
    })
}

fn adaptive(group: Scope) -> Result<Adaptive> {
    let policy = group.policy();
    let (initial, min, max) =
        (&policy["initial_rate"], policy.get("min_rate"), policy.get("max_rate"));
    check_order(min.unwrap_or(initial), initial)?;
    check_order(initial, max.unwrap_or(initial))?;
    let of_group =
        |each: f64| (each * group.connections() as f64).clamp(*RATES.start(), *RATES.end());
    Ok(Adaptive {
        min_rate: of_group(min.map_or(initial.number() / ADAPTIVE_RANGE, Node::number)),
        max_rate: of_group(max.map_or(initial.number() * ADAPTIVE_RANGE, Node::number)),
        target_latency: Duration::from_micros(policy["target_latency_us"].integer()),
    })
}

/// For `--rate`: makes the groups add up to that constant total. If every group has a rate, the
/// rates are scaled.
pub fn enforce_total(profile: &mut Node, notes: &mut Vec<String>) {
    profile["traffic_groups"].items_mut().iter_mut().for_each(|group| stop_varying(group, notes));
    let total = profile["workload"]["pattern"]["rate"].number();
    let rate =
        |group: Scope| policy_rate(group).or(group.own_pattern().map(|it| it["rate"].number()));
    let Some(rates) = scopes(profile).into_iter().map(rate).collect::<Option<Vec<f64>>>() else {
        return;
    };
    let claimed: f64 = rates.iter().sum();
    if rates.len() > 1 && !about_equal(total, claimed) {
        notes.push(format!("the groups' rates are scaled from {claimed}/s in all to {total}/s"));
    }
    for (group, rate) in profile["traffic_groups"].items_mut().iter_mut().zip(rates) {
        let scaled = Value::Number((total * (rate / claimed)).max(*RATES.start()));
        if let Some(pattern) = group.get_mut("workload").and_then(|it| it.get_mut("pattern")) {
            pattern["rate"].value = scaled;
        } else {
            group["policy"].retain(|name| name != "rate" && name != "total_rate");
            group["policy"].fill("total_rate", scaled);
        }
    }
}

fn stop_varying(group: &mut Node, notes: &mut Vec<String>) {
    let policy = &mut group["policy"];
    if let Some(initial) = policy.remove("initial_rate") {
        notes.push(format!("--rate holds, so {} does not adapt", policy.key));
        policy.retain(|name| name == "type");
        policy["type"].value = Value::Text("fixed-rate".to_owned());
        policy.insert("rate", initial);
    }
    if let Some(workload) = group.get_mut("workload")
        && workload.get("pattern").is_some_and(|pattern| pattern.get("rate").is_none())
    {
        notes.push(format!("--rate replaces {}", workload.key_of("pattern")));
        workload.remove("pattern");
    }
}

/// The whole group's rate, if it has one of its own.
fn own_curve(group: Scope, experiment: &Node) -> Result<Option<Curve>> {
    match (policy_rate(group), group.own_pattern()) {
        (Some(_), Some(pattern)) => {
            Err(pattern.error("the group's policy has a rate too; keep one of them"))
        }
        (None, Some(pattern)) => curve(pattern, experiment).map(Some),
        (rate, None) => Ok(rate.map(Curve::constant)),
    }
}

fn policy_rate(group: Scope) -> Option<f64> {
    let policy = group.policy();
    let each = policy.get("rate").or(policy.get("initial_rate"));
    let from_each = each.map(|rate| rate.number() * group.connections() as f64);
    from_each.or(policy.get("total_rate").map(Node::number))
}

fn about_equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.max(b)
}
