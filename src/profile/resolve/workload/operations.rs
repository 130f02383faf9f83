//! The operations that a normalized workload asks of one protocol.

use xgen_codec::{Expiry, Operation, Protocol};

use super::{http, sizes};
use crate::profile::resolve::protocols::default_operation;
use crate::profile::schema::tables::TAKE_TTL;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::workload::{KeySpec, OperationSpec};

/// An operation that is sent, whether fixed or one of a mix.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    name: &'a str,
    /// What an error about the operation points at.
    pub source: &'a Node,
    /// The table with its parameters.
    pub command: &'a Node,
    weight: f64,
}

pub fn entries(workload: &Node, protocol: Protocol) -> Vec<Entry<'_>> {
    if protocol == Protocol::Http {
        let command = &workload["http"];
        let entry = |source, weight| Entry { name: "http", source, command, weight };
        return match command.get("paths") {
            Some(paths) => {
                paths.items().iter().map(|it| entry(&it["path"], it["weight"].number())).collect()
            }
            None => vec![entry(&command["path"], 1.0)],
        };
    }
    let operations = &workload["operations"];
    let Some(commands) = operations.get("commands") else {
        let given = operations.get("operation");
        let name = given.map_or(default_operation(protocol == Protocol::XylemEcho), Node::text);
        let source = given.unwrap_or(operations);
        return vec![Entry { name, source, command: operations, weight: 1.0 }];
    };
    let all = commands.items().iter().map(|command| Entry {
        name: command["name"].text(),
        source: &command["name"],
        command,
        weight: command["weight"].number(),
    });
    all.filter(|entry| entry.weight > 0.0).collect()
}

impl<'a> Entry<'a> {
    /// The set that follows this read, if any, and whether it is sent only after a miss.
    pub fn follow_up(&self, workload: &'a Node) -> Option<(Self, bool)> {
        let set = Self { name: "set", weight: 0.0, ..*self };
        match self.name {
            "read-modify-write" => Some((set, false)),
            "get" if workload["cache_aside"].flag() => {
                Some((Self { source: &workload["cache_aside"], ..set }, true))
            }
            _ => None,
        }
    }

