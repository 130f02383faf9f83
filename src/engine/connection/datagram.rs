//! A flow of datagrams, whose replies carry their request's 16-bit id.

use xgen_codec::{Progress, Protocol, datagram_id};

use super::UNFINISHED;
use super::guess::other_protocol;
use super::quarantine::Quarantine;
use crate::engine::context::Requests;
use crate::engine::in_flight::{Failure, InFlight, Outcome, Slot};
use crate::engine::verify;

/// The header of memcached's datagrams.
const FRAME_LEN: usize = 8;

#[repr(align(64))]
pub struct DatagramFlow {
    /// Its number within its pool.
    index: u32,
    protocol: Protocol,
    /// Every smaller id has been used or skipped.
    next_id: u64,
    /// No id from `next_id` up to this one is in quarantine.
    clear_until: u64,
    /// The first id of the latest schedule.
    schedule_start: u64,
    quarantine: Quarantine,
}

impl DatagramFlow {
    /// What it needs besides its own size.
    pub const BYTES: usize = Quarantine::BYTES;

    pub fn new(index: u32, protocol: Protocol) -> Self {
        let quarantine = Quarantine::default();
        Self { index, protocol, next_id: 0, clear_until: u64::MAX, schedule_start: 0, quarantine }
    }

    /// Stray replies to earlier requests are not counted from now on.
    pub fn begin_schedule(&mut self) {
        self.schedule_start = self.next_id;
    }

    /// The first id for which no reply can be on its way.
    #[inline(always)]
    pub fn free_id(&mut self, in_flight: &InFlight<&mut [Slot]>) -> u32 {
        while self.is_held()
            || in_flight[in_flight.slot_of(self.index, self.next_id as u32)].is_live()
        {
            self.next_id += 1;
        }
        self.next_id as u32
    }

    /// A request with the free id was sent.
    #[inline(always)]
    pub fn on_sent(&mut self) {
        self.next_id += 1;
    }

    /// Whether the next id is in quarantine.
    #[inline(always)]
    fn is_held(&mut self) -> bool {
        self.next_id >= self.clear_until && self.consult_quarantine()
    }

    #[cold]
    fn consult_quarantine(&mut self) -> bool {
        self.clear_until = self.next_id + self.quarantine.clear_run(self.next_id as u16);
        self.clear_until == self.next_id
    }

    #[inline(never)]
    pub fn receive(&self, datagram: &[u8], requests: &mut Requests) {
        let Some(id) = datagram_id(self.protocol, datagram) else {
            return self.count_unmatched(None, datagram, requests);
        };
        let index = requests.in_flight.slot_of(self.index, id.into());
        let slot = &requests.in_flight[index];
        if !slot.is_live() || slot.request.id as u16 != id {
            return self.count_unmatched(Some(id), datagram, requests);
        }
        read(self.protocol, index, datagram, requests);
    }

    pub fn time_out(&mut self, slot: u32, requests: &mut Requests) {
        if requests.in_flight[slot].partial.has_begun() {
            requests.note(UNFINISHED);
        }
        requests.context.reassembler.release(&mut requests.in_flight[slot].partial);
        self.quarantine.add(requests.in_flight[slot].request.id as u16);
        self.clear_until = 0;
        requests.complete(slot, Outcome::TimedOut);
    }

    #[cold]
    fn count_unmatched(&self, id: Option<u16>, datagram: &[u8], requests: &mut Requests) {
        // How many ids were issued since this one, if it is one of ours.
        let age = id
            .map(|id| u64::from((self.next_id as u16).wrapping_sub(id).wrapping_sub(1)))
            .filter(|&age| age < self.next_id);
        if age.is_some_and(|age| age >= self.next_id - self.schedule_start) {
            return;
        }
        requests.context.recorder.count_for_pool(requests.in_flight.pool(), |counters| {
            counters.rx_bytes += datagram.len() as u64;
            if id.is_some_and(|id| self.quarantine.holds(id)) {
                counters.late += 1;
            } else if age.is_some_and(|age| age < 1 << 15) {
                counters.duplicates += 1;
            } else {
                counters.strays += 1;
            }
        });
    }

    /// Whether the next id needs no look at the quarantine.
    #[cfg(test)]
    pub fn is_on_fast_path(&self) -> bool {
        self.next_id < self.clear_until
    }
}

/// Takes a datagram of the reply to the request in this slot.
fn read(protocol: Protocol, index: u32, datagram: &[u8], requests: &mut Requests) {
    let (slot, context, now) =
        (&mut requests.in_flight[index], &mut *requests.context, requests.now);
    let (request, partial, hits) = (slot.request, &mut slot.partial, &mut slot.expected_hits);
    let (prepared, row) = (&requests.commands[request.command as usize], request.row as usize);
    let (command, reassembler) = (&prepared.command, &mut context.reassembler);
    let checks = prepared.checks.as_deref();
    let progress = match verify::observe(checks, request, hits, &mut context.recorder, now) {
        Some(mut it) => {
            reassembler.receive_observed(partial, command, request.id, datagram, &mut it)
        }
        None => reassembler.receive(partial, command, request.id, datagram),
    };
    let recorder = &mut context.recorder;
    recorder.buffer.counters(row).rx_bytes += datagram.len() as u64;
    match progress {
        Progress::Complete(reply) => {
            if reply.error {
                recorder.note_error_reply(row, reply.status, reassembler.error_text());
            }
            requests.complete(index, Outcome::Answered(reply));
        }
        Progress::Malformed(why) => {
            let guess = other_protocol(protocol, datagram.get(FRAME_LEN..).unwrap_or_default());
            recorder.note_for_row(row, guess.unwrap_or(why.reason()).as_bytes());
            recorder.extend_activity(now);
            requests.complete(index, Outcome::Failed(Failure::Malformed));
        }
        Progress::Duplicate => recorder.buffer.counters(row).duplicates += 1,
        Progress::Foreign => recorder.buffer.counters(row).strays += 1,
        Progress::Overflow => recorder.overflows += 1,
        _ => {}
    }
}
