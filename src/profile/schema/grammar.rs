//! The types with which `tables` declares the keys.

use std::time::Duration;

use xgen_codec::Protocol;

use crate::profile::syntax::names::same_name;

pub struct Table {
    /// The key whose value selects which of the others apply. It is listed first.
    pub tag: Option<&'static str>,
    /// If a single value is given in place of the table, it is this key's value.
    pub shorthand: Option<&'static str>,
    pub keys: &'static [Key],
}

impl Table {
    pub const fn of(keys: &'static [Key]) -> Self {
        Self { tag: None, shorthand: None, keys }
    }

    /// A table whose first key is its tag.
    pub const fn tagged(keys: &'static [Key]) -> Self {
        Self { tag: Some(keys[0].name), shorthand: None, keys }
    }

    pub const fn shorthand(self, key: &'static str) -> Self {
        Self { shorthand: Some(key), ..self }
    }

    pub fn key(&self, name: &str) -> Option<&'static Key> {
        self.keys.iter().find(|key| key.is_named(name))
    }

    /// Every dotted key below this table, with `0` for a list's items.
    pub fn paths(&self) -> Vec<String> {
        let mut paths = Vec::new();
        for key in self.keys {
            paths.extend(key.names().map(str::to_owned));
            let item = if matches!(key.kind, Kind::List(_)) { ".0" } else { "" };
            let below = key.kind.table().map(Table::paths).unwrap_or_default();
            paths.extend(below.iter().map(|path| format!("{}{item}.{path}", key.name)));
        }
        paths
    }
}

pub struct Key {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub kind: Kind,
    pub absent: Absent,
    /// The values of the table's tag for which this key applies. Empty means all.
    pub only: &'static [&'static str],
    pub doc: &'static str,
}

/// What a missing key means.
pub enum Absent {
    Allowed,
    Required,
    /// This value, written as for `--set`.
    Default(&'static str),
}

pub const fn key(name: &'static str, kind: Kind, doc: &'static str) -> Key {
    Key { name, aliases: &[], kind, absent: Absent::Allowed, only: &[], doc }
}

impl Key {
    pub const fn or(self, default: &'static str) -> Self {
        Self { absent: Absent::Default(default), ..self }
    }

    pub const fn required(self) -> Self {
        Self { absent: Absent::Required, ..self }
    }

    pub const fn also(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    pub const fn only(self, only: &'static [&'static str]) -> Self {
        Self { only, ..self }
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.names().any(|known| same_name(known, name))
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }
}

/// Ranges include both ends.
pub enum Kind {
    Text,
    /// Text that is not blank.
    Name,
    Flag,
    Integer(u64, u64),
    Bytes(u64, u64),
    Number(f64, f64),
    Rate,
    RateOrZero,
    Duration(Duration, Duration),
    Choice(&'static [&'static str]),
    Protocol,
    /// Never empty.
    List(&'static Kind),
    /// A list, or its only item alone.
    OneOrMore(&'static Kind),
    Table(&'static Table),
    /// A table of one kind of value, under any names.
    Map(&'static Kind),
}

/// Requests a second. The minimum is less than one request in the longest run.
pub const RATES: std::ops::RangeInclusive<f64> = 1e-6..=1e9;

impl Kind {
    /// The allowed values. Empty if this kind is not a choice.
    pub fn choices(&self) -> Vec<&'static str> {
        match self {
            Self::Choice(choices) => choices.to_vec(),
            Self::Protocol => Protocol::ALL.iter().map(|protocol| protocol.name()).collect(),
            _ => Vec::new(),
        }
    }

    /// The table of a `Table`, or of a list of tables.
    pub fn table(&self) -> Option<&'static Table> {
        match self {
            Self::Table(table) => Some(table),
            Self::List(item) => item.table(),
            _ => None,
        }
    }
}
