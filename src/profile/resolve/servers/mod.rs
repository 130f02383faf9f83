//! A group's servers, and how its requests are placed among them.

mod address;
pub mod hashed;

use super::checks::check_distinct;
use super::scope::Scope;
use crate::profile::schema::validate::{one_of, reject_inapplicable};
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::{GroupPlan, Placement, Transport};
use crate::workload::WorkloadSpec;

const WITH_WRITERS: &[&str] = &["mirror", "replicated"];

/// Keeps only one of `address` and `addresses`, and checks `writers` against it.
pub fn normalize(target: &mut Node, notes: &mut Vec<String>) -> Result<()> {
    hashed::normalize(target, notes)?;
    let Some(servers) = one_of(target.remove("address"), target.remove("addresses"))? else {
        return Ok(());
    };
    let (name, count) = match &servers.value {
        Value::List(items) => ("addresses", items.len()),
        _ => ("address", 1),
    };
    match target.remove("writers") {
        Some(writers) if !WITH_WRITERS.contains(&target["placement"].text()) => {
            reject_inapplicable(&writers, &target["placement"], WITH_WRITERS, notes)?;
        }
        Some(writers) if writers.size() <= count => target.insert("writers", writers),
        Some(writers) if servers.origin.overrides(&writers.origin) => {
            reject_inapplicable(&writers, &servers, &[], notes)?;
        }
        Some(writers) => {
            return Err(writers.error(format!(
                "is more than the number of servers, {count}; lower it, or add addresses"
            )));
        }
        None => {}
    }
    target.insert(name, servers);
    Ok(())
}

pub fn addresses(scope: Scope, transport: Transport) -> Result<Vec<String>> {
    let nodes = scope.addresses()?;
    let addresses =
        nodes.iter().map(|it| address::checked(it, transport)).collect::<Result<_>>()?;
    check_distinct(nodes.iter(), "list each server once")?;
    Ok(addresses)
}

pub fn placement(scope: Scope, servers: usize, workload: &WorkloadSpec) -> Result<Placement> {
    let placement = &scope.target["placement"];
    let writers = scope.target.get("writers").map_or(servers, Node::size);
    let check_shards = |shards: usize| {
        workload.operations.iter().try_for_each(|operation| {
            let (keys, needed) = (workload.keys_of(operation).count, operation.key_count() * shards);
            let message = format!(
                "{} on each of {shards} shards needs {needed} keys, and there are only {keys}; add keys",
                operation.name
            );
            if keys < needed as u64 { Err(placement.error(message)) } else { Ok(()) }
        })
    };
    match placement.text() {
        "cluster" => Ok(Placement::Cluster),
        _ if servers == 1 => Ok(Placement::RoundRobin),
        "ketama" => Ok(Placement::Ketama),
        "shard" => check_shards(servers).map(|()| Placement::Shard),
        "mirror" | "replicated" if workload.operations.iter().any(|it| it.follow_up.is_some()) => Err(placement.error(
            "the set of cache_aside or read-modify-write goes to the server that was read, so the \
             mirrors would differ; use shard or round-robin",
        )),
        "mirror" => Ok(Placement::Mirror { writers }),
        "replicated" => check_shards(writers).map(|()| Placement::Replicated { writers }),
        _ if scope.connections() < servers => Err(scope.group["connections_per_thread"].error(format!(
            "round-robin needs a connection for each of {servers} servers, and the group has {}; raise it",
            scope.connections()
        ))),
        _ => Ok(Placement::RoundRobin),
    }
}

pub fn has_stats(experiment: &Node, groups: &[GroupPlan]) -> Result<bool> {
    match experiment.get("server_stats").filter(|it| it.flag()) {
        Some(wish) if !groups.iter().any(GroupPlan::has_server_stats) => {
            Err(wish.error("only memcached and Redis have figures to read; leave it out"))
        }
        wish => Ok(wish.is_some()),
    }
}
