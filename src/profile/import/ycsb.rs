//! YCSB's workload files: Java properties that configure its core workload.

use std::path::Path;

use crate::profile::Overrides;
use crate::profile::syntax::error::{Error, Origin, Result};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::tree::{MAX_ENTRIES, Node, Value};
use crate::profile::syntax::units;

/// Each proportion's property name, its default, and xgen's name for the operation.
const PROPORTIONS: [(&str, f64, &str); 5] = [
    ("readproportion", 0.95, "get"),
    ("updateproportion", 0.05, "set"),
    ("insertproportion", 0.0, "insert"),
    ("readmodifywriteproportion", 0.0, "read-modify-write"),
    ("scanproportion", 0.0, "scan"),
];
/// Properties that, like the proportions, identify a file as YCSB's.
const DISTINCTIVE: [&str; 5] =
    ["recordcount", "operationcount", "requestdistribution", "fieldcount", "fieldlength"];
const ZIPF_THETA: f64 = 0.99;
const MAX_RECORDS: u64 = 1 << 50;

fn split(line: &str) -> (&str, &str) {
    let (name, rest) = line.split_at(line.find(['=', ':', ' ', '\t']).unwrap_or(line.len()));
    let rest = rest.trim_start();
    (name, rest.strip_prefix(['=', ':']).unwrap_or(rest).trim().trim_matches('"'))
}

fn distinctive_names() -> impl Iterator<Item = &'static str> {
    PROPORTIONS.iter().map(|(name, ..)| *name).chain(DISTINCTIVE)
}

pub fn is_format(text: &str) -> bool {
    text.lines().map(|line| split(line.trim())).any(|(name, value)| {
        distinctive_names().any(|known| same_name(known, name))
            || same_name(name, "workload") && value.contains(".ycsb.")
    })
}

pub fn tree(
    text: &str,
    path: &Path,
    overrides: &Overrides,
    notes: &mut Vec<String>,
) -> Result<Node> {
    let translate = |protocol: &str, notes: &mut Vec<String>| {
        let given = properties(text, path, notes)?;
        let profile = Node::empty_table(given.origin.clone());
        Translation { given, profile, notes }.run(protocol)
    };
    // How a scan is sent depends on the protocol, which only the overrides give.
    let mut trial = translate("", &mut Vec::new())?;
    overrides.apply(&mut trial)?;
    let group = trial.find_mut("traffic_groups").and_then(|it| it.items_mut().first().cloned());
    let holders = group.iter().chain(trial.find("target"));
    let protocol = holders.filter_map(|it| it.find("protocol")?.written()).next();
    translate(protocol.unwrap_or_default(), notes)
}

fn properties(text: &str, path: &Path, notes: &mut Vec<String>) -> Result<Node> {
    let mut table = Node::empty_table(Origin::file(path, None));
    let mut lines = text.lines().map(str::trim).zip(1..);
    while let Some((line, number)) = lines.next() {
        if line.is_empty() || line.starts_with(['#', '!']) {
            continue;
        }
        let (mut last, mut line) = (line, line.to_owned());
        while (last.len() - last.trim_end_matches('\\').len()) % 2 == 1 {
            line.pop();
            last = lines.next().map_or("", |(rest, _)| rest);
            line += last;
        }
        let (origin, (name, value)) = (Origin::file(path, Some(number)), split(&line));
        if let Some(earlier) = table.take(name) {
            notes.push(format!("{origin}: this {name} holds over that of {}", earlier.origin));
        }
        if table.entries().len() == MAX_ENTRIES {
            let message = format!("more than {MAX_ENTRIES} properties; check the path");
            return Err(origin.error(message));
        }
        let name = name.to_ascii_lowercase();
        table.insert(&name, Node { key: name.clone(), ..Node::of(value, &origin) });
    }
    Ok(table)
}

fn refuse(property: &Node, remedy: &str) -> Error {
    let message = format!("cannot use {:?}; give {remedy}", property.text());
    property.error(units::with_comma_hint(message, property.text()))
}

/// Removes each property from `given` as it is used, so that the unused ones can be reported.
struct Translation<'a> {
    given: Node,
    profile: Node,
    notes: &'a mut Vec<String>,
}

