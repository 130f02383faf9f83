//! A workload from a normalized tree, checked against the protocol and transport that carry it.

pub mod dataset;
mod http;
mod keys;
mod operations;
mod sizes;
pub mod verification;

use xgen_codec::{Command, Expiry, Framing, Operation, Protocol};

use super::normalize::DEFAULT_KEYS;
use super::scope::{Scope, each_workload};
use super::servers::hashed;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::profile::{GroupPlan, Placement, Transport};
use crate::workload::{Content, FollowUp, KeySpec, OperationSpec, Popularity, Sizes, WorkloadSpec};
use dataset::Datasets;
use operations::{Entry, entries, expiry};

/// A longer set is preloaded over TCP, since memcached needs a UDP request in one unfragmented
/// datagram.
const PRELOAD_DATAGRAM: usize = 1400;

/// Returns the workload, and the preload's transport if there is a preload.
pub fn plan(
    Scope { target, workload, .. }: Scope,
    protocol: Protocol,
    transport: Transport,
    address: &str,
    datasets: &mut Datasets,
    notes: &mut Vec<String>,
) -> Result<(WorkloadSpec, Option<Transport>)> {
    check_options(workload, protocol)?;
    sizes::check_values(&workload["value_size"])?;
    let preload = workload["preload"].flag();
    let mut spec = WorkloadSpec {
        keys: keys::plan(&workload["keys"], protocol, datasets)?,
        operations: Vec::new(),
        value_size: sizes::of_values(sizes::value_table(workload, &["set"]))?,
        expiry: workload.get("ttl").map_or(Ok(Expiry(0)), expiry)?,
        content: Content::Random,
        verify: workload["verify"].number(),
        verify_expiry: workload["verify_expiry"].flag(),
    };
    let host = if transport == Transport::Unix { "localhost" } else { address };
    let entries = add_operations(&mut spec, workload, protocol, host, datasets)?;
    notes.append(&mut datasets.notes);
    hashed::keep_keys_together(target, &mut spec, notes)?;
    let limits = RequestLimits { protocol, framing: transport.framing(), spec: &spec };
    for (entry, operation) in entries.iter().zip(&spec.operations) {
        let keys = entry.command.get("keys").unwrap_or(&workload["keys"]);
        keys::check(&spec.longest_key(operation), protocol).map_err(|cause| {
            keys["prefix"].error(format!("with the indices of new or absent keys, {cause}"))
        })?;
        let detail = match operation.operation {
            Operation::MultiGet(_) => entry.command.get("count"),
            _ => entry.command.get("template").or(entry.command.get("send")),
        };
        let values = keys.get("file").unwrap_or(entry.value_size(workload));
        limits.check(operation, &operation.name, detail.unwrap_or(entry.source), values)?;
    }
    let carrier =
        preload.then(|| preload_transport(&spec, workload, protocol, transport)).transpose()?;
    if workload["compressible"].flag() || spec.operations.iter().any(is_counter) {
        spec.content = Content::Zeros;
    } else if protocol == Protocol::YcsbLine {
        spec.content = Content::Alphanumeric;
    }
    if protocol == Protocol::Redis {
        fit_redis_counters(&mut spec, preload, notes);
    }
    Ok((spec, carrier))
}

fn check_options(workload: &Node, protocol: Protocol) -> Result<()> {
    for option in [&workload["preload"], &workload["cache_aside"]] {
        if option.flag() && !protocol.can_store() {
            return Err(option.error(format!(
                "{} stores nothing; remove it, or use memcached, redis, masstree or ycsb-line",
                protocol.name()
            )));
        }
    }
    if workload["cache_aside"].flag() && workload["miss_ratio"].number() > 0.0 {
        return Err(workload["miss_ratio"].error(
            "cache_aside would store the keys that are meant to miss; keep one of the two",
        ));
    }
    Ok(())
}

/// Returns the entry that each operation comes from. Follow-ups come last.
fn add_operations<'a>(
    spec: &mut WorkloadSpec,
    workload: &'a Node,
    protocol: Protocol,
    host: &str,
    datasets: &mut Datasets,
) -> Result<Vec<Entry<'a>>> {
    let mut entries = entries(workload, protocol);
    if entries.is_empty() {
        let commands = &workload["operations"]["commands"].items();
        return Err(commands[0]["weight"].error("the weights sum to 0; make one of them positive"));
    }
    while let Some(&entry) = entries.get(spec.operations.len()) {
        let own_keys =
            entry.command.get("keys").map(|it| keys::plan(it, protocol, datasets)).transpose()?;
        let mut operation =
            entry.spec(workload, own_keys.as_ref().unwrap_or(&spec.keys), (protocol, host))?;
        if let Some((set, only_after_miss)) = entry.follow_up(workload) {
            operation.follow_up = Some(FollowUp { operation: entries.len(), only_after_miss });
            entries.push(set);
        }
        spec.operations.push(operation);
    }
    Ok(entries)
}

fn preload_transport(
    spec: &WorkloadSpec,
    workload: &Node,
    protocol: Protocol,
    transport: Transport,
) -> Result<Transport> {
    let spec = &spec.for_preload();
    let values = workload["keys"].get("file").unwrap_or(sizes::value_table(workload, &["set"]));
    let limits =
        |transport: Transport| RequestLimits { protocol, framing: transport.framing(), spec };
    let (set, source) = (&spec.operations[0], &workload["preload"]);
    // Masstree's UDP ports are not TCP ports as well.
    let needs_stream = transport == Transport::Udp
        && protocol != Protocol::Masstree
        && limits(transport).measure(set, source)?.1 > PRELOAD_DATAGRAM;
    let transport = if needs_stream { Transport::Tcp } else { transport };
    limits(transport).check(set, "preload's set", source, values).map(|()| transport)
}

