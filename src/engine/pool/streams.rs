//! A pool's streams: opening, greeting, closing and reopening them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use xgen_codec::{Observer, Protocol, Request};

use super::config::StreamConfig;
use crate::engine::backend::{ConnectionError, NEVER, Network};
use crate::engine::connection::{CloseReason, Phase, Stream, StreamEvent};
use crate::engine::context::Requests;

/// Between a pool's first attempts, so that a server's queue of new connections does not overflow.
const CONNECT_GAP: u64 = 100_000;
const FIRST_BACKOFF: u64 = 10_000_000;
const MAX_BACKOFF: u64 = 500_000_000;
/// How often attempts are checked against their deadline.
const SWEEP_GAP: u64 = 250_000_000;
/// How often a server with a full queue is tried before set-up fails.
const MAX_BUSY_ATTEMPTS: u32 = 10;

/// What the streams are for at present.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Nothing is left to send, so a stream that closes stays closed.
    Idle,
    Sending,
    /// Set-up, which the first failure ends.
    Connecting,
    /// Set-up has failed.
    Refused,
}

pub struct Streams {
    pub purpose: Purpose,
    config: StreamConfig,
    /// The back end's number for the first stream.
    first: usize,
    streams: Vec<Stream>,
    histories: Vec<History>,
    /// Each stream that is down, and when to try it.
    retries: BinaryHeap<Reverse<(u64, u32)>>,
    /// Streams with something to tell the back end, each at most twice.
    pending_io: Vec<u32>,
    /// How many are connecting or greeting.
    attempts: usize,
    open: usize,
    /// From a failed attempt, or a second loss without a reply, until such a stream brings a reply.
    is_out_of_reach: bool,
    sweep_at: u64,
}

/// What outlasts a stream's connection.
#[derive(Clone, Default)]
struct History {
    /// Since the last reply.
    failures: u32,
    has_been_open: bool,
    connect_deadline: u64,
}

impl Streams {
    pub fn new(config: StreamConfig, protocol: Protocol, first: usize, count: usize) -> Self {
        let mut retries = BinaryHeap::with_capacity(count);
        let own = (0..count as u32).filter(|_| config.user_burst.is_none());
        retries.extend(own.map(|index| Reverse((0, index))));
        let stream = |index| Stream::new(index, protocol, config.user_burst.is_none());
        Self {
            purpose: Purpose::Idle,
            first,
            streams: (0..count as u32).map(stream).collect(),
            config,
            histories: vec![History::default(); count],
            retries,
            pending_io: Vec::with_capacity(2 * count),
            attempts: 0,
            open: 0,
            is_out_of_reach: false,
            sweep_at: 0,
        }
    }

    #[inline(always)]
    pub fn get(&mut self, index: u32) -> &mut Stream {
        &mut self.streams[index as usize]
    }

    pub fn is_out_of_reach(&self) -> bool {
        self.is_out_of_reach
    }

    /// Whether set-up has nothing more to open.
    pub fn are_open(&self) -> bool {
        self.open >= if self.is_on_demand() { 1 } else { self.streams.len() }
    }

    fn is_on_demand(&self) -> bool {
        self.config.user_burst.is_some()
    }

    /// Begins set-up, with the attempts spread out from `origin`.
    pub fn connect_all(&mut self, origin: u64) {
        self.purpose = Purpose::Connecting;
        if self.is_on_demand() && self.open + self.attempts == 0 {
            self.retries.clear();
            self.retries.push(Reverse((origin, 0)));
        }
        let mut retries = std::mem::take(&mut self.retries).into_sorted_vec();
        for (turn, Reverse((at, _))) in (0..).zip(retries.iter_mut().rev()) {
            *at = origin + turn * CONNECT_GAP;
        }
        self.retries = retries.into();
    }

    /// Does the I/O that is due besides requests, and returns when there is next any.
    pub fn poll(&mut self, network: &mut impl Network, requests: &mut Requests) -> u64 {
        let (now, is_wanted) =
            (requests.now, matches!(self.purpose, Purpose::Sending | Purpose::Connecting));
        if is_wanted && self.attempts > 0 && now >= self.sweep_at {
            self.sweep_at = now + SWEEP_GAP;
            (0..self.streams.len() as u32).for_each(|index| self.check_deadline(index, requests));
        }
        self.do_pending_io(now, network);
        while let Some(&Reverse((at, index))) = self.retries.peek()
            && is_wanted
            && at <= now
        {
            self.retries.pop();
            self.connect(index, network, requests);
        }
        let next_retry = self.retries.peek().map_or(NEVER, |Reverse((at, _))| *at);
        match (self.pending_io.is_empty(), is_wanted) {
            (false, _) => now,
            (true, true) if self.attempts > 0 => next_retry.min(self.sweep_at),
            (true, true) => next_retry,
            (true, false) => NEVER,
        }
    }

    fn check_deadline(&mut self, index: u32, requests: &mut Requests) {
        let is_late = requests.now >= self.histories[index as usize].connect_deadline;
        match self.get(index).phase {
            Phase::Connecting if is_late => {
                self.close(index, CloseReason::Lost(ConnectionError::TimedOut), requests);
            }
            Phase::Greeting { .. } if is_late => {
                requests.note(b"the greeting got no answer");
                self.close(index, CloseReason::ServerFault, requests);
            }
            _ => {}
        }
    }

