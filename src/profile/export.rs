//! Prints any file that `-P` reads, with the flags' changes, as a minimal xgen profile.

use serde_json::{Map, Value as Json};

use super::schema::grammar::{Absent, Key, Table};
use super::schema::redact::is_secret_header;
use super::schema::tables::PROFILE;
use super::syntax::error::{Origin, Result};
use super::syntax::tree::Node;
use super::{Overrides, Source, draw_seed, load};

/// The profile as TOML, and the notes on what differs from the file or is left out.
pub fn translate(source: Option<&Source>, overrides: &Overrides) -> Result<(String, Vec<String>)> {
    let mut notes = Vec::new();
    let tree = load::tree(source, overrides, &mut notes)?;
    let mut given = tree.clone();
    overrides.apply(&mut given)?;
    let seed = draw_seed();
    let mut overrides = Overrides { default_seed: Some(seed), ..overrides.clone() };
    // Placeholders for a missing address or protocol let the rest be checked. They are not printed.
    let mut missing = Vec::new();
    if !mentions(&mut given, &["address", "addresses"]) {
        overrides.target = Some("127.0.0.1:1".to_owned());
        missing.push(("address", "--target"));
    }
    if !mentions(&mut given, &["protocol"]) && given.find("scenario").is_none() {
        overrides.protocol = Some("memcached-ascii".to_owned());
        missing.push(("protocol", "--protocol"));
    }
    let plan = load::plan(tree, &overrides, notes)?;
    let (mut profile, mut notes) = (plan.resolved, plan.notes);
    for (key, flag) in missing {
        remove(&mut profile["target"], key);
        notes.push(format!("no {key} is given; add target.{key}, or run with {flag}"));
    }
    if mentions(&mut given, &["password"]) {
        notes.push("the password is left out; run with it in XGEN_PASSWORD".to_owned());
    }
    if plan.seed == seed {
        remove(&mut profile["experiment"], "seed");
    }
    remove_secret_headers(&mut profile, &mut notes);
    remove_repeats(&mut profile);
    tidy(&mut profile, &PROFILE);
    let text = toml::to_string(&profile)
        .map_err(|cause| Origin::Nowhere.error(format!("not TOML: {cause}")))?;
    Ok((text, notes))
}

/// Whether `[target]` or any group has one of these keys of a target.
fn mentions(profile: &mut Node, names: &[&str]) -> bool {
    let has = |table: &Node| names.iter().any(|name| table.find(name).is_some());
    let in_target = |owner: &Node| {
        let is_address = |it: &Node| it.written().is_some() && names.contains(&"address");
        owner.find("target").is_some_and(|target| has(target) || is_address(target))
    };
    in_target(profile)
        || (profile.find_mut("traffic_groups").map(Node::items_mut).unwrap_or_default().iter())
            .any(|group| has(group) || in_target(group))
}

fn remove(table: &mut Json, name: &str) {
    table.as_object_mut().map(|table| table.shift_remove(name));
}

fn groups(profile: &mut Json) -> impl Iterator<Item = &mut Json> {
    profile.get_mut("traffic_groups").and_then(Json::as_array_mut).into_iter().flatten()
}

fn remove_secret_headers(profile: &mut Json, notes: &mut Vec<String>) {
    let mut redact = |owner: &mut Json| {
        let headers = owner.pointer_mut("/workload/http/headers").and_then(Json::as_object_mut);
        headers.unwrap_or(&mut Map::new()).retain(|name, _| {
            let is_secret = is_secret_header(name);
            let note = format!("the {name} header is left out, as it may be secret; add it again");
            if is_secret && !notes.contains(&note) {
                notes.push(note);
            }
            !is_secret
        });
    };
    redact(profile);
    groups(profile).for_each(redact);
}

/// Removes the top-level tables that groups would inherit from. Otherwise a default that `tidy`
/// removes from a group could be replaced by an inherited value.
fn remove_repeats(profile: &mut Json) {
    if groups(profile).any(|group| group.get("workload").is_some())
        && let Some(shared) = profile["workload"].as_object_mut()
    {
        shared.retain(|name, _| name == "pattern");
    }
    if !groups(profile).any(|group| group.get("target").is_some()) {
        return;
    }
    let shared = profile["target"].take();
    remove(profile, "target");
    for group in groups(profile).filter_map(Json::as_object_mut) {
        group.entry("target").or_insert_with(|| shared.clone());
    }
}

/// Removes defaults, except a strategy's parameters, and uses shorthands.
fn tidy(value: &mut Json, table: &Table) {
    if let Json::Array(items) = value {
        return items.iter_mut().for_each(|item| tidy(item, table));
    }
    let Json::Object(entries) = value else { return };
    entries.retain(|name, entry| {
        let Some(key) = table.key(name) else { return true };
        key.kind.table().into_iter().for_each(|below| tidy(entry, below));
        !key.only.is_empty() || !is_default(entry, key)
    });
    if let Some(single) = table.shorthand.and_then(|name| entries.get(name))
        && entries.len() == 1
    {
        *value = single.clone();
    }
}

fn is_default(value: &Json, key: &Key) -> bool {
    let Absent::Default(default) = key.absent else { return false };
    match value {
        Json::String(text) => text == default,
        Json::Number(number) => number.as_f64() == default.parse().ok(),
        _ => serde_json::from_str::<Json>(default).is_ok_and(|default| default == *value),
    }
}
