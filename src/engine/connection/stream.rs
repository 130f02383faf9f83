//! A byte stream, whose replies come in the order of their requests.
//!
//! A request that times out keeps its place in that order, and the stream takes no new request
//! until its reply has come. If only such requests are left, the stream is replaced.

use xgen_codec::{Command, Observer, Protocol, Reply, StreamParser};

use super::UNFINISHED;
use super::guess::other_protocol;
use crate::engine::backend::ConnectionError;
use crate::engine::cluster::Redirect;
use crate::engine::context::Requests;
use crate::engine::in_flight::{Failure, Outcome};
use crate::engine::verify;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Down,
    Connecting,
    /// This command of the greeting is to be sent, or has been.
    Greeting {
        step: usize,
        is_sent: bool,
    },
    Open,
    /// The back end has yet to be told.
    Closing {
        is_orderly: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseReason {
    /// The profile or the protocol calls for it.
    Planned,
    /// Nobody waits for the replies that it still owes.
    Abandoned,
    Lost(ConnectionError),
    /// The server sent something wrong, or nothing. The recorder has the message.
    ServerFault,
}

/// What a stream's pool must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamEvent {
    /// Nothing, but the server has answered a request.
    Answered,
    /// Go on to this step of the greeting.
    Greet(usize),
    Close(CloseReason),
}

pub struct Stream {
    /// Its number within its pool.
    index: u32,
    protocol: Protocol,
    /// False if a virtual user decides which replies are errors.
    notes_errors: bool,
    pub phase: Phase,
    parser: StreamParser,
    next_id: u64,
    /// The request that the next bytes answer.
    awaited_id: u64,
    /// The first request whose bytes are not yet counted. Only a reply shows that they have left.
    uncounted_id: u64,
    /// The ids that this connection may use before it is replaced.
    ids: std::ops::Range<u64>,
    /// Requests that timed out and are still owed a reply.
    overdue: u64,
    is_mid_reply: bool,
    /// Whether it sends one request, and no more until that is answered.
    is_cautious: bool,
    /// Whether the back end has no room for another request.
    pub is_full: bool,
    /// The Redis database that a trace has selected on it.
    pub database: u16,
    /// From a part of the awaited transaction, whose `EXEC` only says that it was discarded.
    earlier_redirect: Option<Redirect>,
}

impl Stream {
    pub fn new(index: u32, protocol: Protocol, notes_errors: bool) -> Self {
        let (phase, parser, ids, is_mid_reply, is_full) = Default::default();
        let (next_id, awaited_id, overdue) = (0, 0, 0);
        Self {
            index,
            protocol,
            notes_errors,
            phase,
            parser,
            next_id,
            awaited_id,
            uncounted_id: 0,
            is_cautious: false,
            database: 0,
            earlier_redirect: None,
            ids,
            overdue,
            is_mid_reply,
            is_full,
        }
    }

    /// The greeting is over. The connection carries at most so many requests.
    pub fn open(&mut self, max_requests: Option<u64>) {
        self.phase = Phase::Open;
        self.ids = self.next_id..max_requests.map_or(u64::MAX, |count| self.next_id + count);
    }

    /// The next request's id, unless the stream takes none now.
    #[inline(always)]
    pub fn free_id(&self) -> Option<u32> {
        let is_usable = self.phase == Phase::Open && self.overdue == 0 && !self.is_full;
        let is_held = self.is_cautious && self.awaited_id < self.next_id;
        (is_usable && !is_held && self.next_id < self.ids.end).then_some(self.next_id as u32)
    }

    /// A request with the free id was sent.
    #[inline(always)]
    pub fn on_sent(&mut self) {
        self.next_id += 1;
    }

    pub fn is_unused_http(&self) -> bool {
        self.protocol == Protocol::Http
            && self.phase == Phase::Open
            && self.next_id == self.ids.start
    }

    /// Whether this connection has brought a whole reply.
    pub fn has_replied(&self) -> bool {
        self.phase == Phase::Open && self.awaited_id > self.ids.start
    }

    /// Whether it has, and nothing since.
    pub fn is_between_replies(&self) -> bool {
        self.has_replied() && !self.is_mid_reply
    }

    /// Consumes at most one reply.
    #[inline]
    pub fn read(
        &mut self,
        input: &mut &[u8],
        greeting: &[Command],
        observer: Option<&mut dyn Observer>,
        requests: &mut Requests,
    ) -> Option<StreamEvent> {
        match self.phase {
            Phase::Open if self.awaited_id < self.next_id => {
                self.read_reply(input, observer, requests)
            }
            Phase::Greeting { step, is_sent: true } => {
                self.read_greeting(input, &greeting[step], step, requests)
            }
            Phase::Open | Phase::Greeting { .. } => self.read_unsolicited(input, requests),
            Phase::Down | Phase::Connecting | Phase::Closing { .. } => {
                requests.count_received(std::mem::take(input).len());
                None
            }
        }
    }

