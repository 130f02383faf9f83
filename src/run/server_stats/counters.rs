//! The figures in memcached's `stats` and Redis's `INFO`.

use std::collections::BTreeMap;

use xgen_codec::{Operation, Protocol};

use crate::profile::GroupPlan;
use crate::workload::OperationSpec;
use crate::workload::trace::Format;

/// They add up to memcached's requests, with a multi-get once for each key.
const MEMCACHED_REQUESTS: [&str; 9] = [
    "cmd_get",
    "cmd_set",
    "cmd_touch",
    "delete_hits",
    "delete_misses",
    "incr_hits",
    "incr_misses",
    "decr_hits",
    "decr_misses",
];
/// Redis commands that are no load: greetings, replication, and the polling itself.
const NOT_LOAD: [&str; 7] =
    ["info", "auth", "hello", "select", "replconf", "cluster|slots", "readonly"];

#[derive(Debug, PartialEq)]
pub struct Counters {
    pub items: Option<u64>,
    pub memory_bytes: Option<u64>,
    pub evictions: Option<u64>,
    pub cpu_s: Option<f64>,
    pub requests: Option<u64>,
}

struct Fields<'a>(BTreeMap<&'a str, &'a str>);

impl Fields<'_> {
    fn get<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.0.get(name)?.parse().ok()
    }

    fn seconds(&self, names: [&str; 2]) -> Option<f64> {
        names.into_iter().map(|name| self.get::<f64>(name)).sum()
    }

    /// The sum of these parts of lines such as `db0:keys=5,expires=0`.
    fn sum_of_parts(&self, is_wanted: impl Fn(&str) -> bool, names: &[&str]) -> u64 {
        let lines = self.0.iter().filter(|(name, _)| is_wanted(name));
        let parts = lines.flat_map(|(_, line)| line.split(',')).filter_map(|it| it.split_once('='));
        let numbers = parts.filter(|it| names.contains(&it.0)).filter_map(|it| it.1.parse().ok());
        numbers.fold(0, u64::saturating_add)
    }
}

impl Counters {
    pub fn of_memcached(text: &str) -> Self {
        let fields = Fields(
            text.lines().filter_map(|it| it.strip_prefix("STAT ")?.split_once(' ')).collect(),
        );
        Self {
            items: fields.get("curr_items"),
            memory_bytes: fields.get("bytes"),
            evictions: fields.get("evictions"),
            cpu_s: fields.seconds(["rusage_user", "rusage_system"]),
            requests: MEMCACHED_REQUESTS
                .iter()
                .try_fold(0u64, |sum, it| sum.checked_add(fields.get(it)?)),
        }
    }

    pub fn of_redis(text: &str) -> Self {
        let fields = Fields(text.lines().filter_map(|line| line.split_once(':')).collect());
        let is_load =
            |name: &str| name.strip_prefix("cmdstat_").is_some_and(|it| !NOT_LOAD.contains(&it));
        let requests = fields.sum_of_parts(is_load, &["calls", "rejected_calls"]);
        Self {
            items: text
                .contains("# Keyspace")
                .then(|| fields.sum_of_parts(|it| it.starts_with("db"), &["keys"])),
            memory_bytes: fields.get("used_memory"),
            evictions: fields.get("evicted_keys"),
            cpu_s: fields.seconds(["used_cpu_user", "used_cpu_sys"]),
            requests: text.contains("# Commandstats").then_some(requests),
        }
    }
}

/// What the server counts for a request in this row, unless the row's operations differ in that.
pub fn per_request(group: &GroupPlan, row: &str) -> Option<u64> {
    let is_load = |command: &&String| {
        let verb = command.split_whitespace().next().unwrap_or_default();
        !NOT_LOAD.iter().any(|it| it.eq_ignore_ascii_case(verb))
    };
    let count = |spec: &OperationSpec| match &spec.operation {
        Operation::Commands(commands) => commands.iter().filter(is_load).count() as u64,
        Operation::Custom(command) => is_load(&command).into(),
        Operation::MultiGet(keys) if group.protocol != Protocol::Redis => (*keys).into(),
        _ => 1,
    };
    // A capture's rows hold any commands.
    if group.trace.as_ref().is_some_and(|it| it.format == Format::Monitor) {
        return None;
    }
    let mut counts = group.workload.operations.iter().filter(|it| it.name == row).map(count);
    counts.next().filter(|&first| counts.all(|it| it == first))
}
