//! Giving up on requests.

use super::Engine;

pub(super) const UNFINISHED: &[u8] = b"a reply had begun but not ended when its request timed \
                                       out: it was endless or too slow, or a part was lost";

impl Engine {
    #[inline]
    pub fn expire(&mut self, now: u64) {
        for lane in 0..self.lanes.len() {
            while let Some(slot) = self.in_flight.oldest(lane)
                && self.lanes[lane].expiry(self.in_flight[slot].sent) <= now
            {
                self.time_out(slot, now);
            }
        }
    }

    #[cold]
    fn time_out(&mut self, slot_index: u32, now: u64) {
        let slot = &mut self.in_flight[slot_index];
        let cell = &mut self.ledger.sheet.cells[self.commands[slot.command as usize].cell];
        cell.record_timeout(slot.scheduled, slot.sent, now);
        if self.ledger.lost_keys.len() < self.ledger.lost_keys.capacity() {
            self.ledger.lost_keys.push(slot.key);
        }
        if slot.partial.has_begun() && self.lanes[slot.lane as usize].recording {
            self.ledger.note_message(UNFINISHED);
        }
        self.reassembler.release(&mut slot.partial);
        let (index, id) = (slot.connection as usize, slot.id as u16);
        self.settle(slot_index, None, now);
        self.release(slot_index, now);
        let connection = &mut self.connections[index];
        if connection.stream.is_some() {
            return self.note_overdue(now, index);
        }
        connection.quarantine.add(id);
        connection.plain_below = 0;
    }
}
