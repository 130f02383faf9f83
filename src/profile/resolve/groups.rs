//! Traffic groups, from a normalized tree.

use std::collections::BTreeSet;

use super::checks::check_distinct;
use super::scope::{Scope, scopes};
use super::servers::hashed;
use super::workload::dataset::Datasets;
use super::workload::verification;
use super::{protocols, rates, servers, tls, workload};
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::profile::{GroupPlan, Transport};
use crate::workload::Pacing;

const MAX_CONNECTIONS: usize = 1_000_000;
/// Each request that may be in flight has a slot, allocated before the run.
const MAX_IN_FLIGHT: usize = 1 << 24;

pub fn plan(
    profile: &Node,
    passwords: &[Option<String>],
    notes: &mut Vec<String>,
) -> Result<Vec<GroupPlan>> {
    let scopes = scopes(profile);
    check_distinct(scopes.iter().map(|it| &it.group["name"]), "give each group its own name")?;
    check_totals(&scopes)?;
    check_weights(&scopes)?;
    let (mut groups, mut datasets) = (Vec::new(), Datasets::default());
    for ((&scope, pacing), password) in
        scopes.iter().zip(rates::pacings(profile, notes)?).zip(passwords)
    {
        groups.push(group(scope, pacing, password.as_deref(), &mut datasets, notes)?);
    }
    for (scope, group) in scopes.iter().zip(&groups) {
        verification::check(scope.workload, group, &groups)?;
    }
    if let Some(every) = scopes.iter().find_map(|it| it.target.get("reconnect_every"))
        && groups.iter().all(|group| group.reconnect_every.is_none())
    {
        return Err(every.error("udp has no connections to replace; remove it, or use tcp or unix"));
    }
    workload::note_unused(&scopes, &groups, notes);
    Ok(groups)
}

fn group(
    scope: Scope,
    pacing: Pacing,
    password: Option<&str>,
    datasets: &mut Datasets,
    notes: &mut Vec<String>,
) -> Result<GroupPlan> {
    let Scope { group, target, .. } = scope;
    let transport = transport(scope.transport());
    let addresses = servers::addresses(scope, transport)?;
    let protocol = protocols::named(scope.protocol()?);
    let greeting = protocols::greeting(scope, protocol, transport, password)?;
    let threads = group["threads"].items();
    check_distinct(threads.iter(), "list each thread once")?;
    let (workload, preload) =
        workload::plan(scope, protocol, transport, &addresses[0], datasets, notes)?;
    Ok(GroupPlan {
        name: group["name"].text().to_owned(),
        protocol,
        transport,
        tls: tls::settings(target, protocol, transport)?,
        placement: servers::placement(scope, addresses.len(), &workload)?,
        cluster: hashed::cluster(scope, (protocol, transport), &pacing)?,
        ring: hashed::ring(target, &addresses)?,
        addresses,
        timeout: target["timeout"].duration(),
        users: None,
        trace: None,
        greeting,
        reconnect_every: target
            .get("reconnect_every")
            .filter(|_| transport != Transport::Udp)
            .map(Node::integer),
        threads: threads.iter().map(Node::size).collect(),
        connections_per_thread: group["connections_per_thread"].size(),
        spare_connections: scope.spare_connections(),
        depth: group["max_pending_per_connection"].size(),
        max_pending: group.get("max_pending_per_thread").map(Node::size),
        weight: group.get("weight").map(Node::number),
        pacing,
        workload,
        preload,
    })
}

fn transport(name: &Node) -> Transport {
    match name.text() {
        "udp" => Transport::Udp,
        "unix" => Transport::Unix,
        _ => Transport::Tcp,
    }
}

/// Each worker applies the weights on its own, so every group must run on every worker.
fn check_weights(scopes: &[Scope]) -> Result<()> {
    let Some(weight) = scopes.iter().find_map(|it| it.group.get("weight")) else { return Ok(()) };
    let threads =
        |it: &Scope| BTreeSet::from_iter(it.group["threads"].items().iter().map(Node::size));
    if scopes.iter().any(|it| it.group.get("weight").is_none()) {
        return Err(
            weight.error("another group has no weight; give one to every group, or to none")
        );
    } else if scopes.iter().any(|it| threads(it) != threads(&scopes[0])) {
        return Err(weight.error("the groups' threads differ; give all the same, or use rates"));
    }
    Ok(())
}

fn check_totals(scopes: &[Scope]) -> Result<()> {
    let (mut all_connections, mut in_flight) = (0, 0);
    for scope @ Scope { group, .. } in scopes {
        all_connections += scope.connections();
        if all_connections > MAX_CONNECTIONS {
            return Err(group["connections_per_thread"].error(format!(
                "brings the run to {all_connections} connections, and the limit is \
                 {MAX_CONNECTIONS}; use fewer connections or threads"
            )));
        }
        let depth = &group["max_pending_per_connection"];
        in_flight += scope.connections() * depth.size();
        if in_flight > MAX_IN_FLIGHT {
            return Err(depth.error(format!(
                "lets the run have {in_flight} requests in flight, and the limit is \
                 {MAX_IN_FLIGHT}; lower it, or use fewer connections"
            )));
        }
    }
    Ok(())
}
