//! Matching datagrams to requests.

use xgen_codec::{Progress, datagram_id};

use super::Engine;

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
        let progress =
            self.reassembler.receive(&mut slot.partial, &prepared.command, slot.id, datagram);
        let cell = &mut self.ledger.sheet.cells[prepared.cell];
        cell.counters.rx_bytes += datagram.len() as u64;
        match progress {
            Progress::Complete(reply) if !reply.error => {
                cell.record_reply(reply, slot.scheduled, slot.sent, now);
            }
            Progress::Complete(_) => {
                self.ledger.record_error(prepared.cell, self.reassembler.error_text());
            }
            Progress::Malformed(why) => {
                self.ledger.record_error(prepared.cell, why.reason().as_bytes());
            }
            Progress::Pending => return,
            Progress::Duplicate => return cell.counters.duplicates += 1,
            Progress::Foreign => return cell.counters.strays += 1,
            Progress::Overflow => return self.ledger.overflows += 1,
        }
        self.ledger.note_activity(prepared.cell, now);
        self.release(slot_index, now);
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
