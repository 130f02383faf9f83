//! `--set` and the run flags, as edits to a profile's tree.

use std::ffi::OsString;
use std::path::PathBuf;

use super::schema::redact;
use super::syntax::error::{Origin, Result};
use super::syntax::names::same_name;
use super::syntax::parse;
use super::syntax::tree::{Node, Value};

/// No valid key has this many segments.
const MAX_KEY_SEGMENTS: usize = 16;
const XYLEM_GROUP_KEYS: [&str; 3] = ["protocol_config", "traffic_policy", "request_timeout"];

/// The flags' values, as typed. `sets` are applied first, in order, and the other flags override
/// them.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Overrides {
    pub sets: Vec<String>,
    pub target: Option<String>,
    pub protocol: Option<String>,
    pub rate: Option<String>,
    pub duration: Option<String>,
    pub outputs: Vec<PathBuf>,
    /// `XGEN_PASSWORD`. It overrides the file, and `--set` overrides it.
    pub password: Option<OsString>,
    /// The seed to use if the profile has none. If this is absent too, a random one is drawn.
    pub default_seed: Option<u64>,
}

impl Overrides {
    /// Applies the `sets` of keys in Xylem's dialect if `of_xylem`, and otherwise all other `sets`.
    pub(super) fn apply_sets(&self, profile: &mut Node, of_xylem: bool) -> Result<()> {
        let sets = self.sets.iter().enumerate();
        for (order, assignment) in
            sets.filter(|(_, it)| is_xylem_key(redact::key_of(it)) == of_xylem)
        {
            let text = format!("--set {}", redact::shown(assignment)).into();
            let (origin, key) = (Origin::Flag { text, order }, redact::key_of(assignment));
            let Some((_, value)) = assignment.split_once('=').filter(|(it, _)| it.trim() == key)
            else {
                return Err(origin.error("write KEY=VALUE, as in experiment.seed=42"));
            };
            set(profile, key, parse::value(value, &origin))?;
        }
        Ok(())
    }

    /// Applies everything except the `sets` that `xylem::translate` has applied.
    pub(super) fn apply(&self, profile: &mut Node) -> Result<()> {
        self.apply_sets(profile, false)?;
        let flag = |name: &str, value: &Option<String>| {
            let value = value.clone()?;
            let shown = if value.contains('@') { "…" } else { &value };
            let text = format!("{name} {shown}").into();
            Some(Node::new(Value::Text(value), Origin::Flag { text, order: self.sets.len() }))
        };
        if let Some(address) = flag("--target", &self.target) {
            if address.text().contains(',') {
                let item =
                    |text: &str| Node::new(Value::Text(text.to_owned()), address.origin.clone());
                let list = Value::List(address.text().split(',').map(item).collect());
                set(profile, "target.addresses", Node::new(list, address.origin))?;
            } else {
                set(profile, "target.address", address)?;
            }
            remove_from_groups(profile, "target", &["address", "addresses"]);
        }
        if let Some(protocol) = flag("--protocol", &self.protocol) {
            set(profile, "target.protocol", protocol)?;
            remove_from_groups(profile, "protocol", &["protocol"]);
        }
        if let Some(rate) = flag("--rate", &self.rate) {
            set(profile, "workload.pattern", Node::empty_table(rate.origin.clone()))?;
            set(profile, "workload.pattern.rate", rate)?;
        }
        if let Some(duration) = flag("--duration", &self.duration) {
            set(profile, "experiment.duration", duration)?;
        }
        if !self.outputs.is_empty() {
            profile.discard("output");
        }
        Ok(())
    }
}

/// Removes a setting from every group, and these keys from its own target.
fn remove_from_groups(profile: &mut Node, name: &str, target_keys: &[&str]) {
    for group in profile.find_mut("traffic_groups").map(Node::items_mut).unwrap_or_default() {
        if !matches!(group.find(name), Some(Node { value: Value::Table(_), .. })) {
            group.discard(name);
        }
        if let Some(target) = group.find_mut("target") {
            target_keys.iter().for_each(|key| target.discard(key));
        }
    }
}

fn set(profile: &mut Node, key: &str, value: Node) -> Result<()> {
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

/// Whether a dotted key belongs to Xylem's dialect, and so must be set before the translation.
fn is_xylem_key(key: &str) -> bool {
    matches!(key.split('.').collect::<Vec<_>>()[..], [list, _, name, ..]
        if same_name(list, "traffic_groups") && XYLEM_GROUP_KEYS.iter().any(|it| same_name(it, name)))
}
