//! memaslap's configuration file: rows of numbers under the headings `key`, `value` and `cmd`.

use std::path::Path;

use xgen_codec::MAX_KEY_LEN;

use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::{text, units};
use crate::workload::SizeRange;

const MAX_VALUE_LEN: usize = 1 << 20;
/// memaslap keeps three decimals, so three thirds make 0.999.
const SUM_SLACK: f64 = 0.0015;

/// The weights are as written. The two shares sum to 1.
#[derive(Clone, Debug, PartialEq)]
pub struct Cnf {
    pub keys: Vec<SizeRange>,
    pub values: Vec<SizeRange>,
    pub set_share: f64,
    pub get_share: f64,
    pub notes: Vec<String>,
}

/// What memaslap does without a file.
impl Default for Cnf {
    fn default() -> Self {
        let fixed = |size| vec![SizeRange { min: size, max: size, weight: 1.0 }];
        Self { keys: fixed(64), values: fixed(1024), set_share: 0.1, get_share: 0.9, notes: vec![] }
    }
}

impl Cnf {
    /// A profile's `[workload]`, with `keys.size`, `value_size` and `operations`.
    pub fn workload(&self) -> toml::Table {
        let (keys, values) = (sizes(&self.keys), sizes(&self.values));
        let (get, set) = (self.get_share, self.set_share);
        toml::toml! {
            value_size = values
            [keys]
            size = keys
            [operations]
            strategy = "weighted"
            commands = [{ name = "get", weight = get }, { name = "set", weight = set }]
        }
    }
}

fn sizes(ranges: &[SizeRange]) -> toml::Value {
    let range = |it: &SizeRange| {
        let (min, max, weight) = (it.min as i64, it.max as i64, it.weight);
        toml::toml! { min = min max = max weight = weight }
    };
    match ranges {
        [only] if only.min == only.max => (only.min as i64).into(),
        _ => {
            let ranges: Vec<_> = ranges.iter().map(range).collect();
            toml::toml! { strategy = "ranges" ranges = ranges }.into()
        }
    }
}

#[derive(Clone, Copy)]
enum Section {
    Key,
    Value,
    Cmd,
}

const HEADINGS: [(&str, Section); 3] =
    [("key", Section::Key), ("value", Section::Value), ("cmd", Section::Cmd)];

fn heading(line: &str) -> Option<Section> {
    let word = line.trim_end_matches(':');
    HEADINGS.iter().find(|(name, _)| same_name(name, word)).map(|&(_, section)| section)
}

fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default().trim()
}

pub(super) fn is_format(text: &str) -> bool {
    text.lines().any(|line| heading(content(line)).is_some())
}

