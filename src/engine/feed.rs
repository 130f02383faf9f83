//! What one lane sends during one span of time.

use xgen_codec::Command;

use super::NEVER;
use crate::workload::{Arrivals, RequestStream};

/// An operation of a feed, ready to send.
pub struct Prepared {
    pub command: Command,
    pub max_len: usize,
    /// The ledger's cell for its requests.
    pub cell: usize,
}

pub struct Feed {
    pub lane: usize,
    pub requests: RequestStream,
    /// Without a schedule, a request is due whenever a connection has room.
    pub arrivals: Option<Arrivals>,
    /// Where this feed's operations start in the stage's commands.
    pub first_command: usize,
    /// Whether what happens is part of the results.
    pub recorded: bool,
    /// How many more requests may be scheduled.
    pub quota: u64,
    pub start: u64,
    /// Requests are scheduled before this time.
    pub end: u64,
    /// A request that was scheduled in time may still be sent this long after the end.
    pub grace: u64,
    pub timeout: u64,
}

impl Feed {
    /// So many recorded requests, each sent as soon as there is room.
    pub fn burst(
        lane: usize,
        requests: RequestStream,
        first_command: usize,
        quota: u64,
        timeout: u64,
    ) -> Self {
        let (start, end, grace) = (0, NEVER, 0);
        let (arrivals, recorded) = (None, true);
        Self {
            lane,
            requests,
            arrivals,
            first_command,
            recorded,
            quota,
            start,
            end,
            grace,
            timeout,
        }
    }

    /// When the next request is or was due, or `None` if there are no more.
    #[inline]
    pub(super) fn due(&self, now: u64) -> Option<u64> {
        let due = match &self.arrivals {
            Some(arrivals) => self.start + arrivals.due().min(NEVER),
            None => self.start.max(now),
        };
        (self.quota > 0 && due < self.end).then_some(due)
    }

    #[inline]
    pub(super) fn advance(&mut self) {
        self.quota -= 1;
        self.requests.advance();
        if let Some(arrivals) = &mut self.arrivals {
            arrivals.advance();
        }
    }

    pub(super) fn gives_up_at(&self) -> u64 {
        if self.arrivals.is_some() { self.end + self.grace } else { self.end }
    }

    /// Passes `unsent` the command, due time and number of the requests still waiting. A huge
    /// backlog comes in a bounded number of lumps, so that the run still ends on time.
    pub(super) fn drain_backlog(&mut self, mut unsent: impl FnMut(usize, u64, u64)) {
        const MOST_LUMPS: u64 = 100_000;
        let span = self.end.saturating_sub(self.start);
        let Some(arrivals) = &self.arrivals else { return };
        let lump = arrivals.expected_before(span).min(self.quota) / MOST_LUMPS;
        while let (Some(due), Some(arrivals)) = (self.due(0), &mut self.arrivals) {
            let others = lump.min(arrivals.expected_before(span).min(self.quota).saturating_sub(1));
            unsent(self.first_command + self.requests.peek().operation, due, 1 + others);
            arrivals.skip(others);
            self.quota -= others;
            self.advance();
        }
    }
}
