//! Changing a profile's tree before it is validated.

use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::tree::{Node, Value};

/// No valid key has this many segments.
const MAX_KEY_SEGMENTS: usize = 16;

pub fn list(items: impl IntoIterator<Item = Node>, origin: &Origin) -> Node {
    Node::new(Value::List(items.into_iter().collect()), origin.clone())
}

pub fn table<const N: usize>(entries: [(&str, Node); N], origin: &Origin) -> Node {
    Node::new(Value::Table(entries.map(|(name, it)| (name.to_owned(), it)).into()), origin.clone())
}

pub fn groups(profile: &mut Node) -> &mut [Node] {
    profile.find_mut("traffic_groups").map(Node::items_mut).unwrap_or_default()
}

/// Sets a key under `workload`, also in each group that has its own table for it.
pub fn set_in_workloads(profile: &mut Node, key: &str, value: Node) -> Result<()> {
    let (table, key) = (key.split('.').next().unwrap_or(key), format!("workload.{key}"));
    for group in groups(profile) {
        if group.find("workload").is_some_and(|it| it.find(table).is_some()) {
            set(group, &key, value.clone())?;
        }
    }
    set(profile, &key, value)
}

/// Makes these the servers of every group.
pub fn set_addresses<'a>(
    profile: &mut Node,
    addresses: impl IntoIterator<Item = &'a str>,
    origin: &Origin,
) -> Result<()> {
    remove_from_groups(profile, "target", &["address", "addresses"]);
    match &Vec::from_iter(addresses.into_iter().map(|it| Node::of(it, origin)))[..] {
        [only] => set(profile, "target.address", only.clone()),
        several => set(profile, "target.addresses", list(several.to_vec(), origin)),
    }
}

/// Sets a key of `[target.TABLE]`, also in each group that has that table of its own.
pub fn set_in_targets(profile: &mut Node, name: &str, key: &str, value: Node) -> Result<()> {
    let set_in = |owner: &mut Node| {
        // The table may have been given by its shorthand, which the flag overrides.
        if let Some(target) = owner.find_mut("target")
            && target.find(name).is_some_and(|it| it.written().is_some())
        {
            target.discard(name);
        }
        set(owner, &format!("target.{name}.{key}"), value.clone())
    };
    let mut own = groups(profile).iter_mut().filter(|it| has_in_target(it, name));
    own.try_for_each(set_in)?;
    set_in(profile)
}

fn has_in_target(owner: &Node, name: &str) -> bool {
    owner.find("target").is_some_and(|it| it.find(name).is_some())
}

/// Switches TLS on or off for every group. A profile that never mentions it stays so.
pub fn set_tls(profile: &mut Node, is_on: bool, origin: &Origin) -> Result<()> {
    let is_mentioned =
        has_in_target(profile, "tls") || groups(profile).iter().any(|it| has_in_target(it, "tls"));
    match is_on || is_mentioned {
        true => set_in_targets(profile, "tls", "enabled", Node::of(is_on, origin)),
        false => Ok(()),
    }
}

/// Removes a setting from every group, and these keys from its own target.
pub fn remove_from_groups(profile: &mut Node, name: &str, target_keys: &[&str]) {
    for group in groups(profile) {
        if !matches!(group.find(name), Some(Node { value: Value::Table(_), .. })) {
            group.discard(name);
        }
        if let Some(target) = group.find_mut("target") {
            target_keys.iter().for_each(|key| target.discard(key));
        }
    }
}

pub fn set(profile: &mut Node, key: &str, value: Node) -> Result<()> {
    let origin = &value.origin;
    let segments: Vec<&str> = key.split('.').collect();
    if segments.contains(&"") || segments.len() > MAX_KEY_SEGMENTS {
        return Err(origin.error("not a key; join names with single dots, as in experiment.seed"));
    }
    let mut node = profile;
    for (depth, &segment) in segments.iter().enumerate() {
        let blank = || match segments.get(depth + 1) {
            Some(&next) if next == "+" || next.parse::<usize>().is_ok() => {
                Node::new(Value::List(Vec::new()), origin.clone())
            }
            _ => Node::empty_table(origin.clone()),
        };
        node = child(node, segment, blank)
            .map_err(|cause| origin.error(format!("{}: {cause}", segments[..depth].join("."))))?;
    }
    *node = value;
    Ok(())
}

/// The child that `segment` names. A missing one is created with `blank`.
fn child<'a>(
    parent: &'a mut Node,
    segment: &str,
    blank: impl FnOnce() -> Node,
) -> std::result::Result<&'a mut Node, String> {
    match &mut parent.value {
        Value::Table(entries) => {
            let found = entries.iter().position(|(name, _)| same_name(name, segment));
            let index = found.unwrap_or_else(|| {
                entries.push((segment.to_owned(), blank()));
                entries.len() - 1
            });
            Ok(&mut entries[index].1)
        }
        Value::List(items) => {
            // Item 0 of an absent list is its default item, such as the one traffic group.
            if segment == "+" || (segment == "0" && items.is_empty()) {
                items.push(blank());
            }
            let last = items.len().saturating_sub(1);
            let index = if segment == "+" { Some(last) } else { segment.parse().ok() };
            index.and_then(|index| items.get_mut(index)).ok_or_else(|| {
                format!("the list has no item {segment:?}; use 0 to {last}, or + to append")
            })
        }
        _ => Err(format!("a single value has no key {segment:?}; set it as a whole")),
    }
}
