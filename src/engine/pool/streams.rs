//! A pool's streams: opening, greeting, closing and reopening them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use xgen_codec::{Observer, Protocol, Request};

use super::config::StreamConfig;
use super::reconnect::{CONNECT_GAP, Reconnect};
use crate::engine::TlsFailure;
use crate::engine::backend::{ConnectionError, NEVER, Network};
use crate::engine::connection::{CloseReason, Phase, Stream, StreamEvent};
use crate::engine::context::Requests;
use crate::engine::recorder::Recorder;

/// Set-up goes on without the other streams once none has opened for this long. It leaves time for
/// a lost SYN to be sent again.
const SETTLE_TIME: u64 = 1_200_000_000;
/// How often attempts are checked against their deadline.
const SWEEP_GAP: u64 = 250_000_000;
/// How often a server with a full queue is tried before set-up fails.
const MAX_BUSY_ATTEMPTS: u32 = 10;

/// What the streams are for at present.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Nothing is left to send, so a stream that closes stays closed.
    Idle,
    /// The same after a schedule. Unused HTTP streams are closed, since a server that takes one
    /// connection at a time would wait on them, and not answer the last requests.
    Draining,
    Sending,
    /// Set-up, which the first failure ends.
    Connecting,
    /// Set-up has failed.
    Refused(CloseReason),
    /// Set-up has all the streams that the server takes for now.
    Settled,
}

pub struct Streams {
    pub purpose: Purpose,
    /// Whether none is opened, whatever the purpose, until a request needs one.
    pub is_dormant: bool,
    config: StreamConfig,
    /// The back end's number for the first stream.
    first: usize,
    streams: Vec<Stream>,
    reconnects: Vec<Reconnect>,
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
    /// When a stream last opened, or began to try.
    progressed_at: u64,
    /// Whether draining has closed the unused streams.
    is_drained: bool,
}