fn is_counter(spec: &OperationSpec) -> bool {
    matches!(spec.operation, Operation::Incr | Operation::Decr)
}

/// With incr or decr, values are filled with `0` digits. Redis accepts only a single `0` as a
/// number.
fn fit_redis_counters(spec: &mut WorkloadSpec, preload: bool, notes: &mut Vec<String>) {
    let operations = || spec.operations.iter().map(|spec| &spec.operation);
    if spec.value_size == Sizes::fixed(1) || !spec.operations.iter().any(is_counter) {
        return;
    }
    let sends_value =
        |it| Command::new(Protocol::Redis, Framing::Stream, it).is_ok_and(|it| it.sends_value());
    let note = if operations().any(sends_value) {
        "Redis refuses incr and decr on a key that holds one of this run's values; with \
         workload.value_size = 1 they are numbers"
    } else if preload {
        spec.value_size = Sizes::fixed(1);
        "the preload stores the number 0, for incr and decr"
    } else {
        return;
    };
    notes.push(note.to_owned());
}

/// Warns about the settings that have no effect on any group.
pub fn note_unused(scopes: &[Scope], groups: &[GroupPlan], notes: &mut Vec<String>) {
    let any = |test: fn(&OperationSpec) -> bool| {
        groups.iter().flat_map(|group| &group.workload.operations).any(test)
    };
    let uses_ttl = scopes.iter().zip(groups).any(|(scope, group)| {
        group.preload.is_some()
            || scope.workload["cache_aside"].flag()
            || entries(scope.workload, group.protocol).iter().any(Entry::inherits_ttl)
    });
    let reads = any(OperationSpec::is_read);
    for Scope { workload, .. } in scopes {
        let unused = [
            ("ttl", workload.get("ttl").is_some() && !uses_ttl),
            ("verify", workload["verify"].number() > 0.0 && !reads),
            ("verify_expiry", workload["verify_expiry"].flag() && !reads),
            (
                "cache_aside",
                workload["cache_aside"].flag()
                    && !any(|it| it.follow_up.is_some_and(|it| it.only_after_miss)),
            ),
            (
                "miss_ratio",
                workload["miss_ratio"].number() > 0.0
                    && !any(|it| it.is_read() && it.outside > 0.0),
            ),
            (
                "overwrite_ratio",
                workload["overwrite_ratio"].number() < 1.0
                    && !any(|it| !it.is_read() && it.outside > 0.0),
            ),
        ];
        for (name, _) in unused.into_iter().filter(|&(_, is_unused)| is_unused) {
            notes.push(format!(
                "workload.{name} ({}) is used by none of the operations",
                workload[name].origin
            ));
        }
    }
}

/// Takes the keys out of the plan and of the saved profile, if they make no difference. They do if
/// they pick a server, or come from a dataset, which also gives the values' sizes.
pub fn drop_unsent_keys(profile: &mut Node, groups: &mut [GroupPlan], notes: &mut Vec<String>) {
    let uses_keys = |it: &GroupPlan| {
        it.sends_keys()
            || it.placement != Placement::RoundRobin
            || it.workload.keys.dataset.is_some()
    };
    if groups.iter().any(uses_keys) {
        return;
    }
    for group in groups {
        group.workload.keys =
            KeySpec { popularity: Popularity::Uniform, ..KeySpec::new("key:", DEFAULT_KEYS) };
    }
    _ = each_workload(profile, |workload| {
        if let Some(keys) = workload.remove("keys")
            && keys["n"].integer() != DEFAULT_KEYS
            && keys["strategy"].text() != "sequential"
        {
            notes.push(format!(
                "workload.keys ({}) is unused, since no request has a key",
                keys["n"].origin
            ));
        }
        Ok(())
    });
}

/// Checks that a workload's requests can be encoded, and fit the protocol and transport.
struct RequestLimits<'a> {
    protocol: Protocol,
    framing: Framing,
    spec: &'a WorkloadSpec,
}

impl RequestLimits<'_> {
    /// The operation's command, and the length of its longest request.
    fn measure(&self, operation: &OperationSpec, source: &Node) -> Result<(Command, usize)> {
        let command = Command::new(self.protocol, self.framing, &operation.operation)
            .map_err(|cause| source.error(cause))?;
        let length = command
            .max_len(self.spec.longest_key(operation).len(), self.spec.max_value_len(operation));
        Ok((command, length))
    }

    fn check(
        &self,
        operation: &OperationSpec,
        name: &str,
        source: &Node,
        values: &Node,
    ) -> Result<()> {
        let (command, length) = self.measure(operation, source)?;
        let limit = self.protocol.longest_request(self.framing);
        if length <= limit {
            return Ok(());
        }
        let (culprit, remedy) = if command.sends_value() {
            (
                values.get("size").or(values.get("max")).unwrap_or(values),
                "use smaller values, or bound them with max",
            )
        } else {
            (source, "use fewer or shorter keys")
        };
        let room = match self.framing {
            Framing::Datagram => "one datagram",
            Framing::Stream => "the protocol's limit",
        };
        Err(culprit.error(format!(
            "{name} would take {length} bytes, and a request must fit {room} of {limit}; {remedy}"
        )))
    }
}
