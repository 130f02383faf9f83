//! Writes that are due when a read is answered.
//!
//! Each comes of a read that gave up its room, and nothing else is sent while one waits. So a lane
//! never has more of them than it has rooms.

use xgen_codec::Request;

use super::{Engine, Network};

#[derive(Clone, Copy)]
pub struct Waiting {
    pub scheduled: u64,
    pub key: u64,
    pub command: usize,
}

impl Engine {
    /// Returns whether any was sent. Once the feeds have ended, one waits only for the timeout.
    #[inline(never)]
    pub(super) fn send_follow_ups(
        &mut self,
        index: usize,
        now: u64,
        network: &mut impl Network,
    ) -> bool {
        let mut worked = false;
        while let Some(&waiting) = self.lanes[index].follow_ups.front() {
            let lane = &self.lanes[index];
            if lane.feed().is_none() && lane.expiry(waiting.scheduled) <= now {
                let cell = self.commands[waiting.command].cell;
                self.ledger.sheet.cells[cell].record_unsent(now - waiting.scheduled, 1);
            } else if lane.rooms.is_empty() {
                break;
            } else if self.send_follow_up(index, waiting, now, network).is_some() {
                worked = true;
            } else if self.lanes[index].park_first(&mut self.connections) {
                continue;
            } else {
                break;
            }
            self.lanes[index].follow_ups.pop_front();
        }
        worked
    }

    fn send_follow_up(
        &mut self,
        index: usize,
        Waiting { scheduled, key, command }: Waiting,
        now: u64,
        network: &mut impl Network,
    ) -> Option<()> {
        let (lane, prepared) = (&mut self.lanes[index], &self.commands[command]);
        let extras = prepared.extras.as_ref().expect("a follow-up knows its items");
        let on = lane.rooms.front()[0].connection as usize;
        let connection = &mut self.connections[on];
        let (id, slot) = connection.free_id(&self.in_flight)?;
        let outcome = network.send(on, prepared.max_len, |out| {
            extras.note_sending(key);
            let (buffer, items) = (&mut [0; _], &extras.items);
            let request = Request::new(id, items.spell(key, buffer), items.value_for(key));
            prepared.command.encode(&request, out).expect("the buffer holds max_len bytes")
        });
        let len = connection.note_outcome(outcome)?;
        let slot = self.in_flight.insert(index, slot);
        (slot.scheduled, slot.sent, slot.key, slot.id) = (scheduled, now, key, id);
        slot.command = command as u32;
        self.ledger.sheet.cells[prepared.cell].record_sent(len);
        self.ledger.note_activity(prepared.cell, now);
        lane.rooms.advance(1);
        Some(())
    }
}
