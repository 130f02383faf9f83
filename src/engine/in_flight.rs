//! A pool's requests that await a reply: found by connection and id, and listed in the order sent.
//!
//! A pool has one timeout, so the oldest request is always the next to expire.

use std::ops::{DerefMut, Index, IndexMut};

use xgen_codec::{Partial, Reply};

use super::backend::ConnectionError;
use super::cluster::Redirect;

#[derive(Clone, Copy, Debug, Default)]
pub struct SentRequest {
    pub scheduled: u64,
    /// When it was handed to the ring or the kernel.
    pub sent: u64,
    pub key: u64,
    pub id: u32,
    /// Counted within its pool.
    pub connection: u32,
    /// An index into the pool's commands.
    pub command: u32,
    pub row: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The reply may report an error.
    Answered(Reply),
    Failed(Failure),
    TimedOut,
}

/// Why a request will get no reply that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Its own reply, or an earlier one on its stream.
    Malformed,
    /// The server ended the connection in good order after an earlier reply.
    LeftBehind,
    /// The server dropped a connection that had worked, before it began this reply.
    Dropped(ConnectionError),
    /// The connection was lost in any other way.
    Lost(ConnectionError),
    Redirected(Redirect),
}

impl Failure {
    pub fn text(self) -> &'static str {
        match self {
            Self::Malformed => "a malformed reply",
            Self::LeftBehind => "the server ended the connection with requests in flight",
            Self::Dropped(error) | Self::Lost(error) => error.text(),
            Self::Redirected(redirect) => redirect.text(),
        }
    }
}

/// The end of a request. A datagram's reply of the usual shape is recorded without one.
#[derive(Clone, Copy, Debug)]
pub struct Completion {
    pub request: SentRequest,
    pub outcome: Outcome,
    pub at: u64,
    pub pool: u32,
    /// How many keys it found that could not have expired.
    pub expected_hits: u16,
}

/// A request stays in its slot after it has completed, until the slot is used again.
#[derive(Default)]
#[repr(align(64))]
pub struct Slot {
    pub request: SentRequest,
    pub partial: Partial,
    pub expected_hits: u16,
    /// On a stream, the request's bytes.
    pub len: u32,
    /// How many replies come before its own: those to a prelude, and within a transaction.
    pub earlier_replies: u16,
    is_live: bool,
    older: u32,
    newer: u32,
}

const _: () = assert!(size_of::<Slot>() == 64);

impl Slot {
    #[inline(always)]
    pub fn is_live(&self) -> bool {
        self.is_live
    }
}

/// The slot that closes the circular list, and holds no request.
const HEAD: u32 = 0;

pub struct InFlight<S = Box<[Slot]>> {
    pool: u32,
    slots: S,
    /// One less than the slots of a connection, which are a power of two.
    id_mask: u32,
}

impl InFlight {
    pub fn new(pool: usize, connections: usize, slots_each: usize) -> Self {
        assert!(slots_each.is_power_of_two());
        let slots = std::iter::repeat_with(Slot::default).take(connections * (slots_each + 1));
        Self { pool: pool as u32, slots: slots.collect(), id_mask: slots_each as u32 - 1 }
    }

    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    /// The same requests, for a loop. It can keep this in registers, since no store changes it.
    #[inline(always)]
    pub fn view(&mut self) -> InFlight<&mut [Slot]> {
        InFlight { pool: self.pool, slots: &mut self.slots, id_mask: self.id_mask }
    }
}

impl<S: DerefMut<Target = [Slot]>> InFlight<S> {
    /// The number of the pool whose requests these are.
    #[inline(always)]
    pub fn pool(&self) -> usize {
        self.pool as usize
    }

    #[inline(always)]
    pub fn slot_of(&self, connection: u32, id: u32) -> u32 {
        // A spare slot comes before each connection's. Connections use their ids in step, and
        // their slots would otherwise compete for the same sets of the cache.
        connection * (self.id_mask + 2) + 1 + (id & self.id_mask)
    }

    /// Adds a request as the newest, and returns its slot, which must have been free.
    #[inline(always)]
    pub fn insert(&mut self, request: SentRequest) -> u32 {
        let slot = self.slot_of(request.connection, request.id);
        let older = std::mem::replace(&mut self[HEAD].older, slot);
        self[older].newer = slot;
        let entry = &mut self[slot];
        debug_assert!(!entry.is_live);
        (entry.request, entry.expected_hits) = (request, 0);
        (entry.older, entry.newer, entry.is_live) = (older, HEAD, true);
        slot
    }

    #[inline(always)]
    pub fn complete(&mut self, slot: u32, outcome: Outcome, at: u64) -> Completion {
        let Slot { request, expected_hits, .. } = self[slot];
        self.remove(slot);
        Completion { request, outcome, at, pool: self.pool, expected_hits }
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) {
        let entry = &mut self[slot];
        entry.is_live = false;
        let Slot { older, newer, .. } = *entry;
        self[older].newer = newer;
        self[newer].older = older;
    }

    #[inline]
    pub fn oldest(&self) -> Option<u32> {
        Some(self[HEAD].newer).filter(|&slot| slot != HEAD)
    }
}

impl<S: DerefMut<Target = [Slot]>> Index<u32> for InFlight<S> {
    type Output = Slot;

    #[inline(always)]
    fn index(&self, slot: u32) -> &Slot {
        &self.slots[slot as usize]
    }
}

impl<S: DerefMut<Target = [Slot]>> IndexMut<u32> for InFlight<S> {
    #[inline(always)]
    fn index_mut(&mut self, slot: u32) -> &mut Slot {
        &mut self.slots[slot as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_is_found_whatever_the_order_of_replies() {
        let mut table = InFlight::new(7, 2, 4);
        let [first, second, third] = [(1, 5), (0, 5), (1, 6)].map(|(connection, id)| {
            table.insert(SentRequest { connection, id, ..Default::default() })
        });
        let Completion { request, pool, .. } = table.complete(second, Outcome::TimedOut, 0);
        assert_eq!((pool, request.connection, request.id), (7, 0, 5));
        for slot in [first, third] {
            assert_eq!(table.oldest(), Some(slot));
            table.complete(slot, Outcome::TimedOut, 0);
        }
        assert_eq!((table.oldest(), table[first].is_live()), (None, false));
    }
}
