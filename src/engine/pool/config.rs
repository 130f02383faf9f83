//! What a pool is made from.

use std::sync::Arc;

use xgen_codec::{Command, Protocol};

use super::retries::Retries;
use crate::engine::cluster::Topology;
use crate::engine::connection::DatagramFlow;
use crate::engine::in_flight::Slot;

/// The most requests in flight on one connection: a small share of the 16-bit datagram ids.
pub const MAX_DEPTH: usize = 4096;

#[derive(Clone, Debug)]
pub struct PoolConfig {
    pub protocol: Protocol,
    pub connections: usize,
    /// Requests in flight on each connection.
    pub depth: usize,
    /// A limit on the requests in flight on all of them.
    pub max_pending: Option<usize>,
    /// Absent for datagrams.
    pub stream: Option<StreamConfig>,
}

#[derive(Clone, Debug)]
pub struct StreamConfig {
    /// Sent on each new connection, each once the one before is answered.
    pub greeting: Vec<Command>,
    /// Requests on a connection before it is replaced.
    pub reconnect_every: Option<u64>,
    /// For connecting and the greeting together.
    pub connect_timeout: u64,
    /// For virtual users: the most requests that one has in flight. Users open their connections
    /// themselves and need no credits, and set-up tries only the first connection.
    pub user_burst: Option<usize>,
    /// For a cluster's node: the topology, and its number there.
    pub node: Option<(Arc<Topology>, usize)>,
}

impl StreamConfig {
    /// Whether its server is a cluster's node that has no slots at present.
    pub fn is_unneeded(&self) -> bool {
        self.node.as_ref().is_some_and(|(topology, node)| !topology.serves(*node))
    }
}

impl PoolConfig {
    /// How many requests its credits allow in flight at once.
    pub fn credits(&self) -> usize {
        (self.connections * self.depth).min(self.max_pending.unwrap_or(usize::MAX))
    }

    /// Datagrams are answered in any order, so they get twice as many slots as the depth. An id
    /// whose slot is free is then never far away.
    pub fn slots_per_connection(&self) -> usize {
        let of_stream = |stream: &StreamConfig| self.depth.max(stream.user_burst.unwrap_or(0));
        self.stream.as_ref().map_or(2 * self.depth, of_stream).next_power_of_two()
    }

    /// About what the engine needs to keep track of the pool's requests.
    pub fn bytes(&self) -> usize {
        let flow = if self.stream.is_some() { 0 } else { DatagramFlow::BYTES };
        let is_node = self.stream.as_ref().is_some_and(|it| it.node.is_some());
        let copy =
            if self.protocol == Protocol::Http || is_node { Retries::BYTES_PER_SLOT } else { 0 };
        self.connections * (self.slots_per_connection() * (2 * size_of::<Slot>() + copy) + flow)
    }
}