    /// Sends greetings and closes connections. Neither can be done on the spot, since the back end
    /// is busy delivering the event that calls for it.
    pub fn do_pending_io(&mut self, now: u64, network: &mut impl Network) {
        while let Some(index) = self.pending_io.pop() {
            let (stream, number) = (&mut self.streams[index as usize], self.first + index as usize);
            match stream.phase {
                Phase::Closing { is_orderly } => {
                    network.close(now, number, is_orderly);
                    stream.phase = Phase::Down;
                    if !self.is_on_demand() {
                        let wait = backoff(self.histories[index as usize].failures, number);
                        self.retries.push(Reverse((now + wait, index)));
                    }
                }
                Phase::Greeting { step, is_sent: false } => {
                    let (command, request) =
                        (&self.config.greeting[step], Request::new(0, &[0], &[]));
                    let encode = |out: &mut [u8]| {
                        command.encode(&request, out).expect("the buffer holds max_len bytes")
                    };
                    if network.send(number, command.max_len(0, 0), encode).is_err() {
                        return self.pending_io.push(index);
                    }
                    stream.phase = Phase::Greeting { step, is_sent: true };
                }
                _ => {}
            }
        }
    }

    pub fn connect(&mut self, index: u32, network: &mut impl Network, requests: &mut Requests) {
        self.attempts += 1;
        self.get(index).phase = Phase::Connecting;
        self.histories[index as usize].connect_deadline =
            requests.now + self.config.connect_timeout;
        if let Err(error) = network.connect(requests.now, self.first + index as usize) {
            self.close(index, CloseReason::Lost(error), requests);
        }
    }

    /// Consumes at most one reply.
    #[inline]
    pub fn read(
        &mut self,
        index: u32,
        input: &mut &[u8],
        observer: Option<&mut dyn Observer>,
        requests: &mut Requests,
    ) -> Option<StreamEvent> {
        self.streams[index as usize].read(input, &self.config.greeting, observer, requests)
    }

    #[inline]
    pub fn handle(&mut self, index: u32, event: StreamEvent, requests: &mut Requests) {
        if matches!(event, StreamEvent::Answered | StreamEvent::Close(CloseReason::Planned))
            && std::mem::take(&mut self.histories[index as usize].failures) > 0
        {
            self.is_out_of_reach = false;
        }
        match event {
            StreamEvent::Answered => {}
            StreamEvent::Greet(step) => self.greet(index, step, requests),
            StreamEvent::Close(reason) => self.close(index, reason, requests),
        }
    }

    /// Goes on to this step of the greeting, or opens the stream after the last.
    #[cold]
    fn greet(&mut self, index: u32, step: usize, requests: &mut Requests) {
        if step < self.config.greeting.len() {
            self.get(index).phase = Phase::Greeting { step, is_sent: false };
            return self.add_pending_io(index, requests);
        }
        (self.attempts, self.open) = (self.attempts - 1, self.open + 1);
        self.streams[index as usize].open(self.config.reconnect_every);
        if std::mem::replace(&mut self.histories[index as usize].has_been_open, true) {
            let pool = requests.in_flight.pool();
            requests.context.recorder.count_for_pool(pool, |counters| counters.reconnects += 1);
        }
    }

    /// Closes a stream so that opening it again does not count as reconnecting.
    pub fn release(&mut self, index: u32, requests: &mut Requests) {
        self.close(index, CloseReason::Planned, requests);
        self.histories[index as usize].has_been_open = false;
    }

    pub fn release_all(&mut self, requests: &mut Requests) {
        (0..self.streams.len() as u32).for_each(|index| self.release(index, requests));
    }

    #[cold]
    pub fn close(&mut self, index: u32, reason: CloseReason, requests: &mut Requests) {
        let was_open = self.get(index).phase == Phase::Open;
        match self.get(index).phase {
            Phase::Down | Phase::Closing { .. } => return,
            Phase::Open => self.open -= 1,
            Phase::Connecting | Phase::Greeting { .. } => self.attempts -= 1,
        }
        self.get(index).close(reason, requests);
        self.add_pending_io(index, requests);
        let failures = &mut self.histories[index as usize].failures;
        *failures += u32::from(reason != CloseReason::Planned);
        if matches!(reason, CloseReason::Planned | CloseReason::Abandoned) {
            return;
        }
        self.is_out_of_reach |= !was_open || *failures > 1;
        if self.purpose == Purpose::Connecting {
            let is_busy = reason == CloseReason::Lost(ConnectionError::Busy);
            if is_busy && *failures < MAX_BUSY_ATTEMPTS && !self.is_on_demand() {
                return;
            }
            self.purpose = Purpose::Refused;
        }
        if let CloseReason::Lost(error) = reason {
            requests.note(error.text().as_bytes());
        }
        requests.context.recorder.count_for_pool(requests.in_flight.pool(), |counters| {
            *(if was_open { &mut counters.resets } else { &mut counters.connect_failures }) += 1;
        });
    }

    fn add_pending_io(&mut self, index: u32, requests: &mut Requests) {
        self.pending_io.push(index);
        requests.context.poll_at = 0;
    }
}

/// Doubles with each failure. Streams that failed together do not all try again together.
fn backoff(failures: u32, number: usize) -> u64 {
    let Some(doublings) = failures.checked_sub(1) else { return 0 };
    let wait = (FIRST_BACKOFF << doublings.min(16)).min(MAX_BACKOFF);
    wait + number as u64 * CONNECT_GAP % wait
}
