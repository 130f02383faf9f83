//! A run, fully decided and checked.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use xgen_codec::{Command, Expiry, Framing, Operation, Protocol};

use crate::engine::{Ring, Topology};
use crate::net::LateAddress;
use crate::net::tls_client::{TlsClient, TlsSettings};
use crate::stats::{Condition, LatencyGoal};
use crate::workload::scenario::Users;
use crate::workload::trace::TraceSpec;
use crate::workload::{Curve, OperationSpec, Pacing, Share, WorkloadSpec};

#[derive(Clone, Debug)]
pub struct Plan {
    pub name: String,
    pub seed: u64,
    pub warmup: Duration,
    /// The run ends at `duration` or after `requests`, whichever is first. At least one is set,
    /// unless a trace ends the run.
    pub duration: Option<Duration>,
    pub requests: Option<u64>,
    pub groups: Vec<GroupPlan>,
    /// Which part of the whole run this process carries out.
    pub shard: Share,
    pub qos: Vec<LatencyGoal>,
    pub conditions: Vec<Condition>,
    /// Whether the servers are asked for their own figures.
    pub server_stats: bool,
    /// The datasets, session logs and users file that were read.
    pub inputs: Vec<PathBuf>,
    pub outputs: Vec<Output>,
    /// Where the lines that virtual users record are written.
    pub record_file: Option<PathBuf>,
    /// The profile with every override and default filled in, for the results.
    pub resolved: serde_json::Value,
    /// What the user should know about how the profile was read.
    pub notes: Vec<String>,
}

impl Plan {
    fn schedules(&self) -> impl Iterator<Item = Option<&Curve>> {
        self.groups.iter().map(|group| match &group.pacing {
            Pacing::Paced { rate, adaptive: None, .. } => Some(rate),
            _ => None,
        })
    }

    pub fn trace(&self) -> Option<&TraceSpec> {
        self.groups[0].trace.as_deref()
    }

    /// The whole run's rate, if every group has a constant one.
    pub fn offered_rate(&self) -> Option<f64> {
        self.schedules().map(|rate| rate?.as_constant()).sum()
    }

    /// This process's mean offered rate between two times, in seconds from the start of the
    /// measurement. `None` unless every group has a fixed schedule.
    pub fn offered_between(&self, from: f64, to: f64) -> Option<f64> {
        // With virtual users the schedule counts sessions, so the request rate is unknown.
        self.groups.iter().all(|group| group.users.is_none()).then_some(())?;
        let to = self.duration.map_or(to, |duration| to.min(duration.as_secs_f64()));
        let before = |time: f64| {
            let each = self.schedules().map(|rate| Some(rate?.requests_before(time)));
            Some(each.sum::<Option<f64>>()?.min(self.requests.map_or(f64::MAX, |it| it as f64)))
        };
        let requests = before(to)? - before(from)?;
        (to > from).then(|| requests / (to - from) / self.shard.of as f64)
    }
}

impl GroupPlan {
    /// The connections of its first so many threads; to each server, unless they are dealt out.
    pub fn connections_before(&self, threads: usize) -> usize {
        threads * self.connections_per_thread + threads.min(self.spare_connections)
    }

    /// To all of its servers, or to each of a cluster's nodes.
    pub fn all_connections(&self) -> usize {
        self.connections()
            * if matches!(self.placement, Placement::RoundRobin | Placement::Cluster) {
                1
            } else {
                self.addresses.len()
            }
    }

    pub fn connections(&self) -> usize {
        self.connections_before(self.threads.len())
    }

    /// The mean number of servers that a request goes to. A mirrored write goes to every writer.
    pub fn copies_per_request(&self) -> f64 {
        let Placement::Mirror { writers } = self.placement else { return 1.0 };
        let operations = self.workload.operations.iter();
        let copies = |it: &OperationSpec| if it.is_read() { 1.0 } else { writers as f64 };
        operations.clone().map(|it| it.weight * copies(it)).sum::<f64>()
            / operations.map(|it| it.weight).sum::<f64>()
    }

    /// The address that stands for a server's data. Replicated servers all have the same.
    pub fn store_of(&self, server: usize) -> &String {
        &self.addresses[if let Placement::Replicated { .. } | Placement::Cluster = self.placement {
            0
        } else {
            server
        }]
    }

    pub fn tls_client(&self, server: usize) -> Option<TlsClient> {
        match self.cluster.as_ref().and_then(|it| it.tls.as_ref()) {
            Some(of_seed) if self.addresses[server].is_empty() => Some(of_seed.clone()),
            Some(of_seed) => Some(of_seed.for_node(&self.addresses[server])),
            None => Some(self.tls.as_ref()?.client(&self.addresses[server])),
        }
    }

    /// Its cluster's nodes, once a session has found them.
    pub fn nodes(&self) -> Option<&ClusterNodes> {
        self.cluster.as_ref()?.nodes.as_deref()
    }

    /// Whether a key's name decides its server.
    pub fn hashes_keys(&self) -> bool {
        matches!(self.placement, Placement::Ketama | Placement::Cluster)
    }

    pub fn command(&self, spec: &OperationSpec) -> Command {
        Command::new(self.protocol, self.transport.framing(), &spec.operation)
            .expect("the plan was checked")
    }

    /// Whether any request, or the preload, has a key. Users' sessions do.
    pub fn sends_keys(&self) -> bool {
        self.users.is_some() || self.sends(Command::sends_key)
    }