/// A section that is absent keeps memaslap's default, with a note.
pub fn read(text: &str, path: &Path) -> Result<Cnf> {
    let whole = Origin::file(path, None);
    if !is_format(text) {
        return Err(whole.error("not a memaslap file: no line is `key`, `value` or `cmd`; add one"));
    }
    let (mut keys, mut values, mut shares) = (Vec::new(), Vec::new(), [None; 2]);
    let (mut section, mut notes) = (None, Vec::new());
    for (index, line) in text.lines().map(content).enumerate() {
        let origin = Origin::file(path, Some(index + 1));
        section = heading(line).or(section);
        // Real files have prose and rows of dashes that are not marked as comments.
        if !text::starts_with_number(line) {
            notes.extend(
                section.and_then(|it| unknown_header(line, it)).map(|it| format!("{origin}: {it}")),
            );
            continue;
        }
        let fields = text::fields(line);
        match section {
            None => {
                Err("these numbers are in no section; put `key`, `value` or `cmd` above".into())
            }
            Some(Section::Key) => range(&fields, MAX_KEY_LEN).map(|it| keys.push(it)),
            Some(Section::Value) => range(&fields, MAX_VALUE_LEN).map(|it| values.push(it)),
            Some(Section::Cmd) => command(&fields, &mut shares).map(|note| {
                notes.extend(note.map(|note| format!("{origin}: {note}")));
            }),
        }
        .map_err(|cause| origin.error(units::with_comma_hint(cause, line)))?;
    }
    let mut is_given = |name: &str, weights: Vec<f64>, default: &str| {
        let sum: f64 = weights.iter().sum();
        if weights.is_empty() {
            notes.push(format!("{whole} has no `{name}` rows, so memaslap's {default} hold"));
        } else if sum == 0.0 {
            return Err(whole.error(format!("the `{name}` proportions are all 0; raise one")));
        } else if (sum - 1.0).abs() > SUM_SLACK {
            notes.push(format!("{whole}: the `{name}` proportions sum to {sum:.3}; scaled to 1"));
        }
        Ok(!weights.is_empty())
    };
    let weights = |ranges: &[SizeRange]| ranges.iter().map(|range| range.weight).collect();
    let mut cnf = Cnf::default();
    if is_given("key", weights(&keys), "64-byte keys")? {
        cnf.keys = keys;
    }
    if is_given("value", weights(&values), "1024-byte values")? {
        cnf.values = values;
    }
    if is_given("cmd", shares.into_iter().flatten().collect(), "90% gets and 10% sets")? {
        let [set, get] = shares.map(Option::unwrap_or_default);
        (cnf.set_share, cnf.get_share) = (set / (set + get), get / (set + get));
    }
    Ok(Cnf { notes, ..cnf })
}

/// A note, if the line looks like a header that names other columns than the section has.
fn unknown_header(line: &str, section: Section) -> Option<String> {
    let columns: &[&str] = match section {
        Section::Cmd => &["cmd_type", "cmd_proportion"],
        _ => &["start_len", "end_len", "proportion"],
    };
    let cells = text::fields(line);
    let is_header = cells.len() == columns.len() && line.contains(char::is_alphabetic);
    let is_known = cells.iter().zip(columns).all(|(cell, name)| same_name(cell, name));
    (is_header && !is_known)
        .then(|| format!("this line is passed over; the columns are {}", columns.join(", ")))
}

fn range(fields: &[&str], longest: usize) -> std::result::Result<SizeRange, String> {
    let &[min, max, weight] = fields else {
        return Err("not a range of sizes; write `start_len end_len proportion`".into());
    };
    let length = |text| {
        let length = units::bytes(text).and_then(|it| usize::try_from(it).ok());
        length
            .filter(|it| (1..=longest).contains(it))
            .ok_or_else(|| format!("bad length; give a whole number from 1 to {longest}"))
    };
    let (min, max) = (length(min)?, length(max)?);
    if min > max {
        return Err(format!("start_len {min} is above end_len {max}; swap them"));
    }
    Ok(SizeRange { min, max, weight: proportion(weight)? })
}

/// Reads one `cmd` row into `shares` (0 for set, 1 for get). May return a note for the user.
fn command(
    fields: &[&str],
    shares: &mut [Option<f64>; 2],
) -> std::result::Result<Option<String>, String> {
    let &[kind, share] = fields else {
        return Err("not a command's share; write `cmd_type proportion`".into());
    };
    let (index, name) = match units::integer(kind) {
        Some(0) => (0, "set"),
        Some(1) => (1, "get"),
        _ => return Err("bad cmd_type; give 0 for set or 1 for get".into()),
    };
    if shares[index].replace(proportion(share)?).is_some() {
        return Err(format!("a second row for {name}; keep one"));
    }
    Ok(kind.contains('.').then(|| {
        format!(
            "cmd_type {kind} is read as {index}, {name}; memaslap itself misreads this row and \
             sends no {name}s, so write {index}"
        )
    }))
}

fn proportion(text: &str) -> std::result::Result<f64, String> {
    units::share(text).ok_or_else(|| "bad proportion; give a number from 0 to 1".into())
}
