//! A workload from a settled tree, checked against the protocol and transport that carry it.

use xgen_codec::{Command, Expiry, Framing, Operation, Protocol};

use super::Transport;
use super::error::Result;
use super::operations::{Entry, entries};
use super::tree::Node;
use crate::workload::{Content, KeySpec, Popularity, Sizes, WorkloadSpec};

pub fn plan(
    workload: &Node,
    protocol: Protocol,
    transport: Transport,
    address: &str,
    notes: &mut Vec<String>,
) -> Result<WorkloadSpec> {
    let keys = keys(&workload["keys"], protocol)?;
    let value_size = &workload["value_size"]["size"];
    let wire = Wire { protocol, framing: transport.framing(), keys: &keys, value_size };
    let host = if transport == Transport::Unix { "localhost" } else { address };
    let mut operations = Vec::new();
    for entry in entries(workload, protocol) {
        let spec = entry.spec(workload, keys.count, host)?;
        let detail = match spec.operation {
            Operation::MultiGet(_) => entry.command.get("count"),
            _ => entry.command.get("template"),
        };
        wire.check(&spec.operation, &spec.name, detail.unwrap_or(entry.source))?;
        operations.push(spec);
    }
    if operations.is_empty() {
        let commands = &workload["operations"]["commands"].items();
        return Err(commands[0]["weight"].error("the weights sum to 0; make one of them positive"));
    }
    let preload = &workload["preload"];
    if preload.flag() {
        if !protocol.can_store() {
            return Err(preload.error(format!(
                "{} stores nothing; remove it, or use memcached, redis, masstree or ycsb-line",
                protocol.name()
            )));
        }
        wire.check(&Operation::Set(Expiry::default()), "preload's set", preload)?;
    }
    let mut spec = WorkloadSpec {
        keys,
        value_size: Sizes::fixed(value_size.size()),
        expiry: Expiry(0),
        content: if operations
            .iter()
            .any(|it| matches!(it.operation, Operation::Incr | Operation::Decr))
        {
            Content::Zeros
        } else if protocol == Protocol::YcsbLine {
            Content::Alphanumeric
        } else {
            Content::Random
        },
        operations,
        verify: 0.0,
        verify_expiry: false,
    };
    if protocol == Protocol::Redis {
        fit_redis_counters(&mut spec, preload.flag(), notes);
    }
    Ok(spec)
}

/// Values beside a counter's operations are all zeros, and Redis takes only a lone one as a number.
fn fit_redis_counters(spec: &mut WorkloadSpec, preload: bool, notes: &mut Vec<String>) {
    let operations = || spec.operations.iter().map(|spec| &spec.operation);
    if spec.value_size == Sizes::fixed(1)
        || !operations().any(|it| matches!(it, Operation::Incr | Operation::Decr))
    {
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
    if !notes.iter().any(|said| said == note) {
        notes.push(note.to_owned());
    }
}

pub fn note_unused_ttl(workload: &Node, protocols: &[Protocol], notes: &mut Vec<String>) {
    if let Some(ttl) = workload.get("ttl")
        && !protocols.iter().any(|&it| entries(workload, it).iter().any(Entry::inherits_ttl))
    {
        notes.push(format!("{} ({}) is used by none of the operations", ttl.key, ttl.origin));
    }
}

fn keys(keys: &Node, protocol: Protocol) -> Result<KeySpec> {
    let spec = KeySpec {
        popularity: match keys["strategy"].text() {
            "sequential" | "round-robin" => Popularity::Sequential,
            "random" | "uniform" => Popularity::Uniform,
            "zipfian" => Popularity::Zipf { exponent: keys["theta"].number() },
            other => unreachable!("the language has no key strategy {other}"),
        },
        start: keys["start"].integer(),
        size: keys.get("size").map(Node::size).map(Sizes::fixed),
        ..KeySpec::new(keys["prefix"].text(), keys["n"].integer())
    };
    let refuse = |culprit: &Node, key: String| {
        protocol.check_key(key.as_bytes()).map_err(|cause| culprit.error(cause))
    };
    let unpadded = KeySpec { size: None, ..spec.clone() }.longest();
    let needed = unpadded.len();
    refuse(&keys["prefix"], unpadded)?;
    if let Some(size) = keys.get("size") {
        if size.size() < needed {
            return Err(size.error(format!(
                "{} bytes cannot tell {} keys apart after the prefix {:?}; give at least \
                 {needed}, a shorter prefix or a smaller n",
                size.size(),
                spec.count,
                spec.prefix
            )));
        }
        refuse(size, spec.longest())?;
    }
    Ok(spec)
}

/// What decides whether a request can be sent.
struct Wire<'a> {
    protocol: Protocol,
    framing: Framing,
    keys: &'a KeySpec,
    value_size: &'a Node,
}

impl Wire<'_> {
    fn check(&self, operation: &Operation, name: &str, source: &Node) -> Result<()> {
        let command = Command::new(self.protocol, self.framing, operation)
            .map_err(|cause| source.error(cause))?;
        let length = command.max_len(self.keys.longest().len(), self.value_size.size());
        let limit = self.protocol.longest_request(self.framing);
        if length <= limit {
            return Ok(());
        }
        let (culprit, remedy) = if command.sends_value() {
            (self.value_size, "use smaller values")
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