    #[inline]
    fn read_reply(
        &mut self,
        input: &mut &[u8],
        observer: Option<&mut dyn Observer>,
        requests: &mut Requests,
    ) -> Option<StreamEvent> {
        let index = self.awaited_slot(requests);
        if requests.in_flight[index].earlier_replies > 0 {
            return self.read_earlier(index, input, requests);
        }
        let (slot, recorder) = (&mut requests.in_flight[index], &mut requests.context.recorder);
        let (request, before) = (slot.request, *input);
        let prepared = &requests.commands[request.command as usize];
        let (command, checks) =
            (&prepared.command, prepared.checks.as_deref().filter(|_| slot.is_live()));
        let hits = &mut slot.expected_hits;
        let parsed = match verify::observe(checks, request, hits, recorder, requests.now) {
            Some(mut it) => self.parser.parse_observed(command, request.id, input, Some(&mut it)),
            None if observer.is_some() => {
                self.parser.parse_observed(command, request.id, input, observer)
            }
            None => self.parser.parse(command, request.id, input),
        };
        recorder.buffer.counters(request.row as usize).rx_bytes +=
            (before.len() - input.len()) as u64;
        let is_first = !self.is_mid_reply && self.awaited_id == self.ids.start;
        self.is_mid_reply =
            matches!(parsed, Ok(None)) && (self.is_mid_reply || !before.trim_ascii().is_empty());
        match parsed {
            Ok(Some(reply)) => Some(self.complete(reply, requests)),
            Ok(None) => None,
            Err(why) => {
                let guess = other_protocol(self.protocol, before).filter(|_| is_first);
                fault(guess.unwrap_or(why.reason()).as_bytes(), requests)
            }
        }
    }

    /// If `ASKING` or a part of a transaction is refused, so is what follows. Not so after `SELECT`.
    #[cold]
    fn read_earlier(
        &mut self,
        slot: u32,
        input: &mut &[u8],
        requests: &mut Requests,
    ) -> Option<StreamEvent> {
        let (before, request) = (input.len(), requests.in_flight[slot].request);
        let parsed = self.parser.parse(&requests.context.any_reply, 0, input);
        requests.context.recorder.buffer.counters(request.row as usize).rx_bytes +=
            (before - input.len()) as u64;
        let reply = match parsed {
            Ok(reply) => reply?,
            Err(why) => return fault(why.reason().as_bytes(), requests),
        };
        requests.in_flight[slot].earlier_replies -= 1;
        let error = Some(self.parser.error_text()).filter(|_| reply.error)?;
        let cluster = requests.commands[request.command as usize].cluster.as_ref();
        self.earlier_redirect = self.earlier_redirect.or_else(|| cluster?.redirect(error));
        let is_of_select = error.starts_with(b"ERR DB index")
            || error.ends_with(b"'select' command")
            || error.starts_with(b"ERR SELECT");
        is_of_select.then(|| fault(error, requests))?
    }

    #[inline]
    fn awaited_slot(&self, requests: &Requests) -> u32 {
        requests.in_flight.slot_of(self.index, self.awaited_id as u32)
    }

    #[inline]
    fn complete(&mut self, reply: Reply, requests: &mut Requests) -> StreamEvent {
        let slot = self.awaited_slot(requests);
        (self.awaited_id, self.is_cautious) = (self.awaited_id + 1, false);
        let row = requests.in_flight[slot].request.row as usize;
        // A server that is about to close may answer before it has the whole request.
        if !reply.closes {
            requests.context.recorder.buffer.counters(row).tx_bytes +=
                u64::from(requests.in_flight[slot].len);
            self.uncounted_id = self.awaited_id;
        }
        if requests.in_flight[slot].is_live() {
            let outcome = if reply.error {
                self.error(reply, slot, requests)
            } else {
                Outcome::Answered(reply)
            };
            requests.complete(slot, outcome);
        } else {
            requests.context.recorder.buffer.counters(row).late += 1;
            (self.overdue, self.earlier_redirect) = (self.overdue - 1, None);
        }
        let is_last = reply.closes || self.awaited_id == self.ids.end;
        if is_last { StreamEvent::Close(CloseReason::Planned) } else { StreamEvent::Answered }
    }

    #[cold]
    fn error(&mut self, reply: Reply, slot: u32, requests: &mut Requests) -> Outcome {
        let (request, text) = (requests.in_flight[slot].request, self.parser.error_text());
        let cluster = requests.commands[request.command as usize].cluster.as_ref();
        if let Some(redirect) = self.earlier_redirect.take().or_else(|| cluster?.redirect(text)) {
            return Outcome::Failed(Failure::Redirected(redirect));
        } else if self.notes_errors {
            requests.context.recorder.note_error_reply(request.row as usize, reply.status, text);
        }
        Outcome::Answered(reply)
    }

