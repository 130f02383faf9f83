//! What a worker's pools and connections share, and are lent while they work.

use xgen_codec::Reassembler;

use super::command::{PreparedCommand, Timing};
use super::in_flight::{Completion, InFlight, Outcome};
use super::recorder::Recorder;

const MAX_UNFINISHED_REPLIES: usize = 4096;

pub struct Context {
    pub recorder: Recorder,
    /// Requests that have ended, until the engine records them.
    pub completions: Vec<Completion>,
    /// Requests that are written, until the back end flushes them.
    pub unflushed: Vec<Unflushed>,
    /// For replies that come in several datagrams.
    pub reassembler: Reassembler,
    /// When the streams next need [`super::pool::Pool::poll_connections`].
    pub poll_at: u64,
}

impl Context {
    /// With room for so many requests in flight, and so many of them over datagrams.
    pub fn new(requests: usize, over_datagrams: usize) -> Self {
        Self {
            recorder: Recorder::default(),
            completions: Vec::with_capacity(requests),
            unflushed: Vec::with_capacity(requests),
            reassembler: Reassembler::new(over_datagrams.min(MAX_UNFINISHED_REPLIES)),
            poll_at: 0,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Unflushed {
    pub pool: u32,
    pub slot: u32,
    pub timing: Timing,
    /// Since when there has been credit for the request.
    pub credit_since: u64,
}

/// One turn's sending.
pub struct Turn<'a, N> {
    pub now: u64,
    pub network: &'a mut N,
    pub context: &'a mut Context,
    /// How many more requests the present sender may send.
    pub budget: usize,
    /// How many it has sent from its schedule.
    pub sent: usize,
    /// Whether anything was due and had credit. If so, the worker does not sleep.
    pub has_worked: bool,
}

impl<N> Turn<'_, N> {
    #[inline(always)]
    pub fn spend(&mut self) {
        (self.budget, self.sent) = (self.budget - 1, self.sent + 1);
    }
}

/// What a connection needs to match replies: its pool's requests, and where to report on them.
pub struct Requests<'a> {
    pub now: u64,
    pub in_flight: &'a mut InFlight,
    pub commands: &'a [PreparedCommand],
    pub context: &'a mut Context,
}

impl Requests<'_> {
    #[inline(always)]
    pub fn complete(&mut self, slot: u32, outcome: Outcome) {
        self.context.completions.push(self.in_flight.complete(slot, outcome, self.now));
    }

    /// Notes an error that concerns the pool rather than one request.
    #[cold]
    pub fn note(&mut self, message: &[u8]) {
        self.context.recorder.note_for_pool(self.in_flight.pool(), message);
    }
}
