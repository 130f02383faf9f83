//! Matching a stream's replies to its requests, which is by order alone.
//!
//! A request that times out keeps its place in that order, and its connection takes no new request
//! until its reply has come. If only such requests are left, the connection is replaced.

use xgen_codec::{Reply, StreamParser};

use super::dial::Ending;
use super::verify::Verifier;
use super::{ConnectionError, Engine};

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
    /// The back end is yet to be told.
    Closing {
        is_orderly: bool,
    },
}

#[derive(Default)]
pub struct Stream {
    pub phase: Phase,
    pub parser: StreamParser,
    /// The request that the next bytes answer.
    pub awaited_id: u64,
    /// The connection is replaced once the ids before this one are answered.
    pub retiring_id: u64,
    /// Requests that timed out and are still owed a reply.
    pub overdue: u64,
    /// Some of the awaited reply has come.
    pub is_mid_reply: bool,
    /// The back end has no room for another request.
    pub is_full: bool,
    /// Rooms that were taken out of the lane's queue while they could not be used.
    pub parked: u32,
    /// Since the last reply.
    pub failures: u32,
    pub has_been_open: bool,
    pub connect_deadline: u64,
}

impl Engine {
    pub(super) fn match_bytes(&mut self, now: u64, index: usize, mut input: &[u8]) {
        while !input.is_empty() {
            let connection = &mut self.connections[index];
            let (next_id, lane) = (connection.next_id, connection.lane as usize);
            let awaited_id = connection.stream().awaited_id;
            let slot = &mut self.in_flight[connection.slot_of(awaited_id as u16)];
            let (protocol, stream) = (connection.protocol, connection.stream());
            match stream.phase {
                Phase::Open if awaited_id < next_id => {}
                Phase::Greeting { step, is_sent: true } => {
                    self.match_greeting(now, index, step, &mut input);
                    continue;
                }
                Phase::Open | Phase::Greeting { .. } => {
                    return self.reject_unasked(now, index, lane, input);
                }
                Phase::Down | Phase::Connecting | Phase::Closing { .. } => return,
            }
            let (prepared, before) = (&self.commands[slot.command as usize], input.len());
            let parsed = if prepared.extras.is_some()
                && let Some(mut verifier) =
                    Verifier::of(prepared, slot, protocol, &mut self.ledger, now)
            {
                let parsed = stream.parser.parse_observed(
                    &prepared.command,
                    slot.id,
                    &mut input,
                    Some(&mut verifier),
                );
                slot.due_hits += verifier.due_hits;
                parsed
            } else {
                stream.parser.parse(&prepared.command, slot.id, &mut input)
            };
            self.ledger.sheet.cells[prepared.cell].counters.rx_bytes +=
                (before - input.len()) as u64;
            stream.is_mid_reply = matches!(parsed, Ok(None));
            match parsed {
                Ok(Some(reply)) => self.complete(now, index, reply),
                Ok(None) => return,
                Err(why) => return self.end(now, index, Ending::Fault(why.reason().as_bytes())),
            }
        }
    }

    #[inline]
    fn complete(&mut self, now: u64, index: usize, reply: Reply) {
        let connection = &mut self.connections[index];
        let awaited_id = connection.stream().awaited_id;
        let slot_index = connection.slot_of(awaited_id as u16);
        let (lane, stream) = (connection.lane as usize, connection.stream());
        stream.awaited_id = awaited_id + 1;
        if std::mem::take(&mut stream.failures) > 0 {
            self.lanes[lane].dialler().is_out_of_reach = false;
        }
        let slot = &self.in_flight[slot_index];
        let cell = self.commands[slot.command as usize].cell;
        let is_retired = reply.closes || stream.awaited_id == stream.retiring_id;
        if slot.live {
            self.ledger.sheet.cells[cell].record_status(reply.status);
            if reply.error {
                self.ledger.record_error(cell, stream.parser.error_text());
            } else {
                self.ledger.sheet.cells[cell].record_reply(reply, slot.scheduled, slot.sent, now);
            }
            self.ledger.note_activity(cell, now);
            self.settle(slot_index, Some(reply), now);
            self.release(slot_index, now);
        } else {
            self.ledger.sheet.cells[cell].counters.late += 1;
            stream.overdue -= 1;
            self.reconsider(now, index);
        }
        if is_retired {
            self.end(now, index, Ending::Planned);
        }
    }

    #[cold]
    fn match_greeting(&mut self, now: u64, index: usize, step: usize, input: &mut &[u8]) {
        let connection = &mut self.connections[index];
        let command = &self.lanes[connection.lane as usize].dialler().spec.greeting[step];
        let parser = &mut connection.stream().parser;
        match parser.parse(command, 0, input) {
            Ok(None) => {}
            Ok(Some(reply)) if !reply.error => self.greet(now, index, step + 1),
            Ok(Some(_)) => {
                let parser = std::mem::take(parser);
                self.end(now, index, Ending::Fault(parser.error_text()));
            }
            Err(why) => self.end(now, index, Ending::Fault(why.reason().as_bytes())),
        }
    }

    /// Servers say why they turn a client away, so the first line is worth showing.
    #[cold]
    pub(super) fn reject_unasked(&mut self, now: u64, index: usize, lane: usize, input: &[u8]) {
        if self.lanes[lane].recording {
            let counters = &mut self.ledger.sheet.unmatched[lane];
            counters.strays += 1;
            counters.rx_bytes += input.len() as u64;
        }
        let line = input.trim_ascii_start().split(|byte| b"\r\n".contains(byte)).next();
        let words =
            line.filter(|line| !line.is_empty()).unwrap_or(b"bytes came that answer no request");
        self.end(now, index, Ending::Fault(words));
    }

    #[cold]
    pub(super) fn lose(&mut self, now: u64, index: usize, loss: ConnectionError) {
        let connection = &mut self.connections[index];
        let (awaited_id, next_id) = (connection.stream().awaited_id, connection.next_id);
        let slot = &self.in_flight[connection.slot_of(awaited_id as u16)];
        let stream = connection.stream();
        if loss == ConnectionError::Closed
            && stream.phase == Phase::Open
            && awaited_id < next_id
            && let Some(mut reply) =
                stream.parser.finish(&self.commands[slot.command as usize].command)
        {
            reply.closes = true;
            return self.complete(now, index, reply);
        }
        self.end(now, index, Ending::Lost(loss));
    }

    /// Called once the request has left the table of those in flight.
    #[cold]
    pub(super) fn note_overdue(&mut self, now: u64, index: usize) {
        self.connections[index].stream().overdue += 1;
        self.reconsider(now, index);
        let connection = &mut self.connections[index];
        if connection.stream().awaited_id + connection.stream().overdue == connection.next_id {
            self.end(now, index, Ending::Abandoned);
        }
    }

    /// Decides whether the stream takes requests, after anything that bears on that.
    pub(super) fn reconsider(&mut self, now: u64, index: usize) {
        let connection = &mut self.connections[index];
        let lane = &mut self.lanes[connection.lane as usize];
        let stream = connection.stream();
        let is_usable = stream.phase == Phase::Open && stream.overdue == 0 && !stream.is_full;
        if is_usable {
            lane.unpark(index as u32, std::mem::take(&mut stream.parked), now);
        }
        connection.plain_below = if is_usable { stream.retiring_id } else { 0 };
    }
}
