//! Matching datagrams to requests.

use xgen_codec::{Progress, datagram_id};

use super::Engine;
use super::verify::Verifier;

impl Engine {
    #[inline(always)]
    pub(super) fn match_datagram(&mut self, now: u64, index: usize, datagram: &[u8]) {
        let connection = &self.connections[index];
        let Some(id) = datagram_id(connection.protocol, datagram) else {
            return self.count_unmatched(index, None, datagram);
        };
        let slot_index = connection.slot_of(id);
        let slot = &mut self.in_flight[slot_index];
        if !slot.live || slot.id as u16 != id {
            return self.count_unmatched(index, Some(id), datagram);
        }
        let prepared = &self.commands[slot.command as usize];
        if prepared.extras.is_none()
            && let Some(reply) =
                self.reassembler.receive_if_simple(&mut slot.partial, &prepared.command, datagram)
        {
            let (cell, times) = (prepared.cell, (slot.scheduled, slot.sent));
            self.record_progress(now, cell, times, Progress::Complete(reply), datagram);
            return self.release(slot_index, now);
        }
        self.match_any(now, slot_index, datagram);
    }

    /// Apart, so that the commonest reply stays in registers.
    #[inline(never)]
    fn match_any(&mut self, now: u64, slot_index: u32, datagram: &[u8]) {
        let slot = &mut self.in_flight[slot_index];
        let prepared = &self.commands[slot.command as usize];
        let (protocol, command) =
            (self.connections[slot.connection as usize].protocol, &prepared.command);
        let progress = match Verifier::of(prepared, slot, protocol, &mut self.ledger, now) {
            Some(mut verifier) => {
                let progress = self.reassembler.receive_observed(
                    &mut slot.partial,
                    command,
                    slot.id,
                    datagram,
                    &mut verifier,
                );
                slot.due_hits = slot.due_hits.saturating_add(verifier.due_hits);
                progress
            }
            None => self.reassembler.receive(&mut slot.partial, command, slot.id, datagram),
        };
        let (cell, times) = (prepared.cell, (slot.scheduled, slot.sent));
        if self.record_progress(now, cell, times, progress, datagram) {
            let reply = if let Progress::Complete(reply) = progress { Some(reply) } else { None };
            self.settle(slot_index, reply, now);
            self.release(slot_index, now);
        }
    }

    /// Returns whether the request is finished.
    #[inline(always)]
    fn record_progress(
        &mut self,
        now: u64,
        at: usize,
        (scheduled, sent): (u64, u64),
        progress: Progress,
        datagram: &[u8],
    ) -> bool {
        let cell = &mut self.ledger.sheet.cells[at];
        cell.counters.rx_bytes += datagram.len() as u64;
        match progress {
            Progress::Complete(reply) if !reply.error => {
                cell.record_reply(reply, scheduled, sent, now)
            }
            Progress::Complete(_) => self.ledger.record_error(at, self.reassembler.error_text()),
            Progress::Malformed(why) => self.ledger.record_error(at, why.reason().as_bytes()),
            Progress::Duplicate => cell.counters.duplicates += 1,
            Progress::Foreign => cell.counters.strays += 1,
            Progress::Overflow => self.ledger.overflows += 1,
            _ => {}
        }
        let is_finished = matches!(progress, Progress::Complete(_) | Progress::Malformed(_));
        if is_finished {
            self.ledger.note_activity(at, now);
        }
        is_finished
    }

    #[cold]
    fn count_unmatched(&mut self, index: usize, id: Option<u16>, datagram: &[u8]) {
        let connection = &self.connections[index];
        // How many ids were issued since this one, if it is one of ours.
        let age = id
            .map(|id| u64::from((connection.next_id as u16).wrapping_sub(id).wrapping_sub(1)))
            .filter(|&age| age < connection.next_id);
        let is_from_earlier_feed =
            age.is_some_and(|age| age >= connection.next_id - connection.feed_start_id);
        if is_from_earlier_feed || !self.lanes[connection.lane as usize].recording {
            return;
        }
        let counters = &mut self.ledger.sheet.unmatched[connection.lane as usize];
        counters.rx_bytes += datagram.len() as u64;
        if id.is_some_and(|id| connection.quarantine.holds(id)) {
            counters.late += 1;
        } else if age.is_some_and(|age| age < 1 << 15) {
            counters.duplicates += 1;
        } else {
            counters.strays += 1;
        }
    }
}
