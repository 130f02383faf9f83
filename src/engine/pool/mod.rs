//! One worker's connections to one server: which of them takes the next request, and what becomes
//! of the requests in flight on them.

mod config;
mod credits;
mod datagrams;
mod preludes;
mod reconnect;
mod retries;
mod streams;
#[cfg(test)]
mod tests;

use xgen_codec::{Observer, Reply};

use super::backend::{ConnectionError, Datagram, NEVER, Network, SendError};
use super::command::{Attempt, Due, PreparedCommand, Request, Retry, Timing};
use super::connection::{DatagramFlow, Phase, Stream, StreamEvent};
use super::context::{Context, Requests, Turn, Unflushed};
use super::in_flight::{Completion, InFlight, Outcome, SentRequest};
use super::recorder::Recorder;
use super::traced::{Traced, count_read};
use crate::workload::trace::Tag;
pub use config::{MAX_DEPTH, PoolConfig, StreamConfig};
use credits::Credits;
use datagrams::Datagrams;
pub use preludes::MAX_PRELUDE_LEN;
use preludes::Prelude;
use retries::Retries;
pub use streams::{Purpose, Streams};

pub struct Pool {
    /// The back end's number for its first connection. Its own methods count from 0.
    first: usize,
    flows: Flows,
    credits: Credits,
    in_flight: InFlight,
    commands: Vec<PreparedCommand>,
    retries: Retries,
    /// Its sender's number, if that must hear of each completion.
    pub listener: Option<usize>,
    timeout: u64,
    /// When every request is given up, once the run is stopping.
    abandon_at: u64,
}

enum Flows {
    Datagrams(Datagrams),
    Streams(Box<Streams>),
}

impl Pool {
    /// The pool with this number among its worker's.
    pub fn new(number: usize, first: usize, config: &PoolConfig) -> Self {
        let PoolConfig { protocol, connections, depth, .. } = *config;
        Self {
            first,
            flows: match config.stream.clone() {
                Some(it) => Flows::Streams(Streams::new(it, protocol, first, connections).into()),
                None => Flows::Datagrams(Datagrams::new(protocol, first, connections)),
            },
            credits: Credits::new(connections, depth, config.credits()),
            in_flight: InFlight::new(number, connections, config.slots_per_connection()),
            commands: Vec::new(),
            retries: Retries::default(),
            listener: None,
            timeout: NEVER,
            abandon_at: NEVER,
        }
    }

    /// Takes on a stage's commands. Nothing may be in flight.
    pub fn load(&mut self, commands: Vec<PreparedCommand>, timeout: u64) {
        if let Flows::Datagrams(datagrams) = &mut self.flows {
            datagrams.forget_shapes(commands.len());
        }
        let keys_len = commands.iter().map(|it| it.keys_len).max().unwrap_or(0);
        self.retries =
            Retries::new(if keys_len > 0 { self.in_flight.slot_count() } else { 0 }, keys_len);
        (self.commands, self.timeout, self.abandon_at) = (commands, timeout, NEVER);
        self.listener = None;
        self.set_purpose(Purpose::Idle);
    }

    pub fn number(&self) -> usize {
        self.in_flight.pool()
    }

    pub fn command(&self, index: u32) -> &PreparedCommand {
        &self.commands[index as usize]
    }

    pub fn begin_schedule(&mut self, is_recorded: bool, recorder: &mut Recorder) {
        recorder.set_recording(self.in_flight.pool(), is_recorded);
        self.set_purpose(Purpose::Sending);
        if let Flows::Datagrams(Datagrams { flows, .. }) = &mut self.flows {
            flows.iter_mut().for_each(DatagramFlow::begin_schedule);
        }
    }

    pub fn set_purpose(&mut self, purpose: Purpose) {
        if let Flows::Streams(streams) = &mut self.flows {
            streams.purpose = purpose;
        }
    }

