//! The settings in which results differ.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::{Named, letter};
use crate::profile::may_be_secret_header;
use crate::report::figures::{optional, printable};
use crate::report::text::grid::Rows;
use crate::report::text::table;

/// Under a row of headings.
pub fn differences(results: &[Named]) -> Rows {
    let of = |result: &Named| {
        let mut settings = BTreeMap::new();
        flatten("", &result.record.profile, &mut settings);
        settings.insert("back end".into(), table::backend(&result.record.measurements.backend));
        settings.insert("host".into(), optional(result.record.host.name.as_ref()));
        settings.insert("xgen".into(), result.record.version.clone());
        settings
    };
    let all: Vec<_> = results.iter().map(of).collect();
    let keys: BTreeSet<&String> = all.iter().flat_map(BTreeMap::keys).collect();
    let differing =
        keys.into_iter().filter(|&key| all.iter().any(|it| it.get(key) != all[0].get(key)));
    let rows = differing.map(|key| {
        // A comparison is often published, in a build's log or beside a change.
        let is_secret = key.split_once("headers.").is_some_and(|it| may_be_secret_header(it.1));
        let shown =
            move |value: &String| if is_secret { "(hidden)".into() } else { printable(value) };
        let values = all.iter().map(|it| optional(it.get(key).map(shown)));
        std::iter::once(printable(key)).chain(values).collect()
    });
    let headings = std::iter::once("Setting".into()).chain((0..results.len()).map(letter));
    std::iter::once(headings.collect()).chain(rows).collect()
}

/// Flattens a profile into dotted keys, as `--set` takes them.
pub fn flatten(key: &str, value: &Value, into: &mut BTreeMap<String, String>) {
    let below = |name: &str| if key.is_empty() { name.into() } else { format!("{key}.{name}") };
    match value {
        Value::Object(table) => table.iter().for_each(|(name, it)| flatten(&below(name), it, into)),
        Value::Array(list) if list.iter().any(Value::is_object) => {
            list.iter().enumerate().for_each(|(at, it)| flatten(&below(&at.to_string()), it, into))
        }
        Value::String(text) => drop(into.insert(key.into(), text.clone())),
        other => drop(into.insert(key.into(), other.to_string())),
    }
}