impl Translation<'_> {
    fn run(mut self, protocol: &str) -> Result<Node> {
        if let Some(class) = self.given.take("workload")
            && !same_name(class.text().rsplit('.').next().unwrap_or_default(), "CoreWorkload")
        {
            return Err(refuse(&class, "site.ycsb.workloads.CoreWorkload, the only one known"));
        }
        for (name, key) in [
            ("operationcount", "experiment.requests"),
            ("maxexecutiontime", "experiment.duration"),
            ("target", "workload.pattern.rate"),
        ] {
            // To YCSB, 0 is no limit.
            let limit = self.given.take(name).filter(|it| units::number(it.text()) != Some(0.0));
            limit.map_or(Ok(()), |limit| self.profile.put(key, limit))?;
        }
        if let Some(threads) = self.given.take("threadcount") {
            let mut group = Node::empty_table(threads.origin.clone());
            group.insert("connections_per_thread", threads);
            let origin = group.origin.clone();
            self.profile.put("traffic_groups", Node::new(Value::List(vec![group]), origin))?;
        }
        self.keys()?;
        self.values()?;
        self.operations(protocol)?;
        for (name, unused) in self.given.entries() {
            let like =
                distinctive_names().find(|known| strsim::damerau_levenshtein(known, name) <= 2);
            let hint = like.map(|known| format!("; did you mean `{known}`?")).unwrap_or_default();
            // Values are never shown, since they may be passwords. A line of one word may be a
            // value too.
            let name = if unused.text().is_empty() { "this line" } else { name };
            self.notes.push(format!("{}: {name} is not carried over{hint}", unused.origin));
        }
        Ok(self.profile)
    }

    fn keys(&mut self) -> Result<()> {
        let (records, inserted) = (self.given.take("recordcount"), self.given.take("insertcount"));
        let start = self.whole("insertstart", 0, 0..=MAX_RECORDS)?;
        match (inserted, records) {
            (Some(count), _) => self.profile.put("workload.keys.n", count)?,
            (None, Some(end)) => self.profile.put("workload.keys.max", end)?,
            (None, None) => self.note("no recordcount, so the number of keys is xgen's default"),
        }
        let choices = ["uniform", "zipfian", "latest", "hotspot", "sequential"];
        let strategy = self.choice("requestdistribution", &choices)?;
        self.set("workload.keys.strategy", strategy.replace("zipfian", "ycsb-zipfian"))?;
        self.set("workload.keys.start", start)?;
        self.set("workload.keys.prefix", "user")?;
        self.set("workload.preload", true)?;
        let inserts = self.given.find("insertproportion").and_then(|it| units::share(it.text()));
        if strategy == "zipfian" && inserts.is_some_and(|share| share > 0.0) {
            self.note("reads keep to the preloaded records, where YCSB's also reach inserted ones");
        }
        if strategy == "hotspot" {
            let hot_keys = self.share("hotspotdatafraction", 0.2)?;
            let hot_share = self.share("hotspotopnfraction", 0.8)?;
            self.set("workload.keys.hot_keys", hot_keys)?;
            self.set("workload.keys.hot_share", hot_share)?;
        }
        Ok(())
    }

    fn values(&mut self) -> Result<()> {
        let fields = self.whole("fieldcount", 10, 1..=1 << 20)?;
        let longest = self.whole("fieldlength", 100, 1..=1 << 30)?;
        if !self.flag("readallfields", true)? {
            self.note("readallfields=false is not carried over; a read gets the whole record");
        }
        if self.flag("dataintegrity", false)? {
            self.set("workload.verify", 1)?;
        }
        if self.choice("fieldlengthdistribution", &["constant", "uniform"])? == "constant" {
            return self.set("workload.value_size", fields * longest);
        }
        let shortest = self.whole("minfieldlength", 1, 1..=longest)?;
        self.set("workload.value_size.min", fields * shortest)?;
        self.set("workload.value_size.max", fields * longest)?;
        if fields == 1 || shortest == longest {
            return self.set("workload.value_size.strategy", "uniform");
        }
        self.note("a record's size, the sum of its uniform fields, is drawn as a normal one");
        let variance = (((longest - shortest + 1) as f64).powi(2) - 1.0) / 12.0;
        self.set("workload.value_size.strategy", "normal")?;
        self.set("workload.value_size.mean", (fields * (shortest + longest)) as f64 / 2.0)?;
        self.set("workload.value_size.std_dev", (fields as f64 * variance).sqrt())
    }

    fn operations(&mut self, protocol: &str) -> Result<()> {
        let (mut commands, mut sum, mut updates) = (Vec::new(), 0.0, false);
        let scan_length = self.mean_scan_length()?;
        for (name, default, mut operation) in PROPORTIONS {
            let origin = self.given.find(name).unwrap_or(&self.given).origin.clone();
            let weight = self.share(name, default)?;
            if weight == 0.0 {
                continue;
            }
            sum += weight;
            updates |= matches!(operation, "set" | "read-modify-write");
            let mut command = Node::empty_table(origin.clone());
            if operation == "scan" {
                if !same_name(protocol, "masstree") {
                    // Redis's SCAN starts at a cursor and not at a key, and returns no values.
                    operation = "mget";
                }
                command.insert("count", Node::of(scan_length, &origin));
                self.notes.push(format!(
                    "{origin}: every scan is sent as one {operation} of {scan_length} keys, \
                     the mean length"
                ));
            }
            command.insert("name", Node::of(operation, &origin));
            command.insert("weight", Node::of(weight, &origin));
            commands.push(command);
        }
        if commands.is_empty() {
            return Err(self.given.origin.error("every proportion is 0; raise one"));
        }
        if (sum - 1.0).abs() > 1e-6 {
            self.note(&format!(
                "the proportions sum to {sum:.3}, and are scaled to 1; absent ones count as \
                 0.95 for reads and 0.05 for updates"
            ));
        }
        if !self.flag("writeallfields", false)? && updates {
            self.note("an update writes the whole record, where YCSB writes one field");
        }
        self.set("workload.operations.strategy", "weighted")?;
        let commands = Node::new(Value::List(commands), self.given.origin.clone());
        self.profile.put("workload.operations.commands", commands)
    }

    fn mean_scan_length(&mut self) -> Result<u64> {
        let longest = self.whole("maxscanlength", 1000, 1..=u16::MAX.into())?;
        let shortest = self.whole("minscanlength", 1, 1..=longest)?;
        if self.choice("scanlengthdistribution", &["uniform", "zipfian"])? == "uniform" {
            return Ok((shortest + longest) / 2);
        }
        let weight = |length: u64| ((length - shortest + 1) as f64).powf(-ZIPF_THETA);
        let total: f64 = (shortest..=longest).map(|length| length as f64 * weight(length)).sum();
        Ok((total / (shortest..=longest).map(weight).sum::<f64>()).round() as u64)
    }

    fn set(&mut self, key: &str, value: impl ToString) -> Result<()> {
        self.profile.put(key, Node::of(value, &self.given.origin))
    }

    fn note(&mut self, note: &str) {
        self.notes.push(format!("{}: {note}", self.given.origin));
    }

    fn read<T>(
        &mut self,
        name: &str,
        default: T,
        remedy: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T> {
        let given = self.given.take(name);
        given.map_or(Ok(default), |it| parse(it.text()).ok_or_else(|| refuse(&it, remedy)))
    }

    fn whole(
        &mut self,
        name: &str,
        default: u64,
        range: std::ops::RangeInclusive<u64>,
    ) -> Result<u64> {
        let remedy = format!("a whole number from {} to {}", range.start(), range.end());
        self.read(name, default, &remedy, |text| {
            u64::try_from(units::integer(text)?).ok().filter(|it| range.contains(it))
        })
    }

    fn share(&mut self, name: &str, default: f64) -> Result<f64> {
        self.read(name, default, "a number from 0 to 1", units::share)
    }

    fn flag(&mut self, name: &str, default: bool) -> Result<bool> {
        self.read(name, default, "true or false", units::flag)
    }

    /// The first choice is the default.
    fn choice(&mut self, name: &str, choices: &[&'static str]) -> Result<&'static str> {
        self.read(name, choices[0], &format!("one of {}", choices.join(", ")), |text| {
            choices.iter().copied().find(|choice| same_name(choice, text))
        })
    }
}