    /// Sends on the next connection that has credit. False if there is none, or if the back end is
    /// full, which also uses up the turn's budget.
    #[inline(never)]
    pub fn send(&mut self, request: Request, turn: &mut Turn<impl Network>) -> bool {
        turn.empty_outbox();
        while let Some(credit) = self.credits.peek() {
            turn.has_worked = true;
            let Request { command, scheduled, key, .. } = request;
            let PreparedCommand { max_len, row, mut timing, keys_len, ref traced, .. } =
                *self.command(command);
            let (connection, row) = (credit.connection, request.row.unwrap_or(row as u32));
            let sent =
                SentRequest { scheduled, sent: turn.now, key, id: 0, connection, command, row };
            let written = match request.attempt {
                attempt if attempt == Attempt::Asking || matches!(traced, Some(Traced::Redis)) => {
                    self.write_with_prelude(sent, request, turn)
                }
                _ => self.write(
                    sent,
                    max_len,
                    turn,
                    #[inline(always)]
                    |prepared, id, out| prepared.encode(request, id, out),
                ),
            };
            match written {
                Ok(slot) => {
                    self.credits.take(1);
                    let (pool, credit_since) = (self.in_flight.pool() as u32, credit.since);
                    let counters = turn.context.recorder.buffer.counters(row as usize);
                    match request.attempt {
                        Attempt::First => counters.sent += 1,
                        Attempt::Repeated | Attempt::Last => counters.retries += 1,
                        Attempt::Redirected | Attempt::Asking => counters.redirects += 1,
                    }
                    if request.attempt != Attempt::First {
                        timing = Timing::FollowUp;
                    }
                    if keys_len > 0 {
                        self.retries.keep(slot, request);
                    }
                    turn.context.unflushed.append(1)[0] =
                        Unflushed { pool, slot, connection, id: 0, timing, credit_since };
                    return true;
                }
                Err(SendError::Full) => self.credits.park(),
                Err(SendError::Busy) => {
                    turn.budget = 0;
                    break;
                }
            }
        }
        false
    }

    #[inline(never)]
    fn write_with_prelude(
        &mut self,
        sent: SentRequest,
        request: Request,
        turn: &mut Turn<impl Network>,
    ) -> Result<u32, SendError> {
        let PreparedCommand { max_len, ref traced, .. } = *self.command(request.command);
        let tag = Tag(if matches!(traced, Some(Traced::Redis)) { request.key } else { 0 });
        let prelude = match request.attempt {
            Attempt::Asking => preludes::asking(),
            _ if self.stream(sent.connection).database != tag.database() => {
                preludes::select(tag.database())
            }
            _ => Prelude::new(),
        };
        let slot = self.write(sent, prelude.len() + max_len, turn, |prepared, id, out| {
            out[..prelude.len()].copy_from_slice(&prelude);
            prelude.len() + prepared.encode(request, id, &mut out[prelude.len()..])
        })?;
        self.stream(sent.connection).database = tag.database();
        self.in_flight[slot].earlier_replies =
            tag.earlier_replies() + u16::from(!prelude.is_empty());
        Ok(slot)
    }

    fn stream(&mut self, index: u32) -> &mut Stream {
        let Flows::Streams(streams) = &mut self.flows else {
            unreachable!("Redis runs on streams")
        };
        streams.get(index)
    }

    /// Sends the leading requests that share a command, out of the turn's budget.
    /// Returns how many it sent.
    #[inline(always)]
    pub fn send_due(&mut self, due: Due, turn: &mut Turn<impl Network>) -> usize {
        let (credits, [next, later @ ..]) = (self.credits.peek_many(), due.drawn) else { return 0 };
        let later = &later[..later.len().min(credits.len())];
        let due =
            due.take(1 + later.iter().take_while(|it| it.operation == next.operation).count());
        let command = due.command_of(next);
        let prepared = &self.commands[command as usize];
        let count = match &mut self.flows {
            _ if credits.is_empty() => return 0,
            Flows::Datagrams(datagrams) if prepared.is_short() => {
                turn.has_worked = true;
                let room @ 1.. = turn.short_room() else { return 0 };
                let due = due.take(room.min(credits.len()));
                datagrams.send_short(
                    (due, command, prepared),
                    credits,
                    &mut self.in_flight,
                    turn.context,
                );
                self.credits.take(due.drawn.len());
                due.drawn.len()
            }
            _ => due.drawn.iter().take_while(|drawn| self.send(due.request(drawn), turn)).count(),
        };
        turn.spend(count);
        count
    }

