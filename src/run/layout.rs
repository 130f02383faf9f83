//! Which worker does what.

use std::collections::{BTreeMap, BTreeSet};

use super::post::{Part, Post, Role};
use crate::engine::{LaneSpec, StreamSpec};
use crate::net::EndpointConfig;
use crate::profile::{GroupPlan, Placement, Plan, Transport};
use crate::workload::{Route, Share};

use super::targets::Targets;

/// A preload keeps about this much in flight, which a server's socket buffer holds.
const PRELOAD_WINDOW_BYTES: usize = 64 << 10;
const MOST_PRELOAD_DEPTH: usize = 32;
/// Leaves time for a lost SYN to be sent again.
const LEAST_CONNECT_TIMEOUT: u64 = 4 * super::SECOND;

#[derive(Clone, Debug)]
pub struct WorkerLayout {
    pub cpu: Option<usize>,
    /// By lane.
    pub posts: Vec<Post>,
}

/// Thread `i` runs on the `i`th of `cpus`, wrapping around.
pub fn lay_out(plan: &Plan, cpus: &[usize]) -> Vec<WorkerLayout> {
    let mut threads = BTreeMap::<usize, Vec<Post>>::new();
    for index in 0..plan.groups.len() {
        for (thread, post) in load_posts(plan, index).into_iter().chain(preload_posts(plan, index))
        {
            threads.entry(thread).or_default().push(post);
        }
    }
    let cpu = |thread: usize| thread.checked_rem(cpus.len()).map(|at| cpus[at]);
    threads.into_iter().map(|(thread, posts)| WorkerLayout { cpu: cpu(thread), posts }).collect()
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

fn load_posts(plan: &Plan, index: usize) -> Vec<(usize, Post)> {
    let group = &plan.groups[index];
    let (threads, each) = (group.threads.len(), group.connections_per_thread);
    let post = |server, connections: usize, share, part, route| Post {
        group: index,
        server,
        role: Role::Load,
        transport: group.transport,
        share,
        part,
        route,
        lane: LaneSpec {
            most_pending: group.max_pending.map(|most| (most * connections).div_ceil(each)),
            ..lane(group, group.transport, connections, group.depth, group.reconnect_every)
        },
    };
    if group.placement != Placement::RoundRobin {
        // A thread's lanes all draw the same stream, and each keeps what is its server's.
        let routed = |(at, thread, server)| {
            let share = share(plan, at, threads);
            (thread, post(server, each, share, Part::from(share), route(group, server)))
        };
        return pairs(group).map(routed).collect();
    }
    let dealt = |(at, thread, server): (usize, usize, usize)| {
        let to_server = Share { index: server as u64, of: group.addresses.len() as u64 };
        let before = |at: usize| to_server.part_of((at * each) as u64);
        Some((thread, server, before(at + 1) - before(at))).filter(|&(.., count)| count > 0)
    };
    let lanes: Vec<_> = pairs(group).filter_map(dealt).collect();
    let all = (threads * each) as u64;
    let mut from = plan.shard.index * all;
    let own_stream = |(at, &(thread, server, count))| {
        let part = Part { from, to: from + count, of: plan.shard.of * all };
        from = part.to;
        (thread, post(server, count as usize, share(plan, at, lanes.len()), part, Route::All))
    };
    lanes.iter().enumerate().map(own_stream).collect()
}

fn route(group: &GroupPlan, server: usize) -> Route {
    let servers = group.addresses.len();
    let among = |index: usize, of: usize| Share { index: index as u64, of: of as u64 };
    match group.placement {
        Placement::RoundRobin => Route::All,
        Placement::Shard => Route::Shard(among(server, servers)),
        Placement::Mirror { writers } => {
            let first_reader = writers % servers;
            let reads =
                server.checked_sub(first_reader).map(|at| among(at, servers - first_reader));
            Route::Mirror { writes: server < writers, reads }
        }
    }
}

/// Unless keys are sharded, every server that is written to gets them all.
fn preload_posts(plan: &Plan, index: usize) -> Vec<(usize, Post)> {
    let group = &plan.groups[index];
    let stores_the_same = |other: &GroupPlan| {
        other.preload.is_some()
            && (&other.addresses, other.placement) == (&group.addresses, group.placement)
            && other.workload.for_preload() == group.workload.for_preload()
    };
    let Some(transport) =
        group.preload.filter(|_| !plan.groups[..index].iter().any(stores_the_same))
    else {
        return Vec::new();
    };
    let depth = match transport {
        Transport::Udp => PRELOAD_WINDOW_BYTES / (group.workload.longest_of_values() + 1024),
        Transport::Tcp | Transport::Unix => MOST_PRELOAD_DEPTH,
    };
    let lane = lane(group, transport, 1, depth.clamp(1, MOST_PRELOAD_DEPTH), None);
    let post = |(at, thread, server)| {
        let (share, route) = (share(plan, at, group.threads.len()), route(group, server));
        let (role, part, lane) = (Role::Preload, Part::from(share), lane.clone());
        let post = Post { group: index, server, role, transport, share, part, route, lane };
        (!matches!(route, Route::Mirror { writes: false, .. })).then_some((thread, post))
    };
    pairs(group).filter_map(post).collect()
}

fn lane(
    group: &GroupPlan,
    transport: Transport,
    connections: usize,
    depth: usize,
    reconnect_every: Option<u64>,
) -> LaneSpec {
    let stream = (transport != Transport::Udp).then(|| StreamSpec {
        greeting: group.greeting.clone(),
        reconnect_every,
        is_on_demand: group.users.is_some(),
        connect_timeout: super::nanos(group.timeout).max(LEAST_CONNECT_TIMEOUT),
    });
    LaneSpec { protocol: group.protocol, connections, depth, most_pending: None, stream }
}

pub fn share_cores(workers: &[WorkerLayout]) -> bool {
    workers.iter().map(|worker| worker.cpu).collect::<BTreeSet<_>>().len() < workers.len()
}

impl WorkerLayout {
    pub fn lanes(&self) -> Vec<LaneSpec> {
        self.posts.iter().map(|post| post.lane.clone()).collect()
    }

    pub fn posts_in(&self, role: Role) -> impl Iterator<Item = (usize, &Post)> {
        self.posts.iter().enumerate().filter(move |(_, post)| post.role == role)
    }

    pub fn connections_of(&self, lane: usize) -> std::ops::Range<usize> {
        let first = self.posts[..lane].iter().map(|post| post.lane.connections).sum();
        first..first + self.posts[lane].lane.connections
    }

    pub fn bundles(&self, plan: &Plan, targets: &Targets) -> Vec<EndpointConfig> {
        self.posts.iter().map(|post| post.bundle(plan, targets.of(post))).collect()
    }
}
