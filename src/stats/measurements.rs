//! Everything that a run found out.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::shards::Shard;
use super::{
    Interval, Qos, RequestCounts, ServerInterval, Shards, SlotMove, Summary, TlsSummary,
    TraceSummary, Verdict, Viewing,
};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Measurements {
    /// When the measurement began, in seconds since 1970.
    pub started_at: Option<f64>,
    /// The measured window: the duration, or until the last reply of a run that ended sooner.
    pub elapsed_s: f64,
    pub interrupted: bool,
    /// Why the run was cut short, if a fault did it.
    pub failure: Option<String>,
    /// Absent from a run that was not divided.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shards: Option<Shards>,
    pub backend: BackendInfo,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<TlsSummary>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceSummary>,
    pub total: Summary,
    pub groups: Vec<GroupSummary>,
    pub operations: BTreeMap<String, Summary>,
    pub servers: Vec<ServerSummary>,
    pub workers: Vec<WorkerSummary>,
    pub intervals: Vec<Interval>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slot_moves: Vec<SlotMove>,
    /// The first few distinct errors, in the server's own words where it gave any.
    pub error_messages: Vec<String>,
    /// The counts add up to the total's errors. Older results have none.
    #[serde(default)]
    pub errors_by_kind: BTreeMap<String, u64>,
    pub qos: Option<Qos>,
    /// By quality, if the run had video viewers.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub video: BTreeMap<String, Viewing>,
    /// What virtual users recorded, for a file of its own.
    #[serde(skip)]
    pub lines: Vec<u8>,
    pub verdict: Verdict,
}

impl Measurements {
    /// How many shards these hold; a run that was not divided is one.
    pub fn shard_count(&self) -> usize {
        self.shards.as_ref().map_or(1, |shards| shards.parts.len())
    }

    /// Marks these as one shard's.
    pub fn into_shard(mut self, index: u64, of: u64, host: Option<String>, seed: u64) -> Self {
        for worker in &mut self.workers {
            (worker.shard, worker.host) = (Some(index), host.clone());
        }
        let parts = vec![Shard { index, host, seed, started_at: self.started_at }];
        Self { shards: Some(Shards { of, parts }), ..self }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BackendInfo {
    /// `xdp` or `socket`.
    pub name: String,
    pub zero_copy: bool,
    /// How replies reach the worker that sent their request.
    pub steering: String,
    pub interface: Option<String>,
    /// How the XDP program runs: `zero-copy`, `native` or `generic`.
    pub mode: Option<String>,
    /// This and the next three are absent with sockets.
    pub driver: Option<String>,
    pub busy_poll: Option<bool>,
    /// Whether every worker's own frames are in huge pages.
    pub huge_pages: Option<bool>,
    pub frame_size: Option<u32>,
    /// When xgen's own TCP acknowledged data: `immediate` or `delayed`. Absent if it was not used.
    #[serde(default)]
    pub tcp_acks: Option<String>,
    #[serde(default)]
    pub step_downs: Vec<StepDown>,
}

/// Something faster that the run tried for and had to do without.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StepDown {
    /// `XDP`, `native mode`, `zero-copy` or `busy polling`.
    pub gave_up: String,
    pub reason: String,
}

impl StepDown {
    pub const XDP: &str = "XDP";
}

impl fmt::Display for StepDown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.gave_up.as_str() {
            Self::XDP => write!(f, "using sockets instead of XDP: {}", self.reason),
            other => write!(f, "gave up {other}: {}", self.reason),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GroupSummary {
    pub name: String,
    #[serde(flatten)]
    pub summary: Summary,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ServerSummary {
    /// As the profile gives it.
    pub address: String,
    /// The address that the load went to, unless it is a Unix socket.
    #[serde(default)]
    pub resolved: Option<String>,
    /// Its name's other addresses.
    #[serde(default)]
    pub unused_addresses: Vec<String>,
    /// How much of the window it was out of reach, as the mean over the workers and groups.
    #[serde(default)]
    pub out_of_reach_s: Option<f64>,
    /// This and the next are there only if the server was asked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stats: Vec<ServerInterval>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counted: Option<RequestCounts>,
    #[serde(flatten)]
    pub summary: Summary,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WorkerSummary {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    pub cpu: Option<usize>,
    pub queue: Option<u32>,
    /// Replies that reached this worker from another worker's queue.
    pub handed_off: u64,
    /// Packets dropped inside this machine, in rings or socket buffers.
    pub local_drops: u64,
    /// TCP segments that this worker sent again.
    pub retransmits: u64,
    /// The share of its time that the worker had work to do.
    pub busy: f64,
    #[serde(flatten)]
    pub summary: Summary,
}