    /// Gives the request an id on its connection, has `encode` write it into the back end, and
    /// returns its slot. A stream that takes no request now is [`SendError::Full`].
    #[inline(always)]
    pub fn write(
        &mut self,
        request: SentRequest,
        max_len: usize,
        turn: &mut Turn<impl Network>,
        encode: impl FnOnce(&PreparedCommand, u32, &mut [u8]) -> usize,
    ) -> Result<u32, SendError> {
        let (index, prepared) = (request.connection, &self.commands[request.command as usize]);
        let id = match &mut self.flows {
            Flows::Datagrams(Datagrams { flows, .. }) => {
                flows[index as usize].free_id(&self.in_flight.view())
            }
            Flows::Streams(streams) => streams.get(index).free_id().ok_or(SendError::Full)?,
        };
        let written = turn.network.send(
            self.first + index as usize,
            max_len,
            #[inline(always)]
            |out| encode(prepared, id, out),
        );
        match (&mut self.flows, written) {
            (Flows::Datagrams(Datagrams { flows, .. }), Ok(len)) => {
                flows[index as usize].on_sent();
                turn.context.recorder.buffer.counters(request.row as usize).tx_bytes += len as u64;
            }
            (Flows::Streams(streams), Ok(_)) => streams.get(index).on_sent(),
            (Flows::Streams(streams), Err(SendError::Full)) => streams.get(index).is_full = true,
            _ => {}
        }
        let len = written? as u32;
        let slot = self.in_flight.view().insert(SentRequest { id, ..request });
        self.in_flight[slot].len = len;
        Ok(slot)
    }