    pub fn has_server_stats(&self) -> bool {
        use Protocol::{MemcachedBinary, MemcachedMeta, MemcachedText, Redis};
        matches!(self.protocol, MemcachedText | MemcachedBinary | MemcachedMeta | Redis)
    }

    /// Whether any of its requests may count as a hit.
    pub fn reads(&self) -> bool {
        let operations = &self.workload.operations;
        operations.iter().any(|it| it.is_read() || matches!(it.operation, Operation::Commands(_)))
    }

    pub fn sends_values(&self) -> bool {
        self.sends(Command::sends_value)
    }

    fn sends(&self, has: impl Fn(&Command) -> bool) -> bool {
        self.preload.is_some() || self.workload.operations.iter().any(|it| has(&self.command(it)))
    }

    /// The names under which its requests appear in the results.
    pub fn operation_names(&self) -> impl Iterator<Item = &str> {
        let of_requests = self.workload.operations.iter().filter(|_| self.users.is_none());
        let of_users = self.users.iter().flat_map(|users| &users.scenario.rows);
        of_requests.map(|spec| &spec.name).chain(of_users).map(String::as_str)
    }
}

#[derive(Clone, Debug)]
pub struct GroupPlan {
    pub name: String,
    pub protocol: Protocol,
    pub transport: Transport,
    pub tls: Option<TlsSettings>,
    /// At least one. Each is `host:port`, well-formed but not yet resolved, or a Unix socket's path.
    /// A cluster's are its seeds, until a session puts its nodes here. Those yet to come are empty.
    pub addresses: Vec<String>,
    pub placement: Placement,
    /// These two go with their placements.
    pub cluster: Option<ClusterPlan>,
    pub ring: Option<Arc<Ring>>,
    pub timeout: Duration,
    /// The commands that a new connection sends before any request, such as Redis's AUTH.
    pub greeting: Vec<Command>,
    /// A connection is replaced after this many requests.
    pub reconnect_every: Option<u64>,
    /// Distinct thread ids. Groups that name the same id share a worker.
    pub threads: Vec<usize>,
    pub connections_per_thread: usize,
    /// So many of the first threads have one more.
    pub spare_connections: usize,
    /// Requests in flight per connection.
    pub depth: usize,
    /// The limit on requests in flight over each set of `connections_per_thread` connections.
    pub max_pending: Option<usize>,
    /// Its share of the requests. If one group has it, all do, and all have the same threads.
    pub weight: Option<f64>,
    pub pacing: Pacing,
    /// With virtual users, this is a placeholder HTTP GET that is never sent. Each of its requests
    /// starts a session and supplies its key, so the pacing and the run's request count are in
    /// sessions.
    pub workload: WorkloadSpec,
    pub users: Option<Users>,
    /// With a trace, this is the only group, and nothing is drawn from its workload.
    pub trace: Option<Arc<TraceSpec>>,
    /// The preload's transport, or `None` if there is no preload.
    pub preload: Option<Transport>,
}

/// How a group uses several servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// The group's connections are spread over the servers. Each server gets at least one.
    RoundRobin,
    /// Each thread connects to every server, and a key's index selects the server.
    Shard,
    /// Writes go to each of the first `writers` servers. Reads rotate over the other servers, or
    /// over all if every server is a writer.
    Mirror { writers: usize },
    /// The servers copy from each other. A key is written to one of the first `writers`, and read
    /// from any other server. The others stand in for one that is out of reach.
    Replicated { writers: usize },
    /// A key's name selects the server, by consistent hashing.
    Ketama,
    /// A key's name selects the slot, and Redis Cluster says which node has that.
    Cluster,
}

#[derive(Clone, Debug)]
pub struct ClusterPlan {
    pub read_replicas: bool,
    /// For how many nodes that may join during a run there are connections in reserve.
    pub spare_nodes: usize,
    /// These two are filled in by a session. The client is that of the seed that answered.
    pub nodes: Option<Arc<ClusterNodes>>,
    pub tls: Option<TlsClient>,
}

#[derive(Debug)]
pub struct ClusterNodes {
    pub topology: Arc<Topology>,
    /// By the topology's numbers.
    pub addresses: Vec<LateAddress>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
    Unix,
}

impl Transport {
    pub fn framing(self) -> Framing {
        match self {
            Self::Udp => Framing::Datagram,
            Self::Tcp | Self::Unix => Framing::Stream,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Output {
    pub path: PathBuf,
    pub format: OutputFormat,
}

impl Output {
    pub const STDOUT: &str = "-";

    pub fn is_stdout(&self) -> bool {
        self.path.as_os_str() == Self::STDOUT
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    Json,
    /// The final table, as printed.
    Text,
    /// A row for each interval.
    Csv,
    /// A row for each trial or repeat.
    TrialsCsv,
    /// An HdrHistogram interval log.
    Hlog,
    Html,
}

impl OutputFormat {
    /// Whether the file includes the profile, as well as the figures.
    pub fn holds_profile(self) -> bool {
        matches!(self, Self::Json | Self::Html)
    }
}

/// The TTL in seconds that the operation sets, if it sets one.
pub fn ttl_of(operation: &Operation) -> Option<u32> {
    match *operation {
        Operation::Set(Expiry(ttl))
        | Operation::SetEx(Expiry(ttl))
        | Operation::Cas(Expiry(ttl))
        | Operation::Add(Expiry(ttl))
        | Operation::Replace(Expiry(ttl))
        | Operation::Touch(Expiry(ttl)) => Some(ttl).filter(|&ttl| ttl > 0),
        _ => None,
    }
}