    #[cold]
    fn read_greeting(
        &mut self,
        input: &mut &[u8],
        command: &Command,
        step: usize,
        requests: &mut Requests,
    ) -> Option<StreamEvent> {
        let before = *input;
        let parsed = self.parser.parse(command, 0, input);
        requests.count_received(before.len() - input.len());
        match parsed {
            Ok(None) => None,
            Ok(Some(reply)) if !reply.error => Some(StreamEvent::Greet(step + 1)),
            Ok(Some(_)) => fault(self.parser.error_text(), requests),
            Err(why) => {
                let guess = other_protocol(self.protocol, before);
                fault(guess.unwrap_or(why.reason()).as_bytes(), requests)
            }
        }
    }

    /// A push is passed over. Anything else is a fault, and since servers say why they turn a
    /// client away, its first line is worth showing.
    #[cold]
    fn read_unsolicited(
        &mut self,
        input: &mut &[u8],
        requests: &mut Requests,
    ) -> Option<StreamEvent> {
        let len = input.len();
        let skipped = self.parser.skip_unsolicited(self.protocol, input);
        let is_stray = skipped.is_err() || !input.is_empty();
        requests.count_received(len - input.len());
        requests.context.recorder.count_for_pool(requests.in_flight.pool(), |counters| {
            counters.strays += u64::from(is_stray);
        });
        let line = input.trim_ascii_start().split(|byte| b"\r\n".contains(byte)).next();
        match (skipped, line) {
            _ if !is_stray => None,
            (Err(why), _) => fault(why.reason().as_bytes(), requests),
            (_, Some(line @ [_, ..])) => fault(line, requests),
            _ => fault(b"bytes came that answer no request", requests),
        }
    }

    /// The back end has lost the connection. An orderly end may be what ends a reply.
    pub fn on_closed(&mut self, error: ConnectionError, requests: &mut Requests) -> StreamEvent {
        let request = requests.in_flight[self.awaited_slot(requests)].request;
        if error == ConnectionError::Closed
            && self.phase == Phase::Open
            && self.awaited_id < self.next_id
            && let Some(mut reply) =
                self.parser.finish(&requests.commands[request.command as usize].command)
        {
            reply.closes = true;
            return self.complete(reply, requests);
        }
        StreamEvent::Close(CloseReason::Lost(error))
    }

    pub fn time_out(&mut self, slot: u32, requests: &mut Requests) -> Option<StreamEvent> {
        requests.complete(slot, Outcome::TimedOut);
        self.overdue += 1;
        let is_abandoned = self.awaited_id + self.overdue == self.next_id;
        is_abandoned.then_some(StreamEvent::Close(CloseReason::Abandoned))
    }

    /// Ends every request that is still in flight on it.
    pub fn close(&mut self, reason: CloseReason, requests: &mut Requests) {
        if self.is_mid_reply && reason == CloseReason::Abandoned {
            requests.note(UNFINISHED);
        }
        for id in self.awaited_id..self.next_id {
            let slot = requests.in_flight.slot_of(self.index, id as u32);
            let has_begun = id == self.awaited_id && self.is_mid_reply;
            let failure = match reason {
                CloseReason::Planned | CloseReason::Abandoned => Failure::LeftBehind,
                CloseReason::ServerFault => Failure::Malformed,
                CloseReason::Lost(error) if self.has_replied() && !has_begun => {
                    Failure::Dropped(error)
                }
                CloseReason::Lost(error) => Failure::Lost(error),
            };
            requests.in_flight[slot].earlier_replies = 0;
            if requests.in_flight[slot].is_live() {
                requests.complete(slot, Outcome::Failed(failure));
            }
        }
        let is_orderly = reason == CloseReason::Planned;
        // RFC 9112 forbids pipelining straight after a failure. Nor does it help with a server
        // that closes after every reply.
        let has_kept_alive = is_orderly && self.awaited_id > self.ids.start + 1;
        let is_cautious = self.protocol == Protocol::Http && self.notes_errors && !has_kept_alive;
        *self = Self {
            phase: Phase::Closing { is_orderly },
            next_id: self.next_id,
            awaited_id: self.next_id,
            uncounted_id: self.uncounted_id,
            is_cautious,
            ..Self::new(self.index, self.protocol, self.notes_errors)
        };
    }

    /// The back end has closed it, and the last `unsent` bytes never left.
    pub fn on_down(&mut self, mut unsent: usize, requests: &mut Requests) {
        for id in (self.uncounted_id..self.next_id).rev() {
            let slot = &requests.in_flight[requests.in_flight.slot_of(self.index, id as u32)];
            let cut = unsent.min(slot.len as usize);
            let counters = requests.context.recorder.buffer.counters(slot.request.row as usize);
            counters.tx_bytes += (slot.len as usize - cut) as u64;
            unsent -= cut;
        }
        (self.phase, self.uncounted_id) = (Phase::Down, self.next_id);
    }
}

#[cold]
fn fault(message: &[u8], requests: &mut Requests) -> Option<StreamEvent> {
    requests.note(message);
    Some(StreamEvent::Close(CloseReason::ServerFault))
}
