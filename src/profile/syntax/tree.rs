//! A profile as a tree of values that remember where they came from.

use std::fmt::Display;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use serde_json::json;

use super::error::{Error, Origin};
use super::names::same_name;
use super::units::format_duration;

pub const MAX_ENTRIES: usize = 4096;

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub origin: Origin,
    /// The dotted key, as `--set` takes it; filled in by `validate`.
    pub key: String,
}

/// Readers give every scalar as text; `validate` turns it into the type that its key takes.
#[derive(Clone, Debug)]
pub enum Value {
    Text(String),
    Flag(bool),
    Integer(u64),
    Number(f64),
    Duration(Duration),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
}

/// Typed accessors, for a validated tree. They panic only if the caller and the schema disagree.
macro_rules! accessors {
    ($($name:ident -> $type:ty: $variant:ident($inner:ident) => $result:expr,)*) => {$(
        pub fn $name(&self) -> $type {
            match &self.value {
                Value::$variant($inner) => $result,
                _ => unreachable!("{} is not declared as {}", self.key, stringify!($name)),
            }
        }
    )*};
}

impl Node {
    pub fn new(value: Value, origin: Origin) -> Self {
        Self { value, origin, key: String::new() }
    }

    pub fn empty_table(origin: Origin) -> Self {
        Self::new(Value::Table(Vec::new()), origin)
    }

    /// A scalar that is still text, as parsers produce it.
    pub fn of(value: impl ToString, origin: &Origin) -> Self {
        Self::new(Value::Text(value.to_string()), origin.clone())
    }

    /// A scalar's text, in a tree that is not yet validated.
    pub fn written(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    accessors! {
        text -> &str: Text(text) => text,
        flag -> bool: Flag(flag) => *flag,
        integer -> u64: Integer(integer) => *integer,
        size -> usize: Integer(integer) => usize::try_from(*integer).unwrap_or(usize::MAX),
        number -> f64: Number(number) => *number,
        duration -> Duration: Duration(duration) => *duration,
        items -> &[Node]: List(items) => items,
        entries -> &[(String, Node)]: Table(entries) => entries,
    }

    /// Refuses huge lists and tables. Later checks take quadratic time, and would run for minutes.
    pub fn check_entry_counts(&self) -> Result<(), Error> {
        let children: Vec<_> = match &self.value {
            Value::List(items) => items.iter().collect(),
            Value::Table(entries) => entries.iter().map(|(_, node)| node).collect(),
            _ => return Ok(()),
        };
        if let Some(extra) = children.get(MAX_ENTRIES) {
            return Err(extra.origin.error(format!(
                "a list or a table has at most {MAX_ENTRIES} entries; remove some"
            )));
        }
        children.into_iter().try_for_each(Self::check_entry_counts)
    }

    pub fn items_mut(&mut self) -> &mut [Node] {
        match &mut self.value {
            Value::List(items) => items,
            _ => &mut [],
        }
    }

    pub fn get(&self, name: &str) -> Option<&Node> {
        let Value::Table(entries) = &self.value else { return None };
        entries.iter().find(|(key, _)| key == name).map(|(_, node)| node)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        entries.iter_mut().find(|(key, _)| key == name).map(|(_, node)| node)
    }

    pub fn remove(&mut self, name: &str) -> Option<Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        let position = entries.iter().position(|(key, _)| key == name)?;
        Some(entries.remove(position).1)
    }

    /// Like `get`, but ignores case and `-` against `_`. For a tree that is not yet validated.
    pub fn find(&self, name: &str) -> Option<&Node> {
        let Value::Table(entries) = &self.value else { return None };
        entries.iter().find(|(key, _)| same_name(key, name)).map(|(_, node)| node)
    }

    pub fn find_mut(&mut self, name: &str) -> Option<&mut Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        entries.iter_mut().find(|(key, _)| same_name(key, name)).map(|(_, node)| node)
    }

    /// Removes the child that [`find`](Self::find) gives.
    pub fn take(&mut self, name: &str) -> Option<Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        let position = entries.iter().position(|(key, _)| same_name(key, name))?;
        Some(entries.remove(position).1)
    }

    /// Adds a node under a dotted key, creating tables on the way. Fails if the key is already set.
    pub fn put(&mut self, key: &str, node: Node) -> Result<(), Error> {
        let (name, rest) = key.split_once('.').map_or((key, None), |(a, b)| (a, Some(b)));
        let clash = |other: &Node| {
            node.origin.error(format!("{} sets the same thing; keep one of them", other.origin))
        };
        if !matches!(self.value, Value::Table(_)) {
            return Err(clash(self));
        }
        match (self.find_mut(name), rest) {
            (Some(other), None) => return Err(clash(other)),
            (Some(table), Some(rest)) => table.put(rest, node)?,
            (None, None) => self.insert(name, node),
            (None, Some(rest)) => {
                let mut table = Self::empty_table(node.origin.clone());
                table.put(rest, node)?;
                self.insert(name, table);
            }
        }
        Ok(())
    }

    /// Removes every child that [`find`](Self::find) would match.
    pub fn discard(&mut self, name: &str) {
        self.retain(|key| !same_name(key, name));
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        if let Value::Table(entries) = &mut self.value {
            entries.retain(|(key, _)| keep(key));
        }
    }

    /// A child that is optional in the schema, but needed here.
    pub fn require(&self, name: &str, remedy: &str) -> Result<&Node, Error> {
        let missing = || self.origin.error(format!("{}: missing; {remedy}", self.key_of(name)));
        self.get(name).ok_or_else(missing)
    }

    /// Adds a child. The table must not have this name already.
    pub fn insert(&mut self, name: &str, node: Node) {
        if let Value::Table(entries) = &mut self.value {
            entries.push((name.to_owned(), node));
        }
    }

    /// Sets a default: adds the value unless the table has this name already.
    pub fn fill(&mut self, name: &str, value: Value) {
        if self.get(name).is_none() {
            self.insert(name, Node { value, origin: self.origin.clone(), key: self.key_of(name) });
        }
    }

    /// The dotted key of a child.
    pub fn key_of(&self, name: impl Display) -> String {
        if self.key.is_empty() { name.to_string() } else { format!("{}.{name}", self.key) }
    }

    pub fn error(&self, message: impl Display) -> Error {
        self.origin.error(format!("{}: {message}", self.key))
    }

    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Text(text) => json!(text),
            Value::Flag(flag) => json!(flag),
            Value::Integer(integer) => json!(integer),
            Value::Number(number) => json!(number),
            Value::Duration(duration) => json!(format_duration(*duration)),
            Value::List(items) => items.iter().map(Node::to_json).collect(),
            Value::Table(entries) => {
                entries.iter().map(|(name, node)| (name.clone(), node.to_json())).collect()
            }
        }
    }
}

/// For keys that are required or have a default.
impl Index<&str> for Node {
    type Output = Node;

    fn index(&self, name: &str) -> &Node {
        self.get(name).unwrap_or_else(|| unreachable!("{name} has no default"))
    }
}

impl IndexMut<&str> for Node {
    fn index_mut(&mut self, name: &str) -> &mut Node {
        self.get_mut(name).unwrap_or_else(|| unreachable!("{name} has no default"))
    }
}
