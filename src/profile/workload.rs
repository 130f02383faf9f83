//! A workload from a settled tree, checked against the protocol and transport that carry it.

use xgen_codec::{Command, Expiry, Framing, Operation, Protocol};

use super::Transport;
use super::error::Result;
use super::language::TAKE_TTL;
use super::tree::Node;
use crate::workload::{KeySpec, OperationSpec, Popularity, WorkloadSpec};

/// The most that UDP over IPv4 carries.
const LARGEST_DATAGRAM: usize = 65_507;

pub fn plan(workload: &Node, protocol: Protocol, transport: Transport) -> Result<WorkloadSpec> {
    let keys = keys(&workload["keys"], protocol)?;
    let value_size = &workload["value_size"]["size"];
    let wire = Wire { protocol, framing: transport.framing(), keys: &keys, value_size };
    let mut operations = Vec::new();
    for Entry { name, command, weight } in entries(workload) {
        let operation = operation(name, command, workload, &keys)?;
        wire.check(&operation, name.text(), command.get("count").unwrap_or(name))?;
        operations.push(OperationSpec { name: name.text().to_owned(), operation, weight });
    }
    if operations.is_empty() {
        let commands = &workload["operations"]["commands"].items();
        return Err(commands[0]["weight"].error("the weights sum to 0; make one of them positive"));
    }
    if workload["preload"].flag() {
        wire.check(&Operation::Set(Expiry::default()), "preload's set", &workload["preload"])?;
    }
    Ok(WorkloadSpec { keys, operations, value_size: value_size.size() })
}

pub fn note_unused_ttl(workload: &Node, notes: &mut Vec<String>) {
    let inherits = |entry: &Entry<'_>| {
        TAKE_TTL.contains(&entry.name.text()) && entry.command.get("ttl").is_none()
    };
    if let Some(ttl) = workload.get("ttl")
        && !entries(workload).iter().any(inherits)
    {
        notes.push(format!("{} ({}) is used by none of the operations", ttl.key, ttl.origin));
    }
}

/// An operation that is sent, whether fixed or one of a mix.
struct Entry<'a> {
    name: &'a Node,
    /// The table with its parameters.
    command: &'a Node,
    weight: f64,
}

fn entries(workload: &Node) -> Vec<Entry<'_>> {
    let operations = &workload["operations"];
    let Some(commands) = operations.get("commands") else {
        return vec![Entry { name: &operations["operation"], command: operations, weight: 1.0 }];
    };
    let all = commands.items().iter().map(|command| Entry {
        name: &command["name"],
        command,
        weight: command["weight"].number(),
    });
    all.filter(|entry| entry.weight > 0.0).collect()
}

fn operation(name: &Node, command: &Node, workload: &Node, keys: &KeySpec) -> Result<Operation> {
    let expiry = || command.get("ttl").or(workload.get("ttl")).map_or(Ok(Expiry(0)), expiry);
    Ok(match name.text() {
        "get" => Operation::Get,
        "mget" => Operation::MultiGet(mget_count(&command["count"], keys)?),
        "set" => Operation::Set(expiry()?),
        "add" => Operation::Add(expiry()?),
        "replace" => Operation::Replace(expiry()?),
        "delete" => Operation::Delete,
        "incr" => Operation::Incr,
        "touch" => Operation::Touch(expiry()?),
        other => unreachable!("the language has no operation {other}"),
    })
}

fn mget_count(count: &Node, keys: &KeySpec) -> Result<u16> {
    u16::try_from(count.integer()).ok().filter(|&n| u64::from(n) <= keys.count).ok_or_else(|| {
        count.error(format!(
            "an mget takes {} distinct keys, and there are only {}; lower it or add keys",
            count.integer(),
            keys.count
        ))
    })
}

fn expiry(ttl: &Node) -> Result<Expiry> {
    match u32::try_from(ttl.duration().as_secs()) {
        Ok(seconds) if ttl.duration().subsec_nanos() == 0 => Ok(Expiry(seconds)),
        _ => Err(ttl.error("servers count expiry in seconds; give a whole number of them")),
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
        count: keys["n"].integer(),
        prefix: keys["prefix"].text().to_owned(),
        size: keys.get("size").map(Node::size),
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
        if self.framing == Framing::Stream || length <= LARGEST_DATAGRAM {
            return Ok(());
        }
        let (culprit, remedy) = if command.sends_value() {
            (self.value_size, "use smaller values")
        } else {
            (source, "use fewer or shorter keys")
        };
        Err(culprit.error(format!(
            "{name} would take {length} bytes, and a request must fit one datagram of \
             {LARGEST_DATAGRAM}; {remedy}"
        )))
    }
}
