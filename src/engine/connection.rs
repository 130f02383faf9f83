//! One connection's request ids, and where their slots are.

use xgen_codec::Protocol;

use super::in_flight::{InFlight, Slot};
use super::quarantine::Quarantine;
use super::stream::Stream;
use super::{LaneSpec, SendError};

pub struct Connection {
    pub lane: u32,
    pub protocol: Protocol,
    first_slot: u32,
    slot_mask: u32,
    /// The next id; every smaller one has been used or skipped.
    pub next_id: u64,
    /// The first id of the latest feed.
    pub feed_start_id: u64,
    /// Smaller ids can be used without a closer look; 0 while anything is amiss.
    pub plain_below: u64,
    pub quarantine: Quarantine,
    pub stream: Option<Box<Stream>>,
}

impl LaneSpec {
    /// For each connection: twice the depth, so that an id whose slot is free is never far away.
    fn slots(&self) -> usize {
        2 * self.depth.next_power_of_two()
    }

    /// What the engine needs to keep track of the lane's requests.
    pub fn bytes(&self) -> usize {
        let quarantine = if self.stream.is_some() { 0 } else { Quarantine::BYTES };
        self.connections * (self.slots() * size_of::<Slot>() + quarantine)
    }
}

impl Connection {
    pub fn new(index: usize, lane: usize, spec: &LaneSpec, in_flight: &mut InFlight) -> Self {
        let slots = spec.slots();
        Self {
            lane: lane as u32,
            protocol: spec.protocol,
            first_slot: in_flight.add_slots(slots, lane as u32, index as u32),
            slot_mask: slots as u32 - 1,
            next_id: 0,
            feed_start_id: 0,
            plain_below: if spec.stream.is_some() { 0 } else { u64::MAX },
            quarantine: if spec.stream.is_some() {
                Quarantine::unused()
            } else {
                Quarantine::default()
            },
            stream: spec.stream.as_ref().map(|_| Box::default()),
        }
    }

    #[inline]
    pub fn stream(&mut self) -> &mut Stream {
        self.stream.as_mut().expect("only a stream has a stream's events")
    }

    pub fn begin_feed(&mut self) {
        self.feed_start_id = self.next_id;
    }

    #[inline]
    pub fn slot_of(&self, id: u16) -> u32 {
        self.first_slot + (u32::from(id) & self.slot_mask)
    }

    /// The first id that is safe to use and its slot, unless the connection takes no request now.
    #[inline(always)]
    pub fn free_id(&mut self, in_flight: &InFlight) -> Option<(u32, u32)> {
        if self.next_id >= self.plain_below || in_flight[self.slot_of(self.next_id as u16)].live {
            self.skip_ids(in_flight)?;
        }
        Some((self.next_id as u32, self.slot_of(self.next_id as u16)))
    }

    /// Takes the back end's answer to a request with the free id, and passes on its length.
    #[inline(always)]
    pub fn note_outcome(&mut self, outcome: Result<usize, SendError>) -> Option<usize> {
        match outcome {
            Ok(_) => self.next_id += 1,
            Err(SendError::Busy) => {}
            Err(SendError::Full) => (self.stream().is_full, self.plain_below) = (true, 0),
        }
        outcome.ok()
    }

    pub fn is_blocked(&self) -> bool {
        self.stream.is_some() && self.next_id >= self.plain_below
    }

    /// Passes over the ids that a datagram may still come for.
    #[inline(never)]
    fn skip_ids(&mut self, in_flight: &InFlight) -> Option<()> {
        while let id = self.next_id as u16
            && self.stream.is_none()
            && (in_flight[self.slot_of(id)].live || self.quarantine.holds(id))
        {
            self.next_id += 1;
        }
        (!self.is_blocked()).then_some(())
    }
}
