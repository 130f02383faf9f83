//! Which worker does what.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::assignment::{PoolAssignment, Portion, Role};
use super::targets::Targets;
use crate::engine::{PoolConfig, StreamConfig};
use crate::net::EndpointConfig;
use crate::profile::{GroupPlan, Placement, Plan, Transport};
use crate::run::time::{SECOND, nanos};
use crate::workload::Share;

/// A preload keeps about this much in flight, which a server's socket buffer holds.
const PRELOAD_WINDOW_BYTES: usize = 64 << 10;
const MAX_PRELOAD_DEPTH: usize = 32;
/// Leaves time for a lost SYN to be sent again.
const MIN_CONNECT_TIMEOUT: u64 = 4 * SECOND;

#[derive(Clone, Debug)]
pub struct WorkerLayout {
    pub cpu: Option<usize>,
    /// By pool.
    pub assignments: Vec<PoolAssignment>,
}

/// Thread `i` runs on the `i`th of `cpus`, wrapping around.
pub fn lay_out(plan: &Plan, cpus: &[usize]) -> Vec<WorkerLayout> {
    let mut threads = BTreeMap::<usize, Vec<PoolAssignment>>::new();
    for index in 0..plan.groups.len() {
        for (thread, assignment) in in_order_of_keys(plan, load_pools(plan, index))
            .into_iter()
            .chain(preload_pools(plan, index))
        {
            threads.entry(thread).or_default().push(assignment);
        }
    }
    let cpu = |thread: usize| thread.checked_rem(cpus.len()).map(|at| cpus[at]);
    threads
        .into_iter()
        .map(|(thread, assignments)| WorkerLayout { cpu: cpu(thread), assignments })
        .collect()
}

/// Every thread's position in the group and id, with every server.
fn pairs(group: &GroupPlan) -> impl Iterator<Item = (usize, usize, usize)> {
    let threads = group.threads.iter().enumerate();
    threads.flat_map(|(at, &thread)| {
        (0..group.addresses.len()).map(move |server| (at, thread, server))
    })
}

/// One of several equal parts of the group, on this machine and every other.
fn share(plan: &Plan, index: usize, of: usize) -> Share {
    Share { index: plan.shard.index * of as u64 + index as u64, of: plan.shard.of * of as u64 }
}

fn load_pools(plan: &Plan, index: usize) -> Vec<(usize, PoolAssignment)> {
    let group = &plan.groups[index];
    let (threads, each) = (group.threads.len(), group.connections_per_thread);
    let assignment = |server, connections: usize, share, portion| PoolAssignment {
        group: index,
        server,
        role: Role::Load,
        transport: group.transport,
        share,
        portion,
        config: PoolConfig {
            max_pending: group.max_pending.map(|most| (most * connections).div_ceil(each)),
            ..pool(
                (group, server),
                group.transport,
                connections,
                group.depth,
                group.reconnect_every,
            )
        },
    };
    if group.placement != Placement::RoundRobin {
        // A thread's pools share one source.
        let routed = |(at, thread, server)| {
            let share = share(plan, at, threads);
            let own = group.connections_before(at + 1) - group.connections_before(at);
            (thread, assignment(server, own, share, Portion::from(share)))
        };
        return pairs(group).map(routed).collect();
    }
    let dealt = |(at, thread, server): (usize, usize, usize)| {
        let to_server = Share { index: server as u64, of: group.addresses.len() as u64 };
        let before = |at: usize| to_server.part_of(group.connections_before(at) as u64);
        Some((thread, server, before(at + 1) - before(at))).filter(|&(.., count)| count > 0)
    };
    let pools: Vec<_> = pairs(group).filter_map(dealt).collect();
    let all = group.connections() as u64;
    let mut from = plan.shard.index * all;
    let own_stream = |(at, &(thread, server, count))| {
        let portion = Portion { from, to: from + count, of: plan.shard.of * all };
        from = portion.to;
        (thread, assignment(server, count as usize, share(plan, at, pools.len()), portion))
    };
    pools.iter().enumerate().map(own_stream).collect()
}

/// A trace keeps a key's requests on one connection, so each connection is a pool of its own. Those
/// that share a source stay together.
fn in_order_of_keys(
    plan: &Plan,
    pools: Vec<(usize, PoolAssignment)>,
) -> Vec<(usize, PoolAssignment)> {
    if !plan.trace().is_some_and(|it| it.format.is_ordered()) {
        return pools;
    }
    let is_shared = plan.groups[0].placement != Placement::RoundRobin;
    let mut lone = Vec::new();
    for source in pools.chunk_by(|a, b| is_shared && a.0 == b.0) {
        for _ in 0..source[0].1.config.connections {
            lone.extend(source.iter().cloned().map(|(thread, mut assignment)| {
                let config = &mut assignment.config;
                config.max_pending =
                    config.max_pending.map(|most| most.div_ceil(config.connections));
                config.connections = 1;
                (thread, assignment)
            }));
        }
    }
    lone
}

