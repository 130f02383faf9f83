//! Warnings about settings that are valid, but probably a mistake.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use crate::profile::Plan;
use crate::profile::schema::redact::may_be_secret_header;
use crate::profile::syntax::units::format_duration;

pub fn about(plan: &Plan) -> Vec<String> {
    [
        credentials(plan),
        wrong_placeholder(plan),
        unknown_placeholder(plan),
        target_above_timeout(plan),
        uncertain_count(plan),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn credentials(plan: &Plan) -> Option<String> {
    plan.outputs.iter().find(|output| output.format.holds_profile())?;
    let mut names = BTreeSet::new();
    secret_headers(&plan.resolved, &mut names);
    let names = Vec::from_iter(names).join(" and ");
    (!names.is_empty())
        .then(|| format!("the results will hold the {names} header; mind whom you give them to"))
}

fn secret_headers<'a>(value: &'a Json, names: &mut BTreeSet<&'a str>) {
    let headers = value["headers"].as_object().into_iter().flatten();
    let is_literal = |text: &Json| text.as_str().is_some_and(|it| !it.contains("${"));
    names.extend(
        headers.filter(|it| may_be_secret_header(it.0) && is_literal(it.1)).map(|it| it.0.as_str()),
    );
    let below = value.as_object().into_iter().flat_map(|it| it.values());
    below.chain(value.as_array().into_iter().flatten()).for_each(|it| secret_headers(it, names));
}

fn unknown_placeholder(plan: &Plan) -> Option<String> {
    let is_known = |name: &str| {
        ["data", "value_size", "rand_int"].contains(&name)
            || matches!(name.strip_prefix("key").map(str::as_bytes), Some([] | [b'2'..=b'9']))
    };
    let has_unknown = |text: &str| {
        let parts = Vec::from_iter(text.split("__"));
        parts[1..].chunks_exact(2).any(|it| !is_known(it[0]))
    };
    find(&plan.resolved, &|name, text| name == "send" && has_unknown(text))?;
    Some("a word between __ in a command is sent as it stands; the placeholders are __key__, __key2__ \
          to __key9__, __rand_int__, __data__ and __value_size__".into())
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
