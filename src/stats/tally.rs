//! The counters and times of a set of requests: as recorded, and as merged.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use xgen_codec::Reply;

use super::{Counters, Histogram, Times};

/// Where a worker records one operation of one lane. Every other view is a sum of cells.
#[derive(Default)]
pub struct Cell {
    pub counters: Counters,
    latency: Histogram,
    service: Histogram,
    send_lag: Histogram,
    statuses: Statuses,
}

/// Replies by HTTP status.
struct Statuses(Box<[u64]>);

impl Default for Statuses {
    fn default() -> Self {
        Self(vec![0; 1000].into())
    }
}

impl Cell {
    pub const BYTES: usize = 3 * Histogram::BYTES;

    #[inline(always)]
    pub fn record_sent(&mut self, len: usize) {
        self.counters.sent += 1;
        self.counters.tx_bytes += len as u64;
    }

    #[inline(always)]
    pub fn record_reply(&mut self, reply: Reply, scheduled: u64, sent: u64, now: u64) {
        self.counters.ok += 1;
        self.counters.hits += u64::from(reply.hits);
        self.counters.misses += u64::from(reply.misses);
        self.latency.record(now - scheduled);
        self.service.record(now - sent);
        self.send_lag.record(sent - scheduled);
    }

    /// A status of 0 is none.
    #[inline]
    pub fn record_status(&mut self, status: u16) {
        if let Some(count) = self.statuses.0.get_mut(usize::from(status)) {
            *count += 1;
        }
    }

    pub fn record_timeout(&mut self, scheduled: u64, sent: u64, now: u64) {
        self.counters.timeouts += 1;
        self.latency.record_unanswered(now - scheduled, 1);
        self.service.record_unanswered(now - sent, 1);
        self.send_lag.record(sent - scheduled);
    }

    pub fn record_unsent(&mut self, waited: u64, count: u64) {
        self.counters.unsent += count;
        self.latency.record_unanswered(waited, count);
    }

    /// Moves everything out.
    pub fn take(&mut self) -> OpStats {
        OpStats {
            counters: std::mem::take(&mut self.counters),
            latency: self.latency.take(),
            service: self.service.take(),
            send_lag: self.send_lag.take(),
            statuses: (0..)
                .zip(self.statuses.0.iter_mut().map(std::mem::take))
                .filter(|&(status, count)| status > 0 && count > 0)
                .collect(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct OpStats {
    pub counters: Counters,
    pub latency: Times,
    pub service: Times,
    pub send_lag: Times,
    pub statuses: BTreeMap<u16, u64>,
}

impl AddAssign<&OpStats> for OpStats {
    fn add_assign(&mut self, other: &OpStats) {
        self.counters += &other.counters;
        self.latency += &other.latency;
        self.service += &other.service;
        self.send_lag += &other.send_lag;
        for (status, count) in &other.statuses {
            *self.statuses.entry(*status).or_default() += count;
        }
    }
}