    /// The table that gives the sizes of this operation's values.
    pub fn value_size(&self, workload: &'a Node) -> &'a Node {
        let given = self.command.get("name").or(self.command.get("operation")).map(Node::text);
        let names = match self.name {
            "http" => [self.command["method"].text(); 2],
            "insert" => ["insert", "set"],
            "set" if given == Some("read-modify-write") => ["read-modify-write", "set"],
            name => [name; 2],
        };
        let beside_keys = self.command.get("keys").and_then(|keys| keys.get("value_size"));
        beside_keys.unwrap_or_else(|| sizes::value_table(workload, &names))
    }

    fn outside(&self, workload: &Node) -> f64 {
        match self.name {
            "insert" => 1.0,
            "get" | "gets" | "mget" | "scan" => workload["miss_ratio"].number(),
            "set" | "setex" | "put" if self.weight > 0.0 => {
                1.0 - workload["overwrite_ratio"].number()
            }
            _ => 0.0,
        }
    }

    pub fn inherits_ttl(&self) -> bool {
        TAKE_TTL.contains(&self.name) && self.command.get("ttl").is_none()
    }

    /// `host` is the value of HTTP's Host header.
    pub fn spec(
        &self,
        workload: &'a Node,
        keys: &KeySpec,
        (protocol, host): (Protocol, &str),
    ) -> Result<OperationSpec> {
        let command = self.command;
        let expiry = || command.get("ttl").or(workload.get("ttl")).map_or(Ok(Expiry(0)), expiry);
        let operation = match self.name {
            "get" | "read-modify-write" => Operation::Get,
            "gets" => Operation::Gets,
            "cas" => Operation::Cas(expiry()?),
            "append" => Operation::Append,
            "prepend" => Operation::Prepend,
            "get-existing" => Operation::GetExisting,
            "mget" => Operation::MultiGet(mget_count(&command["count"], keys.count)?),
            "set" | "insert" => Operation::Set(expiry()?),
            "setex" => match expiry()? {
                Expiry(0) => {
                    return Err(self.source.error("setex needs a ttl; give one, or use set"));
                }
                expiry => Operation::SetEx(expiry),
            },
            "add" => Operation::Add(expiry()?),
            "replace" => Operation::Replace(expiry()?),
            "put" => command
                .get("columns")
                .map_or(Operation::Put, |it| Operation::PutColumns(it.integer() as u16)),
            "getrange" => Operation::Custom("GETRANGE __key__ 0 -1".into()),
            "setrange" => Operation::Custom("SETRANGE __key__ 0 __data__".into()),
            "multi" | "exec" | "discard" => Operation::Custom(self.name.to_uppercase()),
            "delete" | "del" | "remove" => Operation::Delete,
            "incr" => Operation::Incr,
            "decr" => Operation::Decr,
            "touch" => Operation::Touch(expiry()?),
            "scan" => scan(command, protocol)?,
            "wait" => Operation::Wait {
                replicas: command["num_replicas"].integer() as u32,
                timeout_ms: command["timeout_ms"].integer(),
            },
            "checkpoint" => Operation::Checkpoint,
            "custom" => {
                let missing =
                    || self.source.error("custom needs a template, such as \"TTL __key__\"");
                Operation::Custom(command.get("template").ok_or_else(missing)?.text().to_owned())
            }
            "echo" => Operation::Echo { delay_us: command.get("delay").map_or(Ok(0), micros)? },
            "http" => Operation::Http(http::request(command, self.source, host)?),
            "command" => {
                let missing = || self.source.error("command needs send, such as \"TTL __key__\"");
                let texts = command.get("send").ok_or_else(missing)?.items();
                Operation::Commands(texts.iter().map(|it| it.text().to_owned()).collect())
            }
            other => unreachable!("the schema has no operation {other}"),
        };
        if matches!(operation, Operation::Custom(_))
            && protocol != Protocol::Redis
            && self.name != "custom"
        {
            return Err(self.source.error(format!("only redis has {}; choose another", self.name)));
        }
        let name = match (&operation, command.get("label").filter(|_| self.weight > 0.0)) {
            (_, Some(label)) => label.text().to_owned(),
            (Operation::Http(request), _) if command.get("paths").is_some() => request.path.clone(),
            (Operation::Http(_), _) => command["method"].text().to_lowercase(),
            (Operation::Commands(commands), _) => name_of_commands(commands),
            _ => self.name.to_owned(),
        };
        Ok(OperationSpec {
            weight: self.weight,
            keys: command.get("keys").map(|_| keys.clone()),
            outside: self.outside(workload),
            ..OperationSpec::plain(&name, operation, sizes::of_values(self.value_size(workload))?)
        })
    }
}

/// Such as `multi+incr+exec`.
fn name_of_commands(commands: &[String]) -> String {
    let verbs = commands.iter().filter_map(|it| it.split_whitespace().next());
    Vec::from_iter(verbs).join("+").to_lowercase()
}

fn scan(command: &Node, protocol: Protocol) -> Result<Operation> {
    let (count, get) = (command["count"].integer() as u32, |name| command.get(name));
    for (name, owner) in
        [("fields", Protocol::Masstree), ("cursor", Protocol::Redis), ("pattern", Protocol::Redis)]
    {
        if let Some(given) = get(name).filter(|_| protocol != owner) {
            return Err(given.error(format!("only a scan in {} has this; remove it", owner.name())));
        }
    }
    if let Some(fields) = get("fields") {
        let columns = fields.items().iter().map(|it| it.integer() as u8).collect();
        return Ok(Operation::ScanColumns { count, columns });
    }
    let pattern = get("pattern").map(|it| format!(" MATCH \"{}\"", it.text()));
    Ok(match (get("cursor").map_or(0, Node::integer), pattern) {
        (0, None) => Operation::Scan(count),
        (cursor, pattern) => {
            Operation::Custom(format!("SCAN {cursor}{} COUNT {count}", pattern.unwrap_or_default()))
        }
    })
}

fn mget_count(count: &Node, key_count: u64) -> Result<u16> {
    u16::try_from(count.integer()).ok().filter(|&n| u64::from(n) <= key_count).ok_or_else(|| {
        count.error(format!(
            "an mget takes {} distinct keys, and there are only {key_count}; lower it or add keys",
            count.integer(),
        ))
    })
}

pub fn expiry(ttl: &Node) -> Result<Expiry> {
    match u32::try_from(ttl.duration().as_secs()) {
        Ok(seconds) if ttl.duration().subsec_nanos() == 0 => Ok(Expiry(seconds)),
        _ => Err(ttl.error("servers count expiry in seconds; give a whole number of them")),
    }
}

fn micros(delay: &Node) -> Result<u64> {
    match u64::try_from(delay.duration().as_micros()) {
        Ok(micros) if delay.duration().subsec_nanos().is_multiple_of(1000) => Ok(micros),
        _ => Err(delay.error("the delay is sent in microseconds; give a whole number of them")),
    }
}
