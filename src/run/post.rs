//! One worker's part in one group, towards one server.

use std::borrow::Cow;
use std::sync::Arc;

use xgen_codec::{Command, Request};

use crate::engine::{LaneSpec, Prepared};
use crate::net::{Bundle, Endpoint};
use crate::profile::{Plan, Transport};
use crate::workload::{OperationSpec, RequestStream, Route, Seed, Share, Values, WorkloadSpec};

/// Far from a connection's first ids, in case the network repeats a probe's reply.
const PROBE_ID: u32 = 0x8000;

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
        let command = command.expect("the plan was checked");
        let max_len =
            command.max_len(workload.longest_key(spec).len(), workload.longest_value(spec));
        Prepared { command, max_len, cell }
    }

    /// Some protocols have no harmless request; a stream that opens is then all the proof there is.
    pub fn prepare_probe(&self, cell: usize) -> Option<Prepared> {
        let command = Command::probe(self.lane.protocol, self.transport.framing()).ok()?;
        Some(Prepared { max_len: command.max_len(xgen_codec::MAX_KEY_LEN, 0), command, cell })
    }

    fn probe_datagram(&self) -> Option<Vec<u8>> {
        let Prepared { command, max_len, .. } =
            self.prepare_probe(0).filter(|_| self.lane.stream.is_none())?;
        let mut bytes = vec![0; max_len];
        let len = command.encode(&Request::new(PROBE_ID, b"\x010", &[]), &mut bytes)?;
        bytes.truncate(len);
        Some(bytes)
    }

    pub fn bundle(&self, plan: &Plan, endpoint: Endpoint) -> Bundle {
        let workload = self.workload(plan);
        let requests = workload.operations.iter().map(|spec| self.prepare(&workload, spec, 0));
        let lengths = requests.chain(self.prepare_probe(0)).map(|prepared| prepared.max_len);
        let greeting = plan.groups[self.group].greeting.iter().map(|command| command.max_len(0, 0));
        Bundle {
            endpoint,
            connections: self.lane.connections,
            depth: self.lane.depth,
            longest_request: lengths.chain(greeting).max().unwrap_or(0),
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
        Self(workloads.map(|it| Values::new(it.content, it.longest_of_values()).into()).collect())
    }
}
