//! A source's requests during one span of time, such as the warm-up or the measurement.

use super::backend::NEVER;
use super::command::Due;
use crate::workload::{ScheduledRequest, Source};

pub struct Schedule {
    pub source: Source,
    pub window: Window,
}

/// Turns a source's requests into a pool's. Times count from the stage's origin until it starts.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// Where the source's operations start in each pool's commands.
    pub first_command: u32,
    /// Whether what happens is part of the results.
    pub is_recorded: bool,
    pub start: u64,
    /// Requests are scheduled before this time.
    pub end: u64,
    /// A request that was scheduled in time may still be sent this long after the end.
    pub grace: u64,
}

impl Window {
    /// Recorded requests, until their source ends.
    pub const UNBOUNDED: Self =
        Self { first_command: 0, is_recorded: true, start: 0, end: NEVER, grace: 0 };

    /// When a request is due. One from a source without a schedule is due at once, at the start.
    #[inline(always)]
    pub fn time_of(&self, request: &ScheduledRequest) -> u64 {
        self.start + request.due
    }

    /// The source's pending requests that are due.
    #[inline(always)]
    pub fn due<'a>(&self, source: &'a Source, now: u64) -> Due<'a> {
        let (pending, before) = (source.pending(), self.end.min(now + 1));
        let is_due = |drawn: &ScheduledRequest| self.time_of(drawn) < before;
        let drawn = match pending.last().is_some_and(is_due) {
            true => pending,
            false => &pending[..pending.partition_point(is_due)],
        };
        Due { drawn, text: source.text(), start: self.start, first_command: self.first_command }
    }

    /// Offers `take` each request that is due, at most `limit` of them, until it declines one.
    /// Returns how many it took, which leave the source.
    #[inline(always)]
    pub fn take_due(
        &self,
        source: &mut Source,
        now: u64,
        limit: usize,
        mut take: impl FnMut(&ScheduledRequest, Due) -> bool,
    ) -> usize {
        let (due, mut taken) = (self.due(source, now).take(limit), 0);
        while let Some(drawn) = due.drawn.get(taken)
            && take(drawn, due.only(drawn))
        {
            taken += 1;
        }
        if taken > 0 {
            source.advance(taken);
        }
        taken
    }
}

impl Schedule {
    /// When the next request is due, unless none is before the end.
    #[inline]
    pub fn next_due(&self) -> Option<u64> {
        let due = self.window.time_of(self.source.pending().first()?);
        (due < self.window.end).then_some(due)
    }

    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.source.pending().is_empty() && !self.source.is_starved()
    }

    /// When the requests that are still waiting are counted as unsent.
    pub fn gives_up_at(&self) -> u64 {
        self.window.end + if self.source.is_paced() { self.window.grace } else { 0 }
    }
}
