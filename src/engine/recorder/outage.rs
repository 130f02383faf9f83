//! How long a pool's server is out of reach, from a failure until its next reply, and how long it
//! is silent without a failure.

use std::ops::Range;

/// A longer gap between replies is a silence.
pub const SILENCE: u64 = 250_000_000;

#[derive(Clone, Copy, Default)]
pub struct Outages {
    pub out_of_reach: u64,
    /// It means something only if the pool always has a request in flight.
    pub silent: u64,
}

#[derive(Clone, Default)]
pub struct OutageMeter {
    last_reply: u64,
    silent_since: Option<u64>,
    /// The silences that were the worker's own, since it did not run.
    stalled: u64,
    /// Those that have ended.
    ended: Outages,
}

impl OutageMeter {
    /// Only the time within `window` counts.
    #[inline(always)]
    pub fn note_reply(&mut self, now: u64, window: &Range<u64>) {
        if self.silent_since.is_some() || now > self.last_reply + SILENCE {
            self.end_outage(now, window);
        }
        self.last_reply = now;
    }

    #[cold]
    fn end_outage(&mut self, now: u64, window: &Range<u64>) {
        let gap = now.min(window.end).saturating_sub(self.last_reply.max(window.start));
        if self.silent_since.is_none() && gap > SILENCE {
            self.ended.silent += gap;
        }
        (self.ended.out_of_reach, self.silent_since) = (self.total(now, window).out_of_reach, None);
    }

    pub fn note_stall(&mut self, length: u64) {
        self.stalled += if length > SILENCE { length } else { 0 };
    }

    /// Something that began at this time has failed. That is no outage if a reply has come since.
    pub fn note_failure(&mut self, began: u64) {
        if began >= self.last_reply {
            self.silent_since = Some(self.silent_since.map_or(began, |it| it.min(began)));
        }
    }

    #[cold]
    pub fn total(&self, now: u64, window: &Range<u64>) -> Outages {
        let ongoing = |since: u64| now.min(window.end).saturating_sub(since.max(window.start));
        let out_of_reach = self.ended.out_of_reach + self.silent_since.map_or(0, ongoing);
        Outages { out_of_reach, silent: self.ended.silent.saturating_sub(self.stalled) }
    }
}
