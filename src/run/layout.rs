//! Which worker does what.

use std::collections::{BTreeMap, BTreeSet};

use xgen_codec::{Command, Expiry, Operation, Request};

use crate::engine::{LaneSpec, Prepared, StreamSpec};
use crate::net::{Bundle, Endpoint};
use crate::profile::{GroupPlan, Plan, Transport};
use crate::workload::{OperationSpec, Popularity, Share, WorkloadSpec};

/// A preload keeps about this much in flight, which a server's socket buffer holds.
const PRELOAD_WINDOW_BYTES: usize = 64 << 10;
const MOST_PRELOAD_DEPTH: usize = 32;
/// Leaves time for a lost SYN to be sent again.
const LEAST_CONNECT_TIMEOUT: u64 = 4 * super::SECOND;
/// Far from a connection's first ids, in case the network repeats a probe's reply.
const PROBE_ID: u32 = 0x8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Load,
    Preload,
}

/// One worker's part in one group.
#[derive(Clone, Debug)]
pub struct Post {
    pub group: usize,
    pub role: Role,
    pub share: Share,
    pub lane: LaneSpec,
}

#[derive(Clone, Debug)]
pub struct WorkerLayout {
    pub cpu: Option<usize>,
    /// By lane.
    pub posts: Vec<Post>,
}

/// Thread `i` runs on the `i`th of `cpus`, wrapping around.
pub fn lay_out(plan: &Plan, cpus: &[usize]) -> Vec<WorkerLayout> {
    let mut threads = BTreeMap::<usize, Vec<Post>>::new();
    for (index, group) in plan.groups.iter().enumerate() {
        let stores_the_same = |other: &GroupPlan| {
            other.preload
                && other.address == group.address
                && preload_workload(other) == preload_workload(group)
        };
        let preloads = group.preload && !plan.groups[..index].iter().any(stores_the_same);
        for (position, &thread) in (0..).zip(&group.threads) {
            let share = Share { index: position, of: group.threads.len() as u64 };
            let post = |role, connections, depth| {
                let lane = LaneSpec {
                    protocol: group.protocol,
                    connections,
                    depth,
                    stream: stream_spec(group, role),
                };
                Post { group: index, role, share, lane }
            };
            let posts = threads.entry(thread).or_default();
            posts.push(post(Role::Load, group.connections_per_thread, group.depth));
            let depth = PRELOAD_WINDOW_BYTES / (group.workload.value_size + 1024);
            posts.extend(
                preloads.then(|| post(Role::Preload, 1, depth.clamp(1, MOST_PRELOAD_DEPTH))),
            );
        }
    }
    let cpu = |thread: usize| thread.checked_rem(cpus.len()).map(|at| cpus[at]);
    threads.into_iter().map(|(thread, posts)| WorkerLayout { cpu: cpu(thread), posts }).collect()
}

fn stream_spec(group: &GroupPlan, role: Role) -> Option<StreamSpec> {
    (group.transport != Transport::Udp).then(|| StreamSpec {
        greeting: group.greeting.clone(),
        reconnect_every: group.reconnect_every.filter(|_| role == Role::Load),
        connect_timeout: super::nanos(group.timeout).max(LEAST_CONNECT_TIMEOUT),
    })
}

pub fn share_cores(workers: &[WorkerLayout]) -> bool {
    workers.iter().map(|worker| worker.cpu).collect::<BTreeSet<_>>().len() < workers.len()
}

/// Sets each of the group's keys in turn.
pub fn preload_workload(group: &GroupPlan) -> WorkloadSpec {
    let mut workload = group.workload.clone();
    workload.keys.popularity = Popularity::Sequential;
    let operation = Operation::Set(Expiry::default());
    workload.operations = vec![OperationSpec { name: "set".into(), operation, weight: 1.0 }];
    workload
}

pub fn prepare(group: &GroupPlan, operation: &Operation, cell: usize) -> Prepared {
    let command = Command::new(group.protocol, group.transport.framing(), operation);
    prepare_command(group, command.expect("the plan was checked"), cell)
}

fn prepare_command(group: &GroupPlan, command: Command, cell: usize) -> Prepared {
    let max_len = command.max_len(group.workload.keys.longest().len(), group.workload.value_size);
    Prepared { command, max_len, cell }
}

/// Some protocols have no harmless request; a stream that opens is then all the proof there is.
pub fn prepare_probe(group: &GroupPlan, cell: usize) -> Option<Prepared> {
    let command = Command::probe(group.protocol, group.transport.framing()).ok()?;
    Some(prepare_command(group, command, cell))
}

fn probe_bytes(group: &GroupPlan) -> Vec<u8> {
    let probe = prepare_probe(group, 0).filter(|_| group.transport == Transport::Udp);
    let Some(Prepared { command, max_len, .. }) = probe else { return Vec::new() };
    let mut bytes = vec![0; max_len];
    let len = command.encode(&Request::new(PROBE_ID, b"\x010", &[]), &mut bytes);
    bytes.truncate(len.expect("no key is shorter"));
    bytes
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

    /// `targets` has each group's address.
    pub fn bundles(&self, plan: &Plan, targets: &[Endpoint]) -> Vec<Bundle> {
        let bundle = |post: &Post| {
            let group = &plan.groups[post.group];
            let operations = match post.role {
                Role::Load => group.workload.operations.clone(),
                Role::Preload => preload_workload(group).operations,
            };
            let lengths = operations.iter().map(|spec| prepare(group, &spec.operation, 0).max_len);
            let greeting = group.greeting.iter().map(|command| command.max_len(0, 0));
            let probe = prepare_probe(group, 0).map(|probe| probe.max_len);
            Bundle {
                endpoint: targets[post.group].clone(),
                connections: post.lane.connections,
                depth: post.lane.depth,
                longest_request: lengths.chain(greeting).chain(probe).max().unwrap_or(0),
                longest_reply_datagram: group.protocol.longest_reply_datagram(),
                probe: probe_bytes(group),
            }
        };
        self.posts.iter().map(bundle).collect()
    }
}
