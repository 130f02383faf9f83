//! What only some runs do with a request. The others pay one branch for it.

use std::sync::Arc;

use xgen_codec::Reply;

use super::Engine;
use super::follow_up::Waiting;
use super::in_flight::Slot;
use super::lifetimes::{Effect, Lifetimes};
use crate::workload::{Items, Seed};

pub struct Extras {
    pub items: Items,
    /// The share of requests whose values are checked, and what chooses them.
    pub verify: (f64, Seed),
    /// For a read that is checked against them, and for any write of their keys.
    pub lifetimes: Option<Arc<Lifetimes>>,
    pub effect: Option<Effect>,
    pub sequel: Option<Sequel>,
    pub is_follow_up: bool,
}

/// The follow-up of a read.
#[derive(Clone, Copy)]
pub struct Sequel {
    /// An index into the stage's commands.
    pub command: usize,
    pub only_after_miss: bool,
}

impl Extras {
    #[inline(never)]
    pub(super) fn note_sending(&self, key: u64) {
        if let (Some(lifetimes), Some(effect)) = (&self.lifetimes, self.effect) {
            lifetimes.begin_write(key, effect);
        }
    }

    pub(super) fn checks_values(&self, slot: &Slot) -> bool {
        let (share, seed) = self.verify;
        share > 0.0 && seed.chance(u64::from(slot.connection) << 32 | u64::from(slot.id)) < share
    }

    pub(super) fn lifetimes_to_check(&self) -> Option<&Lifetimes> {
        self.lifetimes.as_deref().filter(|_| self.effect.is_none())
    }
}

impl Engine {
    /// Comes once for every request that was sent, just before its slot is released.
    #[inline(always)]
    pub(super) fn settle(&mut self, slot: u32, reply: Option<Reply>, now: u64) {
        if self.commands[self.in_flight[slot].command as usize].extras.is_some() {
            self.settle_extras(slot, reply, now);
        }
    }

    #[inline(never)]
    fn settle_extras(&mut self, slot: u32, reply: Option<Reply>, now: u64) {
        let slot = &mut self.in_flight[slot];
        let (prepared, due_hits) =
            (&self.commands[slot.command as usize], std::mem::take(&mut slot.due_hits));
        let (Some(extras), lane) = (&prepared.extras, &mut self.lanes[slot.lane as usize]) else {
            return;
        };
        if let Some(governor) = &mut lane.governor {
            governor.note(now - slot.scheduled, reply.is_some(), extras.is_follow_up);
        }
        let Some(reply) = reply else { return };
        if reply.misses > 0 && extras.checks_values(slot) {
            self.ledger.sheet.cells[prepared.cell].counters.verify_misses +=
                u64::from(reply.misses);
        }
        match (&extras.lifetimes, extras.effect) {
            (Some(lifetimes), Some(effect)) => {
                let effect = if reply.error { Effect::Unknown } else { effect };
                lifetimes.end_write(slot.key, effect, slot.sent, now);
            }
            (Some(lifetimes), None) if reply.misses > 0 => {
                let asked = extras.items.asked(slot.key);
                let due = asked.filter(|&key| lifetimes.must_be_there(key, slot.sent, now)).count();
                self.ledger.sheet.cells[prepared.cell].counters.unexpired_misses +=
                    (due as u64).saturating_sub(due_hits.into()).min(reply.misses.into());
            }
            _ => {}
        }
        if let Some(Sequel { command, only_after_miss }) = extras.sequel
            && !reply.error
            && (reply.misses > 0 || !only_after_miss)
            && !extras.items.is_never_stored(slot.key)
        {
            lane.follow_ups.push_back(Waiting { scheduled: now, key: slot.key, command });
        }
    }
}
