//! One worker's part in one group, towards one server.

use std::borrow::Cow;
use std::sync::Arc;

use xgen_codec::{Command, Operation, Request};

use super::expiries::Expiries;
use crate::engine::{Effect, Extras, LaneSpec, Prepared, Sequel};
use crate::net::{Endpoint, EndpointConfig};
use crate::profile::{Plan, Transport};
use crate::workload::{
    Adaptive, Items, OperationSpec, Pacing, RequestStream, Route, Seed, Share, Values, WorkloadSpec,
};

/// Far from a connection's first ids, in case the network repeats a probe's reply.
const PROBE_ID: u32 = 0x8000;
/// The warm-up and the measurement have the branches before it.
const VERIFY_BRANCH: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Load,
    Preload,
}

/// The stretch `from..to` of a group that is `of` long.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub from: u64,
    pub to: u64,
    pub of: u64,
}

impl From<Share> for Part {
    fn from(share: Share) -> Self {
        Self { from: share.index, to: share.index + 1, of: share.of }
    }
}

impl Part {
    pub fn fraction(self) -> f64 {
        (self.to - self.from) as f64 / self.of as f64
    }

    /// The parts of a count add up to it exactly.
    pub fn of_count(self, count: u64) -> u64 {
        let up_to = |at: u64| (u128::from(count) * u128::from(at)).div_ceil(self.of.into()) as u64;
        up_to(self.to) - up_to(self.from)
    }
}

#[derive(Clone, Debug)]
pub struct Post {
    pub group: usize,
    /// An index into the group's addresses.
    pub server: usize,
    pub role: Role,
    pub transport: Transport,
    /// Which of the group's request streams it draws.
    pub share: Share,
    /// How much of the group's rate and request count that stream has.
    pub part: Part,
    pub route: Route,
    pub lane: LaneSpec,
}

