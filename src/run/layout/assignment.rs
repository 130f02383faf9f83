//! What one of a worker's pools is for: one group's requests to one server.

use std::borrow::Cow;
use std::sync::Arc;

use xgen_codec::{Command, Operation, Protocol, Request, cluster};

use super::targets::Targets;
use super::ttl_tables::TtlTables;
use crate::engine;
use crate::engine::{
    Checks, ClusterCommand, Effect, FollowUp, PoolConfig, PreparedCommand, Retry, SlotRule, Timing,
    Topology, Traced,
};
use crate::net::{Endpoint, EndpointConfig};
use crate::profile::{GroupPlan, Placement, Plan, Transport};
use crate::workload::trace::Encoding;
use crate::workload::{
    Adaptive, Items, OperationSpec, Pacing, Seed, Share, Synthetic, Values, WorkloadSpec,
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
pub struct Portion {
    pub from: u64,
    pub to: u64,
    pub of: u64,
}

impl From<Share> for Portion {
    fn from(share: Share) -> Self {
        Self { from: share.index, to: share.index + 1, of: share.of }
    }
}

impl Portion {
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
pub struct PoolAssignment {
    pub group: usize,
    /// An index into the group's addresses.
    pub server: usize,
    pub role: Role,
    pub transport: Transport,
    /// Which of the group's request streams it draws.
    pub share: Share,
    /// How much of the group's rate and request count that stream has.
    pub portion: Portion,
    pub config: PoolConfig,
}

impl PoolAssignment {
    pub fn address<'a>(&self, plan: &'a Plan) -> &'a str {
        &plan.groups[self.group].addresses[self.server]
    }

    /// The value of HTTP's `Host` header.
    pub fn host<'a>(&self, plan: &'a Plan) -> &'a str {
        if self.transport == Transport::Unix { "localhost" } else { self.address(plan) }
    }

    pub fn workload<'a>(&self, plan: &'a Plan) -> Cow<'a, WorkloadSpec> {
        let workload = &plan.groups[self.group].workload;
        match self.role {
            Role::Load => Cow::Borrowed(workload),
            Role::Preload => Cow::Owned(workload.for_preload()),
        }
    }

    /// How the requests that it draws are divided among the group's servers.
    pub fn placement(&self, plan: &Plan) -> engine::Placement {
        let group = &plan.groups[self.group];
        let servers = group.addresses.len();
        let is_read = || group.workload.operations.iter().map(OperationSpec::is_read).collect();
        match (group.placement, self.role) {
            (Placement::Ketama, _) => {
                engine::Placement::Ketama(group.ring.clone().expect("it has a ring"))
            }
            (Placement::Cluster, _) => engine::Placement::Slots {
                map: group.nodes().iter().flat_map(|it| it.topology.map()).collect(),
                rules: self
                    .workload(plan)
                    .operations
                    .iter()
                    .map(|it| slot_rule(group, it))
                    .collect(),
            },
            (Placement::Shard, _) => engine::Placement::Shard { servers },
            (Placement::Mirror { writers }, Role::Load) => {
                engine::Placement::Mirror { servers, writers, is_read: is_read() }
            }
            (Placement::Replicated { writers }, Role::Load) => {
                engine::Placement::Replicated { servers, writers, is_read: is_read() }
            }
            (Placement::Replicated { writers }, Role::Preload) => {
                engine::Placement::Shard { servers: writers }
            }
            _ => engine::Placement::Single,
        }
    }

    pub fn generator(&self, plan: &Plan, seed: Seed) -> Synthetic {
        Synthetic::new(&self.workload(plan), self.share, self.key_step(plan), seed)
    }

    fn key_step(&self, plan: &Plan) -> u64 {
        if plan.groups[self.group].hashes_keys() { 1 } else { self.placement(plan).key_step() }
    }

    /// The group's streams differ from one another, and from every other group's.
    pub fn seed(&self, plan: &Plan) -> Seed {
        Seed(plan.seed).branch(self.group as u64).branch(self.share.index)
    }

    pub fn prepare(
        &self,
        workload: &WorkloadSpec,
        spec: &OperationSpec,
        row: usize,
    ) -> PreparedCommand {
        let command = Command::new(self.config.protocol, self.transport.framing(), &spec.operation);
        let mut command = command.expect("the plan was checked");
        if workload.verify > 0.0 || workload.verify_expiry {
            command = command.naming_keys();
        }
        let key_len = workload.longest_key(spec).len();
        let max_len = command.max_len(key_len, workload.max_value_len(spec));
        let retry = match &spec.operation {
            _ if self.node().is_some() => Retry::InCluster,
            Operation::Http(request) if request.method.is_idempotent() => Retry::Idempotent,
            Operation::Http(_) => Retry::IfUnprocessed,
            _ => Retry::Never,
        };
        let keys_len = if retry == Retry::Never { 0 } else { (1 + key_len) * command.key_count() };
        PreparedCommand { retry, keys_len, ..PreparedCommand::plain(command, max_len, row) }
    }

    /// As [`Self::prepare`], with what the plan's trace needs if it has one.
    fn prepare_in(
        &self,
        plan: &Plan,
        workload: &WorkloadSpec,
        spec: &OperationSpec,
        row: usize,
    ) -> PreparedCommand {
        let mut prepared = self.prepare(workload, spec, row);
        let Some(catalog) = plan.trace().map(|it| &it.catalog) else { return prepared };
        let (_, encoding) = catalog
            .operations
            .iter()
            .find(|it| it.0.operation == spec.operation)
            .expect("it is the trace's");
        if prepared.keys_len > 0 || spec.follow_up.is_some() {
            prepared.keys_len = catalog.max_text_len();
        }
        prepared.traced = match encoding {
            Encoding::KeyOnly => None,
            Encoding::Read => Some(Traced::Read),
            Encoding::Write => Some(Traced::Write),
            Encoding::Redis => Some(Traced::Redis),
            Encoding::Http => Some(Traced::Http(after_path(&prepared))),
        };
        if matches!(encoding, Encoding::Redis | Encoding::Http) {
            prepared.max_len += catalog.max_len;
        }
        prepared
    }

    /// Its cluster's topology and its server's number there, if it has a cluster.
    pub fn node(&self) -> Option<&(Arc<Topology>, usize)> {
        self.config.stream.as_ref()?.node.as_ref()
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
        (values, ttls): (&GroupValues, &TtlTables),
        commands: &mut Vec<PreparedCommand>,
        row_of: impl Fn(&OperationSpec) -> usize,
    ) {
        let (workload, values) = (self.workload(plan), &values.0[self.group]);
        let key_step = self.key_step(plan);
        let items = |spec: &_| Items::new(&workload, spec, self.share, key_step, values.clone());
        let checks = |spec: &OperationSpec| {
            let finds_values =
                matches!(spec.operation, Operation::Get | Operation::Gets | Operation::MultiGet(_));
            let share = if finds_values { workload.verify } else { 0.0 };
            let effect = Effect::of(&spec.operation);
            let ttls =
                ttls.of(plan.groups[self.group].store_of(self.server), workload.keys_of(spec));
            let ttls =
                ttls.filter(|_| (finds_values && workload.verify_expiry) || effect.is_some());
            (share > 0.0 || ttls.is_some()).then(|| {
                let seed = self.seed(plan).branch(VERIFY_BRANCH).branch(self.server as u64);
                let (protocol, verify) = (self.config.protocol, (share, seed));
                Box::new(Checks { protocol, items: items(spec), verify, ttls, effect })
            })
        };
        let mut follow_up_indices = commands.len() + workload.operations.len()..;
        let mut add = |spec: &OperationSpec, timing| {
            let follow_up = spec.follow_up.and_then(|it| {
                let write = workload.follow_up_of(spec)?;
                let items = plan.trace().is_none().then(|| items(&write));
                let (command, only_after_miss) = (follow_up_indices.next()?, it.only_after_miss);
                Some(FollowUp { command, only_after_miss, items }.into())
            });
            let (plain, checks) =
                (self.prepare_in(plan, &workload, spec, row_of(spec)), checks(spec));
            let is_raw = matches!(plain.traced, Some(Traced::Redis | Traced::Http(_)));
            let values = (plain.command.sends_value() || is_raw).then(|| values.clone());
            let cluster = self.node().map(|(topology, node)| {
                Box::new(ClusterCommand {
                    topology: topology.clone(),
                    node: *node as u16,
                    rule: slot_rule(&plan.groups[self.group], spec),
                    is_read: only_reads(spec),
                    is_atomic: cluster::is_atomic(&spec.operation),
                })
            });
            commands.push(PreparedCommand { timing, values, checks, follow_up, cluster, ..plain });
        };
        let is_paced = self.role == Role::Load && plan.groups[self.group].pacing != Pacing::Unpaced;
        let timing = if is_paced { Timing::Paced } else { Timing::ClosedLoop };
        workload.operations.iter().for_each(|spec| add(spec, timing));
        let follow_ups = workload.operations.iter().filter_map(|it| workload.follow_up_of(it));
        follow_ups.for_each(|spec| add(&spec, Timing::FollowUp));
    }

    /// Some protocols have no harmless request; a stream that opens is then all the proof there is.
    pub fn prepare_probe(&self, row: usize) -> Option<PreparedCommand> {
        let command = Command::probe(self.config.protocol, self.transport.framing()).ok()?;
        let max_len = command.max_len(xgen_codec::MAX_KEY_LEN, 0);
        Some(PreparedCommand::plain(command, max_len, row))
    }

    fn probe_datagram(&self) -> Option<Vec<u8>> {
        let PreparedCommand { command, max_len, .. } =
            self.prepare_probe(0).filter(|_| self.config.stream.is_none())?;
        let mut bytes = vec![0; max_len];
        let len = command.encode(&Request::new(PROBE_ID, b"\x010", &[]), &mut bytes)?;
        bytes.truncate(len);
        Some(bytes)
    }

    pub fn endpoint(&self, targets: &Targets) -> Endpoint {
        targets.of(self.group, self.server, self.transport)
    }

    pub fn endpoint_config(&self, plan: &Plan, targets: &Targets) -> EndpointConfig {
        let workload = self.workload(plan);
        let follow_ups = workload.operations.iter().filter_map(|it| workload.follow_up_of(it));
        let specs = workload.operations.iter().cloned().chain(follow_ups);
        let requests = specs.map(|spec| self.prepare_in(plan, &workload, &spec, 0));
        let lengths = requests.chain(self.prepare_probe(0)).map(|prepared| prepared.max_len);
        let greeting = plan.groups[self.group].greeting.iter().map(|command| command.max_len(0, 0));
        let users = plan.groups[self.group].users.as_ref();
        let of_users = users.map(|users| users.scenario.max_request_len(self.host(plan)));
        let nodes = plan.groups[self.group].nodes();
        let prelude =
            if self.config.protocol == Protocol::Redis { engine::MAX_PRELUDE_LEN } else { 0 };
        let lengths = lengths.map(|len| len + prelude);
        EndpointConfig {
            endpoint: self.endpoint(targets),
            late_address: nodes
                .map(|it| it.addresses[self.server].clone())
                .filter(|it| it.get().is_none()),
            tls: None,
            local_address: users.and_then(|users| users.local_address),
            is_throttled: users.is_some_and(|users| users.bandwidth.is_some()),
            connections: self.config.connections,
            depth: self.config.depth,
            max_request_len: lengths.chain(greeting).chain(of_users).max().unwrap_or(0),
            max_reply_datagram_len: self.config.protocol.longest_reply_datagram(),
            probe: self.probe_datagram().unwrap_or_default(),
        }
        .with_tls(plan.groups[self.group].tls_client(self.server))
    }
}

