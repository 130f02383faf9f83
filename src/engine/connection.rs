//! One connection's request ids, and where their slots are.

use xgen_codec::Protocol;

use super::LaneSpec;
use super::in_flight::InFlight;
use super::quarantine::Quarantine;

pub struct Connection {
    pub lane: u32,
    pub protocol: Protocol,
    first_slot: u32,
    slot_mask: u32,
    /// The next id; every smaller one has been used or skipped.
    pub next_id: u64,
    /// The first id of the latest feed.
    pub feed_start_id: u64,
    pub quarantine: Quarantine,
}

impl Connection {
    pub fn new(index: usize, lane: usize, spec: &LaneSpec, in_flight: &mut InFlight) -> Self {
        // Twice the depth, so that an id whose slot is free is never far away.
        let slots = 2 * spec.depth.next_power_of_two();
        Self {
            lane: lane as u32,
            protocol: spec.protocol,
            first_slot: in_flight.add_slots(slots, lane as u32, index as u32),
            slot_mask: slots as u32 - 1,
            next_id: 0,
            feed_start_id: 0,
            quarantine: Quarantine::default(),
        }
    }

    pub fn begin_feed(&mut self) {
        self.feed_start_id = self.next_id;
    }

    #[inline]
    pub fn slot_of(&self, id: u16) -> u32 {
        self.first_slot + (u32::from(id) & self.slot_mask)
    }

    /// The first id that is safe to use, and its slot.
    #[inline(always)]
    pub fn free_id(&mut self, in_flight: &InFlight) -> (u32, u32) {
        if !self.quarantine.is_empty() || in_flight[self.slot_of(self.next_id as u16)].live {
            self.skip_ids(in_flight);
        }
        (self.next_id as u32, self.slot_of(self.next_id as u16))
    }

    /// Passes over those that a reply may still come for.
    #[inline(never)]
    fn skip_ids(&mut self, in_flight: &InFlight) {
        while let id = self.next_id as u16
            && (in_flight[self.slot_of(id)].live || self.quarantine.holds(id))
        {
            self.next_id += 1;
        }
    }
}
