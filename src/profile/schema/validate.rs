//! Validates a tree against the schema, one key at a time: names, types, ranges and defaults.

use super::grammar::{Absent, Key, Kind, RATES, Table};
use super::redact;
use super::tables::PROFILE;
use crate::profile::syntax::error::{Error, Result};
use crate::profile::syntax::names::{are_alike, nearest, same_name};
use crate::profile::syntax::parse;
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::syntax::units::{self, format_duration};

pub fn profile(profile: &mut Node, notes: &mut Vec<String>) -> Result<()> {
    validate(profile, &Kind::Table(&PROFILE), notes)
}

fn validate(node: &mut Node, kind: &Kind, notes: &mut Vec<String>) -> Result<()> {
    match (kind, &mut node.value) {
        (Kind::Table(table), Value::Table(entries)) => {
            let entries = std::mem::take(entries);
            validate_table(node, entries, table, notes)
        }
        (Kind::Table(table @ Table { shorthand: Some(name), .. }), Value::Text(text)) => {
            let is_tag =
                |tag: &&str| table.key(tag).is_some_and(|it| scalar(text, &it.kind).is_some());
            let name = table.tag.filter(is_tag).unwrap_or(name);
            let single = std::mem::replace(&mut node.value, Value::Table(Vec::new()));
            let entry = (name.to_string(), Node::new(single, node.origin.clone()));
            validate_table(node, vec![entry], table, notes)
        }
        (Kind::List(item_kind), Value::List(items)) if !items.is_empty() => {
            items.iter_mut().enumerate().try_for_each(|(index, item)| {
                item.key = format!("{}.{index}", node.key);
                validate(item, item_kind, notes)
            })
        }
        (Kind::OneOrMore(item_kind), value) => {
            if let Value::Text(_) = value {
                node.value = Value::List(vec![node.clone()]);
            }
            validate(node, &Kind::List(item_kind), notes)
        }
        (Kind::Map(item_kind), Value::Table(entries)) => {
            entries.iter_mut().try_for_each(|(name, entry)| {
                entry.key = format!("{}.{}", node.key, name.escape_debug());
                validate(entry, item_kind, notes)
            })
        }
        (_, Value::Text(text)) => {
            node.value = scalar(text, kind).ok_or_else(|| mismatch(node, kind))?;
            Ok(())
        }
        _ => Err(mismatch(node, kind)),
    }
}

/// Refills the emptied `node` from `entries`, with the schema's key order and canonical names.
fn validate_table(
    node: &mut Node,
    mut entries: Vec<(String, Node)>,
    table: &Table,
    notes: &mut Vec<String>,
) -> Result<()> {
    for (name, entry) in &mut entries {
        entry.key = node.key_of(name);
    }
    let mut given = Vec::new();
    for key in table.keys {
        let matching = entries.extract_if(.., |(name, _)| key.is_named(name));
        let mut entry =
            matching.map(|(_, entry)| entry).try_fold(None, |a, b| one_of(a, Some(b)))?;
        // Report an unknown strategy first, since its parameters would show up as unknown keys.
        if let Some(tag) = entry.as_mut().filter(|_| table.tag == Some(key.name)) {
            validate(tag, &key.kind, notes)?;
        }
        given.push((key, entry));
    }
    if let Some((name, entry)) = entries.first() {
        return Err(unknown_key(name, entry, table));
    }
    for (key, entry) in given {
        let tag = table.tag.and_then(|tag| node.get(tag));
        if let Some(tag) = tag.filter(|tag| !key.only.is_empty() && !key.only.contains(&tag.text()))
        {
            entry.map_or(Ok(()), |entry| reject_inapplicable(&entry, tag, key.only, notes))?;
        } else if let Some(mut entry) = entry.map_or_else(|| absent(node, key), |e| Ok(Some(e)))? {
            validate(&mut entry, &key.kind, notes)?;
            node.insert(key.name, entry);
        }
    }
    Ok(())
}

fn absent(table: &Node, key: &Key) -> Result<Option<Node>> {
    let path = table.key_of(key.name);
    match key.absent {
        Absent::Allowed => Ok(None),
        Absent::Default(text) => Ok(Some(Node { key: path, ..parse::value(text, &table.origin) })),
        Absent::Required => {
            Err(table.origin.error(format!("{path}: missing; give {}", expected(&key.kind))))
        }
    }
}

/// Chooses between two keys that set the same thing. The later flag wins; a tie is an error.
pub fn one_of(first: Option<Node>, second: Option<Node>) -> Result<Option<Node>> {
    match (first, second) {
        (Some(a), Some(b)) if a.origin.overrides(&b.origin) => Ok(Some(a)),
        (Some(a), Some(b)) if !b.origin.overrides(&a.origin) => {
            Err(b.error(format!("{} ({}) sets the same thing; keep one of them", a.key, a.origin)))
        }
        (first, second) => Ok(second.or(first)),
    }
}

/// Refuses a key that has no meaning under `tag`, unless a flag changed the tag afterwards.
pub fn reject_inapplicable(
    entry: &Node,
    tag: &Node,
    only: &[&str],
    notes: &mut Vec<String>,
) -> Result<()> {
    if tag.origin.overrides(&entry.origin) {
        notes.push(format!("{} ({}) is unused after {}", entry.key, entry.origin, tag.origin));
        return Ok(());
    }
    Err(entry.error(format!(
        "does not apply when {} is {:?}; remove it, or make that {}",
        tag.key,
        tag.text(),
        alternatives(only)
    )))
}

