//! One worker's connections to one server: which of them takes the next request, and what becomes
//! of the requests in flight on them.

mod config;
mod credits;
mod streams;
#[cfg(test)]
mod tests;

use xgen_codec::Observer;

use super::backend::{ConnectionError, NEVER, Network, SendError};
use super::command::{PreparedCommand, Request, Timing};
use super::connection::{DatagramFlow, Phase, StreamEvent};
use super::context::{Context, Requests, Turn, Unflushed};
use super::in_flight::{Completion, InFlight, SentRequest};
use super::recorder::Recorder;
pub use config::{MAX_DEPTH, PoolConfig, StreamConfig};
use credits::Credits;
pub use streams::{Purpose, Streams};

pub struct Pool {
    /// The back end's number for its first connection. Its own methods count from 0.
    first: usize,
    flows: Flows,
    credits: Credits,
    in_flight: InFlight,
    commands: Vec<PreparedCommand>,
    timeout: u64,
    /// When every request is given up, once the run is stopping.
    abandon_at: u64,
}

enum Flows {
    Datagrams(Vec<DatagramFlow>),
    Streams(Box<Streams>),
}

impl Pool {
    /// The pool with this number among its worker's.
    pub fn new(number: usize, first: usize, config: &PoolConfig) -> Self {
        let PoolConfig { protocol, connections, depth, .. } = *config;
        let flow = |index| DatagramFlow::new(index, protocol);
        Self {
            first,
            flows: match config.stream.clone() {
                Some(it) => Flows::Streams(Streams::new(it, protocol, first, connections).into()),
                None => Flows::Datagrams((0..connections as u32).map(flow).collect()),
            },
            credits: Credits::new(connections, depth, config.credits()),
            in_flight: InFlight::new(number, connections, config.slots_per_connection()),
            commands: Vec::new(),
            timeout: NEVER,
            abandon_at: NEVER,
        }
    }

    /// Takes on a stage's commands. Nothing may be in flight.
    pub fn load(&mut self, commands: Vec<PreparedCommand>, timeout: u64) {
        (self.commands, self.timeout, self.abandon_at) = (commands, timeout, NEVER);
        self.set_purpose(Purpose::Idle);
    }

    pub fn command(&self, index: u32) -> &PreparedCommand {
        &self.commands[index as usize]
    }

    pub fn begin_schedule(&mut self, is_recorded: bool, recorder: &mut Recorder) {
        recorder.set_recording(self.in_flight.pool(), is_recorded);
        self.set_purpose(Purpose::Sending);
        if let Flows::Datagrams(flows) = &mut self.flows {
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
    #[inline(always)]
    pub fn send(&mut self, request: Request, turn: &mut Turn<impl Network>) -> bool {
        while let Some(credit) = self.credits.peek() {
            turn.has_worked = true;
            let Request { command, scheduled, key, .. } = request;
            let PreparedCommand { max_len, row, timing, .. } = *self.command(command);
            let (connection, row) = (credit.connection, row as u32);
            let sent =
                SentRequest { scheduled, sent: turn.now, key, id: 0, connection, command, row };
            let written = self.write(
                sent,
                max_len,
                turn,
                #[inline(always)]
                |prepared, id, out| encode(prepared, request, id, out),
            );
            match written {
                Ok(slot) => {
                    self.credits.take();
                    let (pool, credit_since) = (self.in_flight.pool() as u32, credit.since);
                    turn.context.recorder.buffer.counters(row as usize).sent += 1;
                    turn.context.unflushed.push(Unflushed { pool, slot, timing, credit_since });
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
            Flows::Datagrams(flows) => flows[index as usize].free_id(&self.in_flight),
            Flows::Streams(streams) => streams.get(index).free_id().ok_or(SendError::Full)?,
        };
        let written = turn.network.send(
            self.first + index as usize,
            max_len,
            #[inline(always)]
            |out| encode(prepared, id, out),
        );
        match (&mut self.flows, written) {
            (Flows::Datagrams(flows), Ok(_)) => flows[index as usize].on_sent(),
            (Flows::Streams(streams), Ok(_)) => streams.get(index).on_sent(),
            (Flows::Streams(streams), Err(SendError::Full)) => streams.get(index).is_full = true,
            _ => {}
        }
        turn.context.recorder.buffer.counters(request.row as usize).tx_bytes += written? as u64;
        Ok(self.in_flight.insert(SentRequest { id, ..request }))
    }

    /// Ends a request's send lag and starts its service time, now that the back end has flushed.
    #[inline(always)]
    pub fn stamp(&mut self, unflushed: Unflushed, network: &impl Network, recorder: &mut Recorder) {
        let request = &mut self.in_flight[unflushed.slot].request;
        // A stream that could not be written keeps the time of its last write.
        request.sent =
            request.sent.max(network.flushed_at(self.first + request.connection as usize));
        recorder.note_activity(request.row as usize, request.sent);
        match unflushed.timing {
            Timing::Paced => {
                recorder.record_lag(unflushed.pool as usize, request, unflushed.credit_since)
            }
            Timing::ClosedLoop => request.scheduled = request.sent,
            Timing::FollowUp => {}
        }
    }

    /// Records a request that [`Self::send`] sent, and returns its credit.
    #[inline(always)]
    pub fn finish(&mut self, completion: &Completion, recorder: &mut Recorder) {
        let SentRequest { connection, command, row, .. } = completion.request;
        self.credits.give_back(connection, completion.at);
        recorder.record(completion);
        if let Some(checks) = &self.command(command).checks {
            checks.on_completion(completion, recorder.buffer.counters(row as usize));
        }
    }

    #[inline(always)]
    pub fn on_datagram(&mut self, now: u64, index: u32, datagram: &[u8], context: &mut Context) {
        if let Flows::Datagrams(flows) = &self.flows {
            let (in_flight, commands) = (&mut self.in_flight, &self.commands[..]);
            flows[index as usize]
                .receive(datagram, &mut Requests { now, in_flight, commands, context });
        }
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
            if let Flows::Datagrams(flows) = &mut self.flows {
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

#[inline(always)]
fn encode(prepared: &PreparedCommand, request: Request, id: u32, out: &mut [u8]) -> usize {
    if let Some(checks) = &prepared.checks {
        checks.on_send(request.key);
    }
    let value = prepared.values.as_ref().map(|it| it.of(request.key, request.value_len as usize));
    let fields = xgen_codec::Request::new(id, request.keys, value.unwrap_or_default());
    prepared.command.encode(&fields, out).expect("the buffer holds max_len bytes")
}
