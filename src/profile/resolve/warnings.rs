//! Warnings about settings that are valid, but probably a mistake.

use serde_json::Value as Json;

use crate::profile::Plan;
use crate::profile::schema::redact::is_secret_header;
use crate::profile::syntax::units::format_duration;

pub fn about(plan: &Plan) -> Vec<String> {
    [credentials(plan), wrong_placeholder(plan), target_above_timeout(plan), uncertain_count(plan)]
        .into_iter()
        .flatten()
        .collect()
}

fn credentials(plan: &Plan) -> Option<String> {
    plan.outputs.iter().find(|output| output.format.holds_profile())?;
    let name = find(&plan.resolved, &|name, text| is_secret_header(name) && !text.contains("${"))?;
    Some(format!("the results will hold the {name} header; mind whom you give them to"))
}

/// Scenarios write the key as `${key}`, and plain requests as `__key__`.
fn wrong_placeholder(plan: &Plan) -> Option<String> {
    let (table, theirs, ours) = match plan.resolved.get("scenario") {
        Some(scenario) => (scenario, "__key__", "${key}"),
        None => (&plan.resolved, "${key}", "__key__"),
    };
    find(table, &|_, text| text.contains(theirs))?;
    Some(format!("{theirs} is sent as it stands; for the key, write {ours}"))
}

/// Catches a latency that was meant in microseconds: a bare number in a profile is in seconds.
fn target_above_timeout(plan: &Plan) -> Option<String> {
    let timeout = plan.groups.iter().map(|group| group.timeout).max()?;
    let limits = plan.qos.iter().filter_map(|target| target.latency());
    let limit = limits.max().filter(|&limit| limit > timeout)?;
    Some(format!(
        "a [qos] latency of {} is longer than the timeout; if less was meant, give a unit such as \
         us or ms",
        format_duration(limit)
    ))
}

fn uncertain_count(plan: &Plan) -> Option<String> {
    plan.requests?;
    let group = plan.groups.iter().find(|group| group.pacing.stops_at().is_some())?;
    Some(format!(
        "the rate of group {} ends at 0, so the run may fall short of experiment.requests",
        group.name
    ))
}

/// The key of the first string that matches, at any depth. A list's items have the list's key.
fn find<'a>(table: &'a Json, matches: &impl Fn(&str, &str) -> bool) -> Option<&'a str> {
    table.as_object()?.iter().find_map(|(name, value)| {
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        values.iter().find_map(|value| match value.as_str() {
            Some(text) => matches(name, text).then_some(name.as_str()),
            None => find(value, matches),
        })
    })
}
