//! Turning a cluster's slot ranges into the numbers of pools, and noting what changes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;

use super::slot_map::{self, SlotRange};
use crate::engine::{Node, SLOTS, Topology};
use crate::net::NewServer;
use crate::profile::{ClusterNodes, ClusterPlan};
use crate::stats::SlotMove;

pub fn lock(directory: &Mutex<Directory>) -> MutexGuard<'_, Directory> {
    directory.lock().unwrap_or_else(PoisonError::into_inner)
}

const MAX_MOVES: usize = 256;
const MAX_WARNINGS: usize = 4;
/// A resharding moves one slot after another. Those within this time are noted as one move.
const MERGE_S: f64 = 1.0;

/// Finds a node's address, and the way to it.
pub type Locate = Box<dyn Fn(&Node) -> Result<NewServer> + Send>;

pub struct Directory {
    pub nodes: Arc<ClusterNodes>,
    locate: Locate,
    read_replicas: bool,
    /// As in the topology.
    map: Vec<u16>,
    /// Their times are in seconds since 1970.
    pub moves: Vec<SlotMove>,
    pub warnings: Vec<String>,
}

impl Directory {
    /// Fails unless every node that is needed can be located. There is at least one range.
    pub fn new(ranges: &[SlotRange], plan: &ClusterPlan, locate: Locate) -> Result<Self> {
        let capacity = slot_map::nodes(ranges).len() + plan.spare_nodes;
        let topology = Topology::new(capacity).into();
        let addresses = (0..capacity).map(|_| Arc::default()).collect();
        let mut directory = Self {
            nodes: ClusterNodes { topology, addresses }.into(),
            locate,
            read_replicas: plan.read_replicas,
            map: vec![0; 2 * SLOTS],
            moves: Vec::new(),
            warnings: Vec::new(),
        };
        directory.fill(ranges)?;
        directory.nodes.topology.publish(&directory.map);
        if let gap @ 1.. = SLOTS - ranges.iter().map(|it| it.slots.len()).sum::<usize>() {
            directory
                .warn(format!("{gap} of the cluster's slots have no node, so their keys fail"));
        }
        Ok(directory)
    }

    /// Gives a node that is new the next spare pools.
    pub fn number(&mut self, node: &Node) -> Result<u16> {
        let ClusterNodes { topology, addresses } = &*self.nodes;
        if let Some(number) = topology.find(node.host.as_bytes(), node.port) {
            return Ok(number);
        }
        let Some(number) = addresses.iter().position(|it| it.get().is_none()) else {
            anyhow::bail!(
                "{node} has joined, and no connections are left for it; raise target.cluster.spare_nodes"
            );
        };
        _ = addresses[number].set((self.locate)(node)?);
        topology.add_node(number, node.clone());
        Ok(number as u16)
    }

    /// Slots that are in no range, or whose node cannot be used, keep the node that they have.
    fn fill(&mut self, ranges: &[SlotRange]) -> Result<()> {
        let mut outcome = Ok(());
        for SlotRange { slots, primary, replicas } in ranges {
            let replicas = if self.read_replicas { &replicas[..] } else { &[] };
            let numbers = [primary].into_iter().chain(replicas).map(|it| self.number(it));
            match numbers.collect::<Result<Vec<_>>>() {
                Ok(numbers) => {
                    let readers = &numbers[usize::from(!replicas.is_empty())..];
                    for slot in slots.clone() {
                        (self.map[slot], self.map[SLOTS + slot]) =
                            (numbers[0], readers[slot % readers.len()]);
                    }
                }
                Err(cause) => outcome = Err(cause),
            }
        }
        outcome
    }

    /// Takes a later map. It is published even if it is the same, to correct a worker that has
    /// followed a wrong redirect, unless no worker has asked for it.
    pub fn update(&mut self, ranges: &[SlotRange], now_s: f64, was_asked: bool) {
        let before = self.map.clone();
        self.fill(ranges).unwrap_or_else(|cause| self.warn(format!("{cause:#}")));
        if was_asked || self.map != before {
            self.nodes.topology.publish(&self.map);
        }
        let mut moved = BTreeMap::<_, u64>::new();
        for (from, to) in before.iter().zip(&self.map).take(SLOTS).filter(|(from, to)| from != to) {
            *moved.entry([*from, *to]).or_default() += 1;
        }
        for (numbers, slots) in moved {
            let name = |it: u16| self.nodes.topology.node(it.into()).map(Node::to_string);
            let [from, to] = numbers.map(|it| name(it).unwrap_or_default());
            let is_same = |it: &&mut SlotMove| {
                (&it.from, &it.to) == (&from, &to) && now_s < it.at_s + MERGE_S
            };
            if let Some(known) = self.moves.iter_mut().find(is_same) {
                known.slots += slots;
            } else if self.moves.len() < MAX_MOVES {
                self.moves.push(SlotMove { at_s: now_s, slots, from, to });
            }
        }
    }

    pub fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}
