//! The counters and times of a set of requests, in the form for merging.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::counters::Counters;
use super::histogram::Times;

#[derive(Clone, Debug, Default)]
pub struct OpStats {
    pub counters: Counters,
    /// The `ok` replies that came within the measured window, the warm-up's included.
    pub ok_in_window: u64,
    /// How long streams took to open.
    pub connect: Times,
    pub latency: Times,
    pub service: Times,
    pub send_lag: Times,
    pub statuses: BTreeMap<u16, u64>,
}

impl AddAssign<&OpStats> for OpStats {
    fn add_assign(&mut self, other: &OpStats) {
        self.counters += &other.counters;
        self.ok_in_window += other.ok_in_window;
        self.connect += &other.connect;
        self.latency += &other.latency;
        self.service += &other.service;
        self.send_lag += &other.send_lag;
        for (status, count) in &other.statuses {
            *self.statuses.entry(*status).or_default() += count;
        }
    }
}

/// For making expected figures without the code that workers record with.
#[cfg(any(test, fuzzing))]
impl OpStats {
    pub fn record_reply(&mut self, reply: xgen_codec::Reply, scheduled: u64, sent: u64, now: u64) {
        self.counters.ok += 1;
        self.ok_in_window += 1;
        self.counters.hits += u64::from(reply.hits);
        self.counters.misses += u64::from(reply.misses);
        self.record_times(scheduled, sent, now);
    }

    pub fn record_timeout(&mut self, scheduled: u64, sent: u64, now: u64) {
        self.counters.timeouts += 1;
        self.record_times(scheduled, sent, now);
        *self.latency.unanswered.get_or_insert_with(super::histogram::empty) += now - scheduled;
        *self.service.unanswered.get_or_insert_with(super::histogram::empty) += now - sent;
    }

    fn record_times(&mut self, scheduled: u64, sent: u64, now: u64) {
        self.latency.hdr += now - scheduled;
        self.service.hdr += now - sent;
        self.send_lag.hdr += sent - scheduled;
    }
}