    /// Ends the send lag and starts the service time of its requests at the start of `unflushed`,
    /// now that the back end has flushed. Returns the rest.
    #[inline(always)]
    pub fn note_flushed<'a>(
        &mut self,
        mut unflushed: &'a [Unflushed],
        now: u64,
        network: &impl Network,
        recorder: &mut Recorder,
    ) -> &'a [Unflushed] {
        let (pool, first, below_limit_since) =
            (self.in_flight.pool(), self.first, self.credits.below_limit_since);
        let (mut departures, mut in_flight) = (recorder.departures(pool), self.in_flight.view());
        while let [next, rest @ ..] = unflushed
            && next.pool as usize == pool
        {
            let request = &mut in_flight[next.slot].request;
            // A stream that could not be written keeps the time of its last write.
            request.sent = now.max(network.flushed_at(first + next.connection as usize));
            if next.timing == Timing::ClosedLoop {
                request.scheduled = request.sent;
            }
            let credit_since = next.credit_since.max(below_limit_since);
            departures.note(request, (next.timing == Timing::Paced).then_some(credit_since));
            unflushed = rest;
        }
        departures.finish();
        unflushed
    }

    /// Records a request that [`Self::send`] sent, and returns its credit.
    #[inline(always)]
    pub fn finish(&mut self, completion: &Completion, recorder: &mut Recorder) {
        let SentRequest { command, row, .. } = completion.request;
        self.return_credit(completion);
        recorder.record(completion);
        let prepared = self.command(command);
        if let Some(checks) = &prepared.checks {
            checks.on_completion(completion, recorder.buffer.counters(row as usize));
        } else if prepared.is_traced_read()
            && let Outcome::Answered(Reply { error: false, hits, .. }) = completion.outcome
        {
            count_read(completion.request.key, hits > 0, recorder.buffer.counters(row as usize));
        }
    }

    #[inline(always)]
    pub fn return_credit(&mut self, completion: &Completion) {
        self.credits.give_back(std::iter::once(completion.request.connection), completion.at);
    }

    /// The copy of a request that may be sent again, with the times and the row of its first attempt.
    pub fn kept(&self, completion: &Completion) -> Request<'_> {
        let SentRequest { connection, id, scheduled, sent, row, .. } = completion.request;
        let kept = self.retries.get(self.in_flight.slot_of(connection, id));
        let first_sent = if kept.attempt == Attempt::First { sent } else { kept.first_sent };
        Request { scheduled, first_sent, row: Some(row), ..kept }
    }

    /// A request's service time runs from its first attempt.
    #[inline]
    pub fn over_all_attempts(&self, mut completion: Completion) -> Completion {
        if self.command(completion.request.command).retry != Retry::Never {
            completion.request.sent = self.kept(&completion).first_sent;
        }
        completion
    }

    /// In place of [`Self::finish`], if the request is to be sent again.
    pub fn take_for_retry(&mut self, completion: &Completion) -> Option<Request<'_>> {
        let Outcome::Failed(failure) = completion.outcome else { return None };
        let SentRequest { connection, id, command, .. } = completion.request;
        let slot = self.in_flight.slot_of(connection, id);
        let attempt = self.retries.next_attempt(slot, self.command(command).retry, failure)?;
        self.return_credit(completion);
        // The schedule may be over, but this request needs a connection.
        self.set_purpose(Purpose::Sending);
        Some(Request { attempt, ..self.kept(completion) })
    }

    pub fn row_of(&self, request: &Request) -> usize {
        request.row.map_or(self.command(request.command).row, |row| row as usize)
    }

    /// A request waits for it, even if it is dormant or the schedule is over.
    #[inline]
    pub fn demand_connections(&mut self, context: &mut Context) {
        if let Flows::Streams(streams) = &mut self.flows
            && (streams.is_dormant || streams.purpose != Purpose::Sending)
        {
            (streams.is_dormant, streams.purpose, context.poll_at) = (false, Purpose::Sending, 0);
        }
    }

    /// Its server has no keys any more, so it stops trying to connect.
    pub fn retire(&mut self, now: u64, context: &mut Context) {
        context.recorder.note_retired(self.number(), now);
        if let Some((streams, mut requests)) = self.streams(now, context) {
            streams.retire(&mut requests);
        }
    }

    /// Takes one or more datagrams from the start of `arrived`, and returns how many. Replies of
    /// the usual shape are recorded at once, unless a listener must hear of them.
    #[inline(always)]
    pub fn on_datagrams(&mut self, now: u64, arrived: &[Datagram], context: &mut Context) -> usize {
        let Flows::Datagrams(datagrams) = &mut self.flows else { return 1 };
        let (first, in_flight, commands) = (self.first, &mut self.in_flight, &self.commands[..]);
        if self.listener.is_none()
            && let count @ 1.. = datagrams.finish_simple(
                (now, arrived),
                (in_flight, commands),
                &mut context.recorder,
            )
        {
            let connections = arrived[..count].iter().map(|it| (it.connection - first) as u32);
            self.credits.give_back(connections, now);
            return count;
        }
        let (Datagram { connection, payload }, mut requests) =
            (arrived[0], Requests { now, in_flight, commands, context });
        datagrams.flows[connection - first].receive(payload, &mut requests);
        1
    }

    pub fn on_connected(&mut self, now: u64, index: u32, context: &mut Context) {
        self.update_stream(now, index, context, |streams, _| {
            (streams.get(index).phase == Phase::Connecting).then_some(StreamEvent::Greet(0))
        });
    }

    /// Consumes at most one reply.
    #[inline]
    pub fn on_bytes(
        &mut self,
        now: u64,
        index: u32,
        input: &mut &[u8],
        observer: Option<&mut dyn Observer>,
        context: &mut Context,
    ) {
        self.update_stream(now, index, context, |streams, requests| {
            streams.read(index, input, observer, requests)
        });
    }

    pub fn on_writable(&mut self, now: u64, index: u32, context: &mut Context) {
        self.update_stream(now, index, context, |streams, _| {
            streams.get(index).is_full = false;
            None
        });
    }

    pub fn on_closed(
        &mut self,
        now: u64,
        index: u32,
        error: ConnectionError,
        context: &mut Context,
    ) {
        self.update_stream(now, index, context, |streams, requests| {
            Some(streams.get(index).on_closed(error, requests))
        });
    }

    /// Acts on the event that `update` returns, and unparks the stream's credits if it is usable.
    #[inline]
    fn update_stream(
        &mut self,
        now: u64,
        index: u32,
        context: &mut Context,
        update: impl FnOnce(&mut Streams, &mut Requests) -> Option<StreamEvent>,
    ) {
        let (streams, mut requests) =
            self.streams(now, context).expect("only streams have these events");
        if let Some(event) = update(streams, &mut requests) {
            streams.handle(index, event, &mut requests);
        }
        if streams.get(index).free_id().is_some() {
            self.credits.unpark(index, now);
        }
    }

    /// For opening and closing its streams, if it has any.
    #[inline]
    pub fn streams<'a>(
        &'a mut self,
        now: u64,
        context: &'a mut Context,
    ) -> Option<(&'a mut Streams, Requests<'a>)> {
        let Flows::Streams(streams) = &mut self.flows else { return None };
        Some((
            streams,
            Requests { now, in_flight: &mut self.in_flight, commands: &self.commands, context },
        ))
    }

    /// Times out the requests that are due. Returns when the next one can be, sent yet or not.
    pub fn expire(&mut self, now: u64, context: &mut Context) -> u64 {
        while let Some(slot) = self.in_flight.oldest().filter(|_| self.next_timeout() <= now) {
            let index = self.in_flight[slot].request.connection;
            if let Flows::Datagrams(Datagrams { flows, .. }) = &mut self.flows {
                let (in_flight, commands) = (&mut self.in_flight, &self.commands[..]);
                flows[index as usize]
                    .time_out(slot, &mut Requests { now, in_flight, commands, context });
            } else {
                self.update_stream(now, index, context, |it, requests| {
                    it.get(index).time_out(slot, requests)
                });
            }
        }
        self.next_timeout().min(self.deadline_after(now))
    }

    pub fn next_timeout(&self) -> u64 {
        self.oldest().map_or(NEVER, |request| self.deadline_after(request.sent))
    }

    /// When a wait that began at this time is given up.
    pub fn deadline_after(&self, began: u64) -> u64 {
        (began + self.timeout).min(self.abandon_at)
    }

    pub fn abandon_at(&mut self, time: u64) {
        self.abandon_at = self.abandon_at.min(time);
    }

    pub fn oldest(&self) -> Option<&SentRequest> {
        self.in_flight.oldest().map(|slot| &self.in_flight[slot].request)
    }

    #[inline]
    pub fn has_credit(&self) -> bool {
        self.credits.peek().is_some()
    }

    pub fn credits_in_use(&self) -> usize {
        self.credits.in_use()
    }

    /// Whether it has a usable connection, or the prospect of one.
    pub fn is_reachable(&self) -> bool {
        !(self.credits.are_all_parked() && self.stream_set().is_some_and(Streams::is_out_of_reach))
    }

    pub fn stream_set(&self) -> Option<&Streams> {
        if let Flows::Streams(streams) = &self.flows { Some(streams) } else { None }
    }

    /// The back end's number for one of its connections.
    pub fn number_of(&self, index: u32) -> usize {
        self.first + index as usize
    }
}