impl Streams {
    pub fn new(config: StreamConfig, protocol: Protocol, first: usize, count: usize) -> Self {
        let mut retries = BinaryHeap::with_capacity(count);
        let own = (0..count as u32).filter(|_| config.user_burst.is_none());
        retries.extend(own.map(|index| Reverse((0, index))));
        let stream = |index| Stream::new(index, protocol, config.user_burst.is_none());
        Self {
            purpose: Purpose::Idle,
            is_dormant: config.is_unneeded(),
            first,
            streams: (0..count as u32).map(stream).collect(),
            config,
            reconnects: vec![Reconnect::default(); count],
            retries,
            pending_io: Vec::with_capacity(2 * count),
            attempts: 0,
            open: 0,
            is_out_of_reach: false,
            sweep_at: 0,
            progressed_at: 0,
            is_drained: false,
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
        self.purpose == Purpose::Settled || self.count_unopened() == 0
    }

    pub fn count_open(&self) -> usize {
        self.open
    }

    pub fn count_unopened(&self) -> usize {
        let wanted = if self.is_on_demand() { 1 } else { self.streams.len() };
        if self.is_dormant { 0 } else { wanted.saturating_sub(self.open) }
    }

    /// Records the attempts that the run's end has cut short.
    pub fn record_unfinished(&self, pool: usize, end: u64, recorder: &mut Recorder) {
        for since in self.reconnects.iter().filter_map(|it| it.trying_since) {
            recorder.record_connect(pool, since..end, false);
        }
    }

    fn is_on_demand(&self) -> bool {
        self.config.user_burst.is_some()
    }

    /// Begins set-up, with the attempts spread out from `origin`.
    pub fn connect_all(&mut self, origin: u64) {
        (self.purpose, self.is_dormant) = (Purpose::Connecting, self.config.is_unneeded());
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
        let (now, is_wanted) = (
            requests.now,
            matches!(self.purpose, Purpose::Sending | Purpose::Connecting) && !self.is_dormant,
        );
        if is_wanted && self.attempts > 0 && now >= self.sweep_at {
            self.sweep_at = now + SWEEP_GAP;
            (0..self.streams.len() as u32)
                .for_each(|index| self.check_deadline(index, network, requests));
        }
        if self.purpose == Purpose::Draining && !std::mem::replace(&mut self.is_drained, true) {
            (0..self.streams.len() as u32).for_each(|index| self.close_if_unused(index, requests));
        }
        self.is_drained &= self.purpose == Purpose::Draining;
        self.do_pending_io(network, requests);
        while let Some(&Reverse((at, index))) = self.retries.peek()
            && is_wanted
            && at <= now
        {
            self.retries.pop();
            self.connect(index, network, requests);
        }
        // A server that takes one connection at a time lets only a few wait for it.
        if self.purpose == Purpose::Connecting
            && self.open > 0
            && now >= self.progressed_at + SETTLE_TIME
        {
            self.purpose = Purpose::Settled;
        }
        let next_retry = self.retries.peek().map_or(NEVER, |Reverse((at, _))| *at);
        match (self.pending_io.is_empty(), is_wanted) {
            (false, _) => now,
            (true, true) if self.attempts > 0 => next_retry.min(self.sweep_at),
            (true, true) => next_retry,
            (true, false) => NEVER,
        }
    }

    fn close_if_unused(&mut self, index: u32, requests: &mut Requests) {
        if self.purpose == Purpose::Draining
            && !self.is_on_demand()
            && self.get(index).is_unused_http()
        {
            self.release(index, requests);
        }
    }

    fn check_deadline(&mut self, index: u32, network: &impl Network, requests: &mut Requests) {
        let is_late = requests.now
            >= self.reconnects[index as usize].attempt_began + self.config.connect_timeout;
        match self.get(index).phase {
            Phase::Connecting if is_late => {
                let error = match network.is_handshaking(self.first + index as usize) {
                    true => ConnectionError::Tls(TlsFailure::Unanswered),
                    false => ConnectionError::TimedOut,
                };
                self.close(index, CloseReason::Lost(error), requests);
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
    pub fn do_pending_io(&mut self, network: &mut impl Network, requests: &mut Requests) {
        let (now, count) = (requests.now, self.streams.len());
        while let Some(index) = self.pending_io.pop() {
            let (stream, number) = (&mut self.streams[index as usize], self.first + index as usize);
            match stream.phase {
                Phase::Closing { is_orderly } => {
                    stream.on_down(network.close(now, number, is_orderly), requests);
                    if !self.is_on_demand() {
                        let wait = self.reconnects[index as usize].back_off(index, count);
                        self.retries.push(Reverse((now + wait, index)));
                    }
                }
                Phase::Greeting { step, is_sent: false } => {
                    let (command, request) =
                        (&self.config.greeting[step], Request::new(0, &[0], &[]));
                    let encode = |out: &mut [u8]| {
                        command.encode(&request, out).expect("the buffer holds max_len bytes")
                    };
                    let Ok(len) = network.send(number, command.max_len(0, 0), encode) else {
                        return self.pending_io.push(index);
                    };
                    let pool = requests.in_flight.pool();
                    requests.context.recorder.count_for_pool(pool, |it| it.tx_bytes += len as u64);
                    stream.phase = Phase::Greeting { step, is_sent: true };
                }
                _ => {}
            }
        }
    }

    pub fn connect(&mut self, index: u32, network: &mut impl Network, requests: &mut Requests) {
        self.attempts += 1;
        self.get(index).phase = Phase::Connecting;
        let reconnect = &mut self.reconnects[index as usize];
        reconnect.attempt_began = requests.now;
        if reconnect.trying_since.is_none() {
            (reconnect.trying_since, self.progressed_at) = (Some(requests.now), requests.now);
        }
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
            && std::mem::take(&mut self.reconnects[index as usize].failures) > 0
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
        self.progressed_at = requests.now;
        self.streams[index as usize].open(self.config.reconnect_every);
        let (reconnect, pool) = (&mut self.reconnects[index as usize], requests.in_flight.pool());
        let recorder = &mut requests.context.recorder;
        if let Some(since) = reconnect.trying_since.take() {
            recorder.record_connect(pool, since..requests.now, true);
        }
        let own_wait = std::mem::take(&mut reconnect.own_wait);
        recorder.record_backoff(pool, own_wait, self.streams.len(), self.open == 1);
        if std::mem::replace(&mut reconnect.has_been_open, true) {
            recorder.count_for_pool(pool, |counters| counters.reconnects += 1);
        }
        self.close_if_unused(index, requests);
    }

    /// Closes a stream so that opening it again does not count as reconnecting.
    pub fn release(&mut self, index: u32, requests: &mut Requests) {
        self.close(index, CloseReason::Planned, requests);
        let reconnect = &mut self.reconnects[index as usize];
        (reconnect.has_been_open, reconnect.trying_since) = (false, None);
    }

    /// Gives up the attempts to connect. Open streams stay open.
    pub fn retire(&mut self, requests: &mut Requests) {
        self.is_dormant = true;
        for index in 0..self.streams.len() as u32 {
            if self.get(index).phase != Phase::Open {
                self.release(index, requests);
            }
        }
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
        let has_replied = self.get(index).has_replied();
        self.get(index).close(reason, requests);
        self.add_pending_io(index, requests);
        let (is_on_demand, pool) = (self.is_on_demand(), requests.in_flight.pool());
        let reconnect = &mut self.reconnects[index as usize];
        reconnect.failures += u32::from(reason != CloseReason::Planned && !has_replied);
        reconnect.has_failed_locally = matches!(reason, CloseReason::Lost(it) if it.is_local());
        if matches!(reason, CloseReason::Planned | CloseReason::Abandoned) {
            return;
        }
        self.is_out_of_reach |= !was_open || reconnect.failures > 1;
        if self.purpose == Purpose::Connecting {
            let may_retry = match reason {
                CloseReason::Lost(ConnectionError::Busy) => {
                    self.open > 0 || reconnect.failures < MAX_BUSY_ATTEMPTS
                }
                CloseReason::Lost(error) if error.is_wait() => self.open > 0,
                _ => false,
            };
            if may_retry && !is_on_demand {
                return;
            }
            self.purpose = Purpose::Refused(reason);
        }
        if let CloseReason::Lost(error) = reason {
            requests.note(error.text().as_bytes());
        }
        let recorder = &mut requests.context.recorder;
        recorder.count_for_pool(pool, |counters| {
            *(if was_open { &mut counters.resets } else { &mut counters.connect_failures }) += 1;
        });
        match reason {
            CloseReason::Lost(error) if error.is_local() => recorder.note_local_limit(pool, error),
            _ if !was_open && self.open == 0 => {
                recorder.note_silence(pool, reconnect.attempt_began)
            }
            _ => {}
        }
    }

    fn add_pending_io(&mut self, index: u32, requests: &mut Requests) {
        self.pending_io.push(index);
        requests.context.poll_at = 0;
    }
}
