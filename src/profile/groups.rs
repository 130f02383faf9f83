//! Traffic groups, from a settled tree.

use super::error::Result;
use super::tree::Node;
use super::{GroupPlan, Transport, address, protocols, rates, workload};
use crate::workload::Pacing;

const MOST_CONNECTIONS: usize = 1_000_000;
/// Each request that may be in flight has a slot, allocated before the run.
const MOST_IN_FLIGHT: usize = 1 << 24;

pub fn plan(
    profile: &Node,
    password: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Vec<GroupPlan>> {
    let groups = profile["traffic_groups"].items();
    check_distinct(groups.iter().map(|group| &group["name"]), "give each group its own name")?;
    check_totals(groups)?;
    let pacings = rates::pacings(profile, notes)?;
    let plan = |(node, pacing)| group(profile, node, pacing, password, notes);
    let groups = groups.iter().zip(pacings).map(plan).collect::<Result<Vec<_>>>()?;
    let protocols: Vec<_> = groups.iter().map(|group| group.protocol).collect();
    workload::note_unused_ttl(&profile["workload"], &protocols, notes);
    Ok(groups)
}

pub fn connections(group: &Node) -> usize {
    group["threads"].items().len() * group["connections_per_thread"].size()
}

fn group(
    profile: &Node,
    group: &Node,
    pacing: Pacing,
    password: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<GroupPlan> {
    let target = &profile["target"];
    let transport = transport(&target["transport"]);
    let address = own_or_shared(group, "target", target, "address", notes)?;
    let address = address::checked(address, transport)?;
    let protocol = protocols::named(own_or_shared(group, "protocol", target, "protocol", notes)?);
    let greeting = protocols::greeting(target, protocol, transport, password)?;
    if let (Transport::Udp, Some(every)) = (transport, target.get("reconnect_every")) {
        return Err(every.error("udp has no connections to replace; remove it, or use tcp or unix"));
    }
    let threads = group["threads"].items();
    check_distinct(threads.iter(), "list each thread once")?;
    Ok(GroupPlan {
        name: group["name"].text().to_owned(),
        protocol,
        transport,
        workload: workload::plan(&profile["workload"], protocol, transport, &address, notes)?,
        addresses: vec![address],
        placement: super::Placement::RoundRobin,
        timeout: target["timeout"].duration(),
        greeting,
        reconnect_every: target.get("reconnect_every").map(Node::integer),
        threads: threads.iter().map(Node::size).collect(),
        connections_per_thread: group["connections_per_thread"].size(),
        depth: group["max_pending_per_connection"].size(),
        pacing,
        preload: profile["workload"]["preload"].flag().then_some(transport),
    })
}

/// A group's own setting, or else `[target]`'s. A flag named like the group's key replaces both.
fn own_or_shared<'a>(
    group: &'a Node,
    own_key: &str,
    target: &'a Node,
    shared_key: &str,
    notes: &mut Vec<String>,
) -> Result<&'a Node> {
    let (own, shared) = (group.get(own_key), target.get(shared_key));
    if let (Some(own), Some(shared)) = (own, shared)
        && shared.origin.outranks(&own.origin)
        && shared.text() != own.text()
    {
        notes.push(format!(
            "{} stays {:?} in spite of {}; --{own_key} holds for every group",
            own.key,
            own.text(),
            shared.origin
        ));
    }
    own.or(shared).ok_or_else(|| {
        let key = target.key_of(shared_key);
        target.origin.error(format!("{key}: missing; set it in the profile or give --{own_key}"))
    })
}

fn transport(name: &Node) -> Transport {
    match name.text() {
        "udp" => Transport::Udp,
        "unix" => Transport::Unix,
        _ => Transport::Tcp,
    }
}

fn check_distinct<'a>(nodes: impl Iterator<Item = &'a Node>, remedy: &str) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for node in nodes {
        if let Some(value) = seen.replace(node.to_json()) {
            return Err(node.error(format!("{value} appears twice; {remedy}")));
        }
    }
    Ok(())
}

fn check_totals(groups: &[Node]) -> Result<()> {
    let (mut all_connections, mut in_flight) = (0, 0);
    for group in groups {
        all_connections += connections(group);
        if all_connections > MOST_CONNECTIONS {
            return Err(group["connections_per_thread"].error(format!(
                "brings the run to {all_connections} connections, and the limit is \
                 {MOST_CONNECTIONS}; use fewer connections or threads"
            )));
        }
        let depth = &group["max_pending_per_connection"];
        in_flight += connections(group) * depth.size();
        if in_flight > MOST_IN_FLIGHT {
            return Err(depth.error(format!(
                "lets the run have {in_flight} requests in flight, and the limit is \
                 {MOST_IN_FLIGHT}; lower it, or use fewer connections"
            )));
        }
    }
    Ok(())
}
