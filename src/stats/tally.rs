//! The counters and times of a set of requests: as recorded, and as merged.

use std::ops::AddAssign;

use super::{Counters, Histogram, Times};

/// Where a worker records one operation of one group. Every other view is a sum of cells.
#[derive(Default)]
pub struct Cell {
    pub counters: Counters,
    latency: Histogram,
    service: Histogram,
    send_lag: Histogram,
}

impl Cell {
    #[inline(always)]
    pub fn record_ok(&mut self, scheduled: u64, sent: u64, now: u64) {
        self.counters.ok += 1;
        self.latency.record(now - scheduled);
        self.service.record(now - sent);
        self.send_lag.record(sent - scheduled);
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
    pub fn take(&mut self) -> Tally {
        Tally {
            counters: std::mem::take(&mut self.counters),
            latency: self.latency.take(),
            service: self.service.take(),
            send_lag: self.send_lag.take(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub counters: Counters,
    pub latency: Times,
    pub service: Times,
    pub send_lag: Times,
}

impl AddAssign<&Tally> for Tally {
    fn add_assign(&mut self, other: &Tally) {
        self.counters += &other.counters;
        self.latency += &other.latency;
        self.service += &other.service;
        self.send_lag += &other.send_lag;
    }
}
