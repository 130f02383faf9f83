//! Completes a group's own `target` and `workload` from the top-level ones, before any checking.

use crate::profile::schema::grammar::{Absent, Kind, Table};
use crate::profile::schema::tables::{TARGET, WORKLOAD};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::tree::{Node, Value};

/// If a group sets the first key, it does not inherit the listed ones.
const DISPLACES: [(&str, &[&str]); 5] = [
    ("n", &["max"]),
    ("max", &["n"]),
    ("address", &["addresses", "writers"]),
    ("addresses", &["address", "writers"]),
    ("placement", &["writers", "cluster", "ketama"]),
];

/// If any group has a workload of its own, every group gets a complete one.
pub fn groups(profile: &mut Node, notes: &mut Vec<String>) {
    let empty = Node::empty_table(profile.origin.clone());
    let [target, mut workload] =
        ["target", "workload"].map(|name| profile.find(name).unwrap_or(&empty).clone());
    workload.discard("pattern");
    let Some(groups) = profile.find_mut("traffic_groups").map(Node::items_mut) else { return };
    let any_workload = groups.iter().any(|group| group.find("workload").is_some());
    for (index, group) in groups.iter_mut().enumerate() {
        let mut merger = Merger { group: index, notes };
        for name in ["protocol", "transport"] {
            if let (Some(own), Some(shared)) = (group.find(name), target.find(name)) {
                merger.note_if_ignored(name, own, shared);
            }
        }
        if let Some(own) = group.find_mut("target") {
            if let Value::Text(_) = own.value {
                let address = std::mem::replace(own, Node::empty_table(own.origin.clone()));
                own.insert("address", address);
            }
            merger.merge(own, &target, Some(&TARGET));
        }
        if let Some(own) = group.find_mut("workload") {
            let mut shared = workload.clone();
            if own.find("value_size").is_some() {
                shared.find_mut("keys").into_iter().for_each(|keys| keys.discard("value_size"));
            } else if own.find("keys").is_some_and(|keys| keys.find("value_size").is_some()) {
                shared.discard("value_size");
            } else if shared.find("value_size").is_none() {
                // Inherit the value size even if the group chooses another key strategy.
                let size = shared.find("keys").and_then(|keys| keys.find("value_size")).cloned();
                size.into_iter().for_each(|size| shared.insert("value_size", size));
            }
            merger.merge(own, &shared, Some(&WORKLOAD));
        } else if any_workload {
            group.insert("workload", workload.clone());
        }
    }
}

struct Merger<'a> {
    group: usize,
    notes: &'a mut Vec<String>,
}

impl Merger<'_> {
    fn merge(&mut self, own: &mut Node, shared: &Node, table: Option<&Table>) {
        let (Value::Table(given), Value::Table(inherited)) = (&own.value, &shared.value) else {
            return;
        };
        if table.is_some_and(|table| replaces(own, shared, table)) {
            return;
        }
        let given: Vec<String> = given.iter().map(|(name, _)| name.clone()).collect();
        for (name, entry) in inherited {
            let key = table.and_then(|table| table.key(name));
            let is_same = |other: &&String| {
                same_name(other, name) || key.is_some_and(|key| key.is_named(other))
            };
            if let Some(own) = given.iter().find(is_same).and_then(|name| own.get_mut(name)) {
                self.note_if_ignored(name, own, entry);
                match key.map(|key| &key.kind) {
                    Some(Kind::Table(table)) => self.merge(own, entry, Some(table)),
                    Some(Kind::Map(_)) => self.merge(own, entry, None),
                    _ => {}
                }
            } else if table.is_none() || !given.iter().any(|it| displaces(it, name)) {
                own.insert(name, entry.clone());
            }
        }
    }

    /// Warns if a group's own setting makes it ignore a flag. Shows no value, as it may be a
    /// password.
    fn note_if_ignored(&mut self, name: &str, own: &Node, shared: &Node) {
        let is_table = matches!(own.value, Value::Table(_));
        if is_table || !shared.origin.overrides(&own.origin) || shared.to_json() == own.to_json() {
            return;
        }
        let hint = match name {
            "address" | "addresses" => "; --target holds for every group",
            "protocol" => "; --protocol holds for every group",
            _ => "",
        };
        self.notes.push(format!(
            "traffic_groups.{} keeps its own {name} ({}) in spite of {}{hint}",
            self.group, own.origin, shared.origin
        ));
    }
}

fn displaces(own: &str, inherited: &str) -> bool {
    DISPLACES.iter().any(|(name, others)| {
        same_name(name, own) && others.iter().any(|it| same_name(it, inherited))
    })
}

/// Whether the tables choose different strategies or operations, whose parameters do not mix.
fn replaces(own: &Node, shared: &Node, table: &Table) -> bool {
    table.tag.into_iter().chain(["operation"]).filter_map(|name| table.key(name)).any(|key| {
        let choice = |node: &Node| match &key.names().find_map(|name| node.find(name))?.value {
            Value::Text(text) => Some(text.clone()),
            _ => None,
        };
        let default =
            if let Absent::Default(text) = key.absent { Some(text.to_owned()) } else { None };
        choice(own).zip(choice(shared).or(default)).is_some_and(|(a, b)| !same_name(&a, &b))
    })
}