/// The version and the headers of a request for `/`.
fn after_path(prepared: &PreparedCommand) -> Box<[u8]> {
    let mut bytes = vec![0; prepared.max_len];
    let len = prepared
        .command
        .encode(&Request::new(0, &[0], &[]), &mut bytes)
        .expect("it holds max_len bytes");
    bytes[memchr::memchr(b'/', &bytes).expect("it has a path") + 1..len].into()
}

fn only_reads(spec: &OperationSpec) -> bool {
    spec.is_read() || cluster::only_reads(&spec.operation)
}

pub fn slot_rule(group: &GroupPlan, spec: &OperationSpec) -> SlotRule {
    let read_replicas = group.cluster.as_ref().is_some_and(|it| it.read_replicas);
    SlotRule::new(&spec.operation, read_replicas && only_reads(spec))
}

/// Each group's values, which its workers only read.
pub struct GroupValues(Vec<Arc<Values>>);

impl GroupValues {
    pub fn new(plan: &Plan) -> Self {
        let workloads = plan.groups.iter().map(|group| &group.workload);
        // A group that verifies may read what any other has stored.
        let max_of_all = workloads.clone().map(|it| it.max_len_of_values()).max().unwrap_or(0);
        let longest = |it: &WorkloadSpec| {
            if it.verify > 0.0 { max_of_all } else { it.max_len_of_values() }
        };
        Self(workloads.map(|it| Values::new(it.content, longest(it)).into()).collect())
    }
}
