//! Finding the nodes of each group's Redis Cluster, and following them through a session.

mod directory;
pub mod slot_map;
mod watcher;

use std::borrow::Cow;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, anyhow};

use super::client::Contact;
use super::error::Error;
use super::layout::{Targets, resolve};
use crate::engine::{Node, SLOTS};
use crate::net::NewServer;
use crate::nic::Interface;
use crate::profile::{GroupPlan, Plan};
use crate::stats::{Measurements, with_remedy};
pub use directory::Directory;
use directory::{Locate, lock};
use slot_map::SlotRange;
use watcher::Watcher;

struct Cluster {
    group: usize,
    directory: Arc<Mutex<Directory>>,
    /// The one that answered. A reflector has none.
    seed: Option<Contact>,
}

#[derive(Default)]
pub struct Clusters {
    all: Vec<Cluster>,
    watchers: Vec<Watcher>,
}

impl Clusters {
    /// Asks each group's seeds in turn. `interface` is XDP's, if it may be used.
    pub fn discover(plan: &Plan, interface: Option<&str>) -> Result<Self, Error> {
        Self::of(plan, |index| {
            let (seed, ranges) = ask_seeds(plan, index)?;
            Ok((Some(seed), ranges, locator(interface)))
        })
    }

    /// For the reflector: each address is a node, with an equal part of the slots.
    pub fn pretend(plan: &Plan) -> Result<Self, Error> {
        Self::of(plan, |index| {
            let addresses = &plan.groups[index].addresses;
            let range = |(at, address): (usize, &String)| {
                let (address, bound) = (resolve(address)?[0], |at| at * SLOTS / addresses.len());
                let primary = Node { host: address.ip().to_string(), port: address.port() };
                Ok(SlotRange { slots: bound(at)..bound(at + 1), primary, replicas: Vec::new() })
            };
            let ranges = addresses.iter().enumerate().map(range).collect::<Result<_, Error>>()?;
            Ok((None, ranges, locator(None)))
        })
    }

    fn of(
        plan: &Plan,
        find: impl Fn(usize) -> Result<(Option<Contact>, Vec<SlotRange>, Locate), Error>,
    ) -> Result<Self, Error> {
        let mut clusters = Self::default();
        for (group, GroupPlan { cluster, .. }) in plan.groups.iter().enumerate() {
            let Some(settings) = cluster else { continue };
            let (seed, ranges, locate) = find(group)?;
            let directory = Directory::new(&ranges, settings, locate).map_err(Error::Failed)?;
            clusters.all.push(Cluster { group, directory: Mutex::new(directory).into(), seed });
        }
        Ok(clusters)
    }

    #[cfg(test)]
    pub fn directory(&self) -> Arc<Mutex<Directory>> {
        self.all[0].directory.clone()
    }

    /// Follows the clusters from now on, on these processors if there are any.
    pub fn watch(&mut self, cpus: &[usize]) -> Result<(), Error> {
        for Cluster { directory, seed, .. } in &self.all {
            let Some(seed) = seed.clone() else { continue };
            let watcher = Watcher::start(directory.clone(), seed, cpus.into());
            self.watchers.push(watcher.map_err(Error::Failed)?);
        }
        Ok(())
    }

    /// The plan with each cluster's nodes so far in the place of its seeds.
    pub fn with_nodes<'a>(&self, plan: &'a Plan) -> Cow<'a, Plan> {
        let mut plan = Cow::Borrowed(plan);
        for Cluster { group, directory, seed } in &self.all {
            let (group, nodes) = (&mut plan.to_mut().groups[*group], lock(directory).nodes.clone());
            let names = nodes.addresses.iter().map(|it| it.get().map(|it| it.name.clone()));
            group.addresses = names.map(Option::unwrap_or_default).collect();
            let cluster = group.cluster.as_mut().expect("the session's plans have the same groups");
            (cluster.nodes, cluster.tls) =
                (Some(nodes), seed.as_ref().and_then(|it| it.tls.clone()));
        }
        plan
    }

    /// Adds what has happened during the measurement.
    pub fn report(&self, run: &mut Measurements) {
        for Cluster { directory, .. } in &self.all {
            let mut directory = lock(directory);
            run.verdict.warnings.append(&mut directory.warnings);
            for mut moved in directory.moves.drain(..) {
                moved.at_s -= run.started_at.unwrap_or(0.0);
                // Groups that share a cluster each see its moves.
                let is_known = |it: &crate::stats::SlotMove| it.is_like(&moved);
                if moved.at_s >= 0.0 && !run.slot_moves.iter().any(is_known) {
                    run.slot_moves.push(moved);
                }
            }
        }
    }
}

fn ask_seeds(plan: &Plan, index: usize) -> Result<(Contact, Vec<SlotRange>), Error> {
    let (group, mut first_failure) = (&plan.groups[index], None);
    for (server, address) in group.addresses.iter().enumerate() {
        let resolved = resolve(address).map_err(|error| _ = first_failure.get_or_insert(error));
        for resolved in resolved.unwrap_or_default() {
            let seed = Targets::contact_at(group, server, Some(resolved));
            let cause = match seed.connect().and_then(|mut it| watcher::ask(&mut it, address)) {
                Ok(Ok(ranges)) if !ranges.is_empty() => return Ok((seed, ranges)),
                Ok(Ok(_)) => anyhow!(
                    "{address} knows of no slots; set the cluster up, as with `redis-cli --cluster create`"
                ),
                Ok(Err(cause)) => anyhow!("{cause:#}; try `redis-cli --cluster check {address}`"),
                Err(_) if seed.wants_tls() => anyhow!(seed.tls_hint()),
                Err(cause) => {
                    anyhow!(
                        "cannot ask {address} for its slots: {}",
                        with_remedy(&format!("{cause:#}"))
                    )
                }
            };
            first_failure.get_or_insert(Error::Failed(cause));
        }
    }
    Err(first_failure.expect("there is a seed"))
}

fn locator(interface: Option<&str>) -> Locate {
    let interface = interface.map(String::from);
    Box::new(move |node| {
        let name = node.to_string();
        let address = resolve(&name).ok().with_context(|| {
            format!("the cluster announces {name}, which is no server's address here; check its cluster-announce settings")
        })?[0];
        // Without a path, XDP's set-up says what is wrong, and later connections fail as unreachable.
        let path =
            interface.as_ref().and_then(|it| Interface::open(it).ok()?.path_to(address.ip()).ok());
        Ok(NewServer { name, address, path })
    })
}
