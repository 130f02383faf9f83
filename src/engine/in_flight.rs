//! The requests that await a reply, found by slot and listed per lane in the order sent.
//!
//! A lane has one timeout, so the head of its list is always the next to expire.

use std::ops::{Index, IndexMut};

use xgen_codec::Partial;

#[derive(Default)]
#[repr(align(64))]
pub struct Slot {
    pub scheduled: u64,
    pub sent: u64,
    pub key: u64,
    pub id: u32,
    pub connection: u32,
    pub lane: u32,
    pub command: u32,
    pub partial: Partial,
    /// Hits so far on keys that had to be there.
    pub due_hits: u16,
    pub live: bool,
    older: u32,
    newer: u32,
}

/// The first slots, one per lane, only close that lane's circular list.
pub struct InFlight {
    slots: Vec<Slot>,
}

impl InFlight {
    pub fn new(lanes: usize) -> Self {
        let head = |lane| Slot { older: lane, newer: lane, ..Slot::default() };
        Self { slots: (0..lanes as u32).map(head).collect() }
    }

    /// Returns the first of the new slots.
    pub fn add_slots(&mut self, count: usize, lane: u32, connection: u32) -> u32 {
        let first = self.slots.len();
        self.slots.resize_with(first + count, || Slot { lane, connection, ..Slot::default() });
        first as u32
    }

    /// Makes a slot live and its lane's newest.
    #[inline(always)]
    pub fn insert(&mut self, lane: usize, slot: u32) -> &mut Slot {
        let older = std::mem::replace(&mut self.slots[lane].older, slot);
        self[older].newer = slot;
        let entry = &mut self[slot];
        (entry.older, entry.newer, entry.live) = (older, lane as u32, true);
        entry
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) {
        let entry = &mut self[slot];
        entry.live = false;
        let (older, newer) = (entry.older, entry.newer);
        self[older].newer = newer;
        self[newer].older = older;
    }

    #[inline(always)]
    pub fn oldest(&self, lane: usize) -> Option<u32> {
        Some(self.slots[lane].newer).filter(|&slot| slot != lane as u32)
    }
}

impl Index<u32> for InFlight {
    type Output = Slot;

    #[inline(always)]
    fn index(&self, slot: u32) -> &Slot {
        &self.slots[slot as usize]
    }
}

impl IndexMut<u32> for InFlight {
    #[inline(always)]
    fn index_mut(&mut self, slot: u32) -> &mut Slot {
        &mut self.slots[slot as usize]
    }
}