fn unknown_key(name: &str, entry: &Node, table: &Table) -> Error {
    let known = table.keys.iter().flat_map(Key::names);
    let closest = nearest(name, known).unwrap_or_default();
    let names: Vec<_> = table.keys.iter().map(|key| key.name).collect();
    let here = format!("the keys here are {}", names.join(", "));
    let remedy = match keys_named(name) {
        Some(keys_named) if are_alike(name, closest) => {
            format!("did you mean `{closest}`? (or move it to {keys_named})")
        }
        Some(keys_named) => format!("move it to {keys_named}"),
        None if are_alike(name, closest) => format!("did you mean `{closest}`? ({here})"),
        None => {
            let paths = PROFILE.paths();
            let anywhere = nearest(name, paths.iter().map(|path| last_name(path)));
            match anywhere.filter(|it| are_alike(name, it)).and_then(keys_named) {
                Some(keys_named) => format!("did you mean {keys_named}? ({here})"),
                None => format!("{here}, of which `{closest}` is the nearest"),
            }
        }
    };
    entry.error(format!("unknown key; {remedy}"))
}

/// The dotted keys that end in this name, if any do.
fn keys_named(name: &str) -> Option<String> {
    let mut keys_named = PROFILE.paths();
    keys_named.retain(|path| same_name(last_name(path), name));
    // A group repeats the keys of the top level.
    if keys_named.iter().any(|path| !path.starts_with("traffic_groups")) {
        keys_named.retain(|path| {
            !["traffic_groups.0.workload.", "traffic_groups.0.target."]
                .iter()
                .any(|it| path.starts_with(it))
        });
    }
    (!keys_named.is_empty()).then(|| keys_named.join(" or "))
}

fn last_name(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}

fn scalar(text: &str, kind: &Kind) -> Option<Value> {
    let integer = |value: i128, min, max| {
        u64::try_from(value).ok().filter(|value| (min..=max).contains(value)).map(Value::Integer)
    };
    match *kind {
        Kind::Text => Some(Value::Text(text.to_owned())),
        Kind::Name => (!text.trim().is_empty()).then(|| Value::Text(text.trim().to_owned())),
        Kind::Flag => units::flag(text).map(Value::Flag),
        Kind::Integer(min, max) => integer(units::integer(text)?, min, max),
        Kind::Bytes(min, max) => integer(units::bytes(text)?, min, max),
        Kind::Number(min, max) => {
            units::number(text).filter(|number| (min..=max).contains(number)).map(Value::Number)
        }
        Kind::Rate => units::rate(text).filter(|rate| RATES.contains(rate)).map(Value::Number),
        Kind::RateOrZero => {
            units::rate(text).filter(|rate| *rate == 0.0 || RATES.contains(rate)).map(Value::Number)
        }
        Kind::Duration(min, max) => {
            units::duration(text).filter(|time| (min..=max).contains(time)).map(Value::Duration)
        }
        Kind::Protocol if same_name(text, "memcached") => scalar("memcached-ascii", kind),
        Kind::Choice(_) | Kind::Protocol => {
            let choice = kind.choices().into_iter().find(|choice| same_name(choice, text))?;
            Some(Value::Text(choice.to_owned()))
        }
        Kind::List(_) | Kind::OneOrMore(_) | Kind::Table(_) | Kind::Map(_) => None,
    }
}

fn mismatch(node: &Node, kind: &Kind) -> Error {
    let found = match &node.value {
        Value::Text(text) if node.key == "target" || redact::may_hold_password(text) => {
            "this text".to_owned()
        }
        Value::Text(text) => format!("{:?}", text.chars().take(80).collect::<String>()),
        Value::List(items) if items.is_empty() => "an empty list".to_owned(),
        Value::List(_) => "a list".to_owned(),
        _ => "a table".to_owned(),
    };
    let message = format!("cannot use {found}; give {}", expected(kind));
    match kind {
        Kind::List(_) | Kind::Map(_) => node.error(message),
        _ => node.error(units::with_comma_hint(message, &found)),
    }
}

fn expected(kind: &Kind) -> String {
    match *kind {
        Kind::Text => "text in quotes".to_owned(),
        Kind::Name => "a name in quotes, or leave the key out".to_owned(),
        Kind::Flag => "true or false".to_owned(),
        Kind::Integer(min, max) => format!("a whole number from {min} to {max}"),
        Kind::Bytes(min, max) => {
            format!("a size from {min} to {max} bytes, as a whole number or in KiB or MiB")
        }
        Kind::Number(min, max) => format!("a number from {min} to {max}"),
        Kind::Rate => format!(
            "requests a second, from {} to {:e}, such as 5000, \"100k\" or \"1.5M\"",
            RATES.start(),
            RATES.end()
        ),
        Kind::RateOrZero => format!("0, or {}", expected(&Kind::Rate)),
        Kind::Duration(min, max) => format!(
            "a time from {} to {}, such as \"30s\", \"1m30s\" or \"500ms\"",
            format_duration(min),
            format_duration(max)
        ),
        Kind::Choice(_) | Kind::Protocol => alternatives(&kind.choices()),
        Kind::List(Kind::Table(_)) => "one or more tables, each under a [[double]] header".into(),
        Kind::List(Kind::Text) => {
            "a list of texts in quotes, such as [\"a:1\", \"b:1\"]".to_owned()
        }
        Kind::List(item) => format!("a list such as [0, 1], each item {}", expected(item)),
        Kind::OneOrMore(Kind::Name) => "text in quotes that is not blank, or a list of such".into(),
        Kind::OneOrMore(item) => expected(&Kind::List(item)),
        Kind::Map(Kind::Text) => "a table, such as { Accept = \"text/html\" }".to_owned(),
        Kind::Map(_) => "a table, such as { set = 100 }".to_owned(),
        Kind::Table(table) => format!("a table, such as {{ {} = ... }}", table.keys[0].name),
    }
}

fn alternatives(words: &[&str]) -> String {
    match words {
        [others @ .., last] if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => words.concat(),
    }
}
