//! What a worker's pools and connections share, and are lent while they work.

use xgen_codec::{Command, Framing, Operation, Protocol, Reassembler};

use super::backend::Network;
use super::command::{PreparedCommand, Timing};
use super::in_flight::{Completion, InFlight, Outcome};
use super::outbox::{self, Outbox};
use super::recorder::Recorder;

const MAX_UNFINISHED_REPLIES: usize = 4096;

pub struct Context {
    pub recorder: Recorder,
    /// Requests that have ended, until the engine records them.
    pub completions: Vec<Completion>,
    /// Requests that are written, until the back end flushes them.
    pub unflushed: UnflushedList,
    pub outbox: Outbox,
    /// For replies that come in several datagrams.
    pub reassembler: Reassembler,
    /// When the streams next need to be opened or closed.
    pub poll_at: u64,
    /// Reads any reply of Redis's.
    pub any_reply: Command,
}

impl Context {
    /// With room for so many requests in flight, and so many of them over datagrams.
    pub fn new(requests: usize, over_datagrams: usize) -> Self {
        Self {
            recorder: Recorder::default(),
            completions: Vec::with_capacity(requests),
            unflushed: UnflushedList::new(requests),
            outbox: Outbox::EMPTY,
            reassembler: Reassembler::new(over_datagrams.min(MAX_UNFINISHED_REPLIES)),
            poll_at: 0,
            any_reply: Command::new(
                Protocol::Redis,
                Framing::Stream,
                &Operation::Custom("PING".into()),
            )
            .expect("it is a command"),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Unflushed {
    pub pool: u32,
    pub slot: u32,
    /// Counted within its pool.
    pub connection: u32,
    /// For a short datagram, which is encoded after its id is claimed.
    pub id: u32,
    pub timing: Timing,
    /// Since when there has been credit for the request.
    pub credit_since: u64,
}

/// Unlike a vector, it gives room for many entries without first writing to them.
pub struct UnflushedList {
    entries: Box<[Unflushed]>,
    len: usize,
}

impl UnflushedList {
    fn new(capacity: usize) -> Self {
        Self { entries: vec![Unflushed::default(); capacity].into(), len: 0 }
    }

    /// Adds so many entries, for the caller to fill.
    #[inline(always)]
    pub fn append(&mut self, count: usize) -> &mut [Unflushed] {
        self.len += count;
        &mut self.entries[self.len - count..][..count]
    }

    /// Empties the list, and returns what it held.
    #[inline(always)]
    pub fn take(&mut self) -> &[Unflushed] {
        &self.entries[..std::mem::take(&mut self.len)]
    }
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

impl<N: Network> Turn<'_, N> {
    /// How many more short datagrams the outbox and the back end take.
    #[inline(always)]
    pub fn short_room(&mut self) -> usize {
        self.network.short_room().min(outbox::CAPACITY).saturating_sub(self.context.outbox.len())
    }

    #[inline(always)]
    pub fn empty_outbox(&mut self) {
        if self.context.outbox.len() > 0 {
            self.network.send_short(self.context.outbox.take());
        }
    }

    #[inline(always)]
    pub fn spend(&mut self, count: usize) {
        (self.budget, self.sent) = (self.budget.saturating_sub(count), self.sent + count);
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

    /// Counts bytes that answer no request.
    pub fn count_received(&mut self, len: usize) {
        self.context.recorder.count_for_pool(self.in_flight.pool(), |it| it.rx_bytes += len as u64);
    }

    /// Notes an error that concerns the pool rather than one request.
    #[cold]
    pub fn note(&mut self, message: &[u8]) {
        self.context.recorder.note_for_pool(self.in_flight.pool(), message);
    }
}
