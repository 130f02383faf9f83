//! The placements that hash a key's name: Redis Cluster and ketama.

use std::sync::Arc;

use xgen_codec::Protocol;

use crate::engine::{KeyHash, Ring};
use crate::profile::resolve::scope::Scope;
use crate::profile::schema::validate::reject_inapplicable;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::profile::{ClusterPlan, Transport};
use crate::workload::{OperationSpec, Pacing, WorkloadSpec};

const DEFAULT_SPARE_NODES: usize = 4;

/// Refuses the table of another placement.
pub fn normalize(target: &mut Node, notes: &mut Vec<String>) -> Result<()> {
    for name in ["cluster", "ketama"] {
        if target["placement"].text() != name
            && let Some(table) = target.remove(name)
        {
            reject_inapplicable(&table, &target["placement"], &[name], notes)?;
        }
    }
    Ok(())
}

fn setting<'a>(target: &'a Node, table: &str, name: &str) -> Option<&'a Node> {
    target.get(table)?.get(name)
}

pub fn read_replicas(target: &Node) -> bool {
    setting(target, "cluster", "read_replicas").is_some_and(Node::flag)
}

pub fn cluster(
    Scope { target, .. }: Scope,
    (protocol, transport): (Protocol, Transport),
    pacing: &Pacing,
) -> Result<Option<ClusterPlan>> {
    let placement = &target["placement"];
    let fault = match target.get("database").filter(|it| it.integer() > 0) {
        _ if placement.text() != "cluster" => return Ok(None),
        _ if protocol != Protocol::Redis => {
            "only redis has a cluster; for others use ketama or shard"
        }
        _ if transport != Transport::Tcp => {
            "a cluster's nodes are reached by tcp; give a host and a port"
        }
        _ if matches!(pacing, Pacing::Paced { adaptive: Some(_), .. }) => {
            "an adaptive rate steers fixed servers; give a rate, or use xgen search"
        }
        Some(database) => return Err(database.error("a cluster has only database 0; remove it")),
        None => {
            let spare = setting(target, "cluster", "spare_nodes");
            let spare_nodes = spare.map_or(DEFAULT_SPARE_NODES, Node::size);
            let read_replicas = read_replicas(target);
            return Ok(Some(ClusterPlan { read_replicas, spare_nodes, nodes: None, tls: None }));
        }
    };
    Err(placement.error(fault))
}

pub fn ring(target: &Node, addresses: &[String]) -> Result<Option<Arc<Ring>>> {
    if target["placement"].text() != "ketama" {
        return Ok(None);
    }
    let [names, weights] = ["names", "weights"].map(|name| setting(target, "ketama", name));
    if let Some(list) =
        names.into_iter().chain(weights).find(|it| it.items().len() != addresses.len())
    {
        return Err(list.error(format!("give one for each of the {} addresses", addresses.len())));
    }
    let server = |(at, address): (usize, &String)| {
        let name = names.map_or(Ring::default_name(address), |it| it.items()[at].text());
        (name.to_owned(), weights.map_or(1, |it| it.items()[at].integer()))
    };
    let is_md5 = setting(target, "ketama", "hash").is_some_and(|it| it.text() == "md5");
    let hash = if is_md5 { KeyHash::Md5 } else { KeyHash::Fnv1a };
    let servers = Vec::from_iter(addresses.iter().enumerate().map(server));
    Ok(Some(Ring::new(&servers, hash, has_tags(target)).into()))
}

fn has_tags(target: &Node) -> bool {
    target["placement"].text() == "cluster"
        || setting(target, "ketama", "hash_tags").is_some_and(Node::flag)
}

/// Gives keys a hash tag if a request names several, so that they all go to one server.
pub fn keep_keys_together(
    target: &Node,
    spec: &mut WorkloadSpec,
    notes: &mut Vec<String>,
) -> Result<()> {
    let most = spec.operations.iter().map(OperationSpec::named_key_count).max().unwrap_or(1) as u64;
    if most == 1 || !["cluster", "ketama"].contains(&target["placement"].text()) {
        return Ok(());
    } else if !has_tags(target) {
        return Err(target["placement"].error(
            "a request's keys would be on different servers; ask for one key at a time, or set \
             target.ketama.hash_tags if the proxy has hash_tag \"{}\"",
        ));
    }
    let own = spec.operations.iter_mut().filter_map(|it| it.keys.as_mut());
    for keys in
        own.chain([&mut spec.keys]).filter(|it| it.per_tag.is_none() && !it.prefix.contains('{'))
    {
        keys.per_tag = Some(most);
        notes.push(format!(
            "a request's keys must be on one server, so every {most} share a hash tag, as in {}; \
             another run finds them with workload.keys.per_tag = {most}",
            keys.longest()
        ));
    }
    Ok(())
}