/// Unless keys are sharded, every server that is written to gets them all.
fn preload_pools(plan: &Plan, index: usize) -> Vec<(usize, PoolAssignment)> {
    let group = &plan.groups[index];
    let stores_the_same = |other: &GroupPlan| {
        other.preload.is_some()
            && (&other.addresses, other.placement, &other.ring)
                == (&group.addresses, group.placement, &group.ring)
            && other.workload.for_preload() == group.workload.for_preload()
    };
    let Some(transport) =
        group.preload.filter(|_| !plan.groups[..index].iter().any(stores_the_same))
    else {
        return Vec::new();
    };
    let depth = match transport {
        Transport::Udp => PRELOAD_WINDOW_BYTES / (group.workload.max_len_of_values() + 1024),
        Transport::Tcp | Transport::Unix => MAX_PRELOAD_DEPTH,
    };
    let assignment = |(at, thread, server)| {
        let share = share(plan, at, group.threads.len());
        let config = pool((group, server), transport, 1, depth.clamp(1, MAX_PRELOAD_DEPTH), None);
        let (role, portion) = (Role::Preload, Portion::from(share));
        let assignment =
            PoolAssignment { group: index, server, role, transport, share, portion, config };
        let is_only_read = matches!(group.placement, Placement::Mirror { writers } | Placement::Replicated { writers } if server >= writers);
        (!is_only_read).then_some((thread, assignment))
    };
    pairs(group).filter_map(assignment).collect()
}

fn pool(
    (group, server): (&GroupPlan, usize),
    transport: Transport,
    connections: usize,
    depth: usize,
    reconnect_every: Option<u64>,
) -> PoolConfig {
    let stream = (transport != Transport::Udp).then(|| StreamConfig {
        greeting: group.greeting.clone(),
        reconnect_every,
        node: group.nodes().map(|it| (it.topology.clone(), server)),
        user_burst: group.users.as_ref().map(|users| users.scenario.max_burst()),
        connect_timeout: nanos(group.timeout).max(MIN_CONNECT_TIMEOUT),
    });
    PoolConfig { protocol: group.protocol, connections, depth, max_pending: None, stream }
}

pub fn share_cores(workers: &[WorkerLayout]) -> bool {
    workers.iter().map(|worker| worker.cpu).collect::<BTreeSet<_>>().len() < workers.len()
}

impl WorkerLayout {
    pub fn pool_configs(&self) -> Vec<PoolConfig> {
        self.assignments.iter().map(|assignment| assignment.config.clone()).collect()
    }

    pub fn pools_in(&self, role: Role) -> impl Iterator<Item = (usize, &PoolAssignment)> {
        self.assignments.iter().enumerate().filter(move |(_, assignment)| assignment.role == role)
    }

    /// The pools of each source of load. Sharded and mirrored servers share one, unless each has an
    /// adaptive rate of its own.
    pub fn sources(&self, plan: &Plan) -> Vec<Range<usize>> {
        let mut sources: Vec<Range<usize>> = Vec::new();
        for (pool, assignment) in self.pools_in(Role::Load) {
            let is_shared = plan.groups[assignment.group].placement != Placement::RoundRobin
                && assignment.adaptive(plan).is_none();
            match sources.last_mut().filter(|_| is_shared && assignment.server > 0) {
                Some(pools) => pools.end += 1,
                None => sources.push(pool..pool + 1),
            }
        }
        sources
    }

    /// The pool in whose rows this one's requests are recorded: the first of its group and server.
    pub fn rows_of(&self, pool: usize) -> usize {
        let key = |it: &PoolAssignment| (it.group, it.server, it.role);
        self.assignments
            .iter()
            .position(|it| key(it) == key(&self.assignments[pool]))
            .unwrap_or(pool)
    }

    pub fn connections_of(&self, pool: usize) -> Range<usize> {
        let first =
            self.assignments[..pool].iter().map(|assignment| assignment.config.connections).sum();
        first..first + self.assignments[pool].config.connections
    }

    pub fn endpoint_configs(&self, plan: &Plan, targets: &Targets) -> Vec<EndpointConfig> {
        self.assignments
            .iter()
            .map(|assignment| assignment.endpoint_config(plan, targets))
            .collect()
    }
}