impl Post {
    pub fn address<'a>(&self, plan: &'a Plan) -> &'a str {
        &plan.groups[self.group].addresses[self.server]
    }

    pub fn workload<'a>(&self, plan: &'a Plan) -> Cow<'a, WorkloadSpec> {
        let workload = &plan.groups[self.group].workload;
        match self.role {
            Role::Load => Cow::Borrowed(workload),
            Role::Preload => Cow::Owned(workload.for_preload()),
        }
    }

    pub fn requests(&self, plan: &Plan, values: &Pools, seed: Seed) -> RequestStream {
        let values = values.0[self.group].clone();
        RequestStream::new(&self.workload(plan), values, self.share, seed).routed(self.route)
    }

    /// The group's streams differ from one another, and from every other group's.
    pub fn seed(&self, plan: &Plan) -> Seed {
        Seed(plan.seed).branch(self.group as u64).branch(self.share.index)
    }

    pub fn prepare(&self, workload: &WorkloadSpec, spec: &OperationSpec, cell: usize) -> Prepared {
        let command = Command::new(self.lane.protocol, self.transport.framing(), &spec.operation);
        let mut command = command.expect("the plan was checked");
        if workload.verify > 0.0 || workload.verify_expiry {
            command = command.naming_keys();
        }
        let max_len =
            command.max_len(workload.longest_key(spec).len(), workload.longest_value(spec));
        Prepared { command, max_len, cell, extras: None }
    }

    pub fn adaptive(&self, plan: &Plan) -> Option<Adaptive> {
        match plan.groups[self.group].pacing {
            Pacing::Paced { adaptive, .. } if self.role == Role::Load => adaptive,
            _ => None,
        }
    }

    /// Appends a command for each operation, in order, and then one for each follow-up.
    pub fn add_commands(
        &self,
        plan: &Plan,
        (pools, expiries): (&Pools, &Expiries),
        commands: &mut Vec<Prepared>,
        cell_of: impl Fn(&OperationSpec) -> usize,
    ) {
        let workload = self.workload(plan);
        let mut sequels = commands.len() + workload.operations.len()..;
        let mut add = |spec: &OperationSpec, is_follow_up: bool| {
            let finds_values = matches!(spec.operation, Operation::Get | Operation::MultiGet(_));
            let share = if finds_values { workload.verify } else { 0.0 };
            let checks_expiry = finds_values && workload.verify_expiry;
            let effect = Effect::of(&spec.operation);
            let lifetimes = expiries.of(self.address(plan), workload.keys_of(spec));
            let lifetimes = lifetimes.filter(|_| checks_expiry || effect.is_some());
            let sequel = spec.follow_up.and_then(|it| {
                Some(Sequel { command: sequels.next()?, only_after_miss: it.only_after_miss })
            });
            let mut prepared = self.prepare(&workload, spec, cell_of(spec));
            let is_tracked = share > 0.0 || lifetimes.is_some() || self.adaptive(plan).is_some();
            if is_tracked || sequel.is_some() || is_follow_up {
                let items = Items::new(
                    &workload,
                    spec,
                    self.route,
                    self.share,
                    pools.0[self.group].clone(),
                );
                let verify = (share, self.seed(plan).branch(VERIFY_BRANCH));
                prepared.extras =
                    Some(Extras { items, verify, lifetimes, effect, sequel, is_follow_up }.into());
            }
            commands.push(prepared);
        };
        workload.operations.iter().for_each(|spec| add(spec, false));
        let follow_ups = workload.operations.iter().filter_map(|it| workload.follow_up_of(it));
        follow_ups.for_each(|spec| add(&spec, true));
    }

    /// Some protocols have no harmless request; a stream that opens is then all the proof there is.
    pub fn prepare_probe(&self, cell: usize) -> Option<Prepared> {
        let command = Command::probe(self.lane.protocol, self.transport.framing()).ok()?;
        Some(Prepared {
            max_len: command.max_len(xgen_codec::MAX_KEY_LEN, 0),
            command,
            cell,
            extras: None,
        })
    }

    fn probe_datagram(&self) -> Option<Vec<u8>> {
        let Prepared { command, max_len, .. } =
            self.prepare_probe(0).filter(|_| self.lane.stream.is_none())?;
        let mut bytes = vec![0; max_len];
        let len = command.encode(&Request::new(PROBE_ID, b"\x010", &[]), &mut bytes)?;
        bytes.truncate(len);
        Some(bytes)
    }

    pub fn bundle(&self, plan: &Plan, endpoint: Endpoint) -> EndpointConfig {
        let workload = self.workload(plan);
        let follow_ups = workload.operations.iter().filter_map(|it| workload.follow_up_of(it));
        let specs = workload.operations.iter().cloned().chain(follow_ups);
        let requests = specs.map(|spec| self.prepare(&workload, &spec, 0));
        let lengths = requests.chain(self.prepare_probe(0)).map(|prepared| prepared.max_len);
        let greeting = plan.groups[self.group].greeting.iter().map(|command| command.max_len(0, 0));
        let users = plan.groups[self.group].users.as_ref();
        let of_users =
            users.map(|users| users.scenario.longest_request(super::users::host(self, plan)));
        EndpointConfig {
            endpoint,
            local_address: users.and_then(|users| users.local_address),
            is_throttled: users.is_some_and(|users| users.bandwidth.is_some()),
            connections: self.lane.connections,
            depth: self.lane.depth,
            longest_request: lengths.chain(greeting).chain(of_users).max().unwrap_or(0),
            longest_reply_datagram: self.lane.protocol.longest_reply_datagram(),
            probe: self.probe_datagram().unwrap_or_default(),
        }
    }
}

/// Each group's values, which its workers only read.
pub struct Pools(Vec<Arc<Values>>);

impl Pools {
    pub fn new(plan: &Plan) -> Self {
        let workloads = plan.groups.iter().map(|group| &group.workload);
        // A group that verifies may read what any other has stored.
        let longest_of_all = workloads.clone().map(|it| it.longest_of_values()).max().unwrap_or(0);
        let longest = |it: &WorkloadSpec| {
            if it.verify > 0.0 { longest_of_all } else { it.longest_of_values() }
        };
        Self(workloads.map(|it| Values::new(it.content, longest(it)).into()).collect())
    }
}
