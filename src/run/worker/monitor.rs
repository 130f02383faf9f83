//! How busy a worker's loop is, and when it stalls.

use crate::engine::{Engine, Receiver};
use crate::net::Backend;
use crate::run::time::MILLISECOND;

/// A longer gap between two turns is a stall.
const STALL: u64 = MILLISECOND;
/// After a stall, the replies that waited are read for this long before anything is timed out.
const CATCH_UP: u64 = 10 * MILLISECOND;

pub struct LoopMonitor {
    recorded_from: u64,
    pub last_turn: u64,
    pub last_work: u64,
    pub caught_up: u64,
    pub busy: u64,
    pub handed_off_before: u64,
    is_recording: bool,
}

impl LoopMonitor {
    pub fn new(now: u64, recorded_from: u64) -> Self {
        Self {
            recorded_from,
            last_turn: now,
            last_work: now,
            caught_up: 0,
            busy: 0,
            handed_off_before: 0,
            is_recording: false,
        }
    }

    #[inline]
    pub fn note_turn(
        &mut self,
        now: u64,
        worked: bool,
        engine: &mut Engine,
        backend: &impl Backend,
    ) {
        let before = std::mem::replace(&mut self.last_turn, now);
        let gap = now - before;
        if worked {
            self.last_work = now;
            self.busy += gap;
        }
        if gap > STALL {
            // One stall after another must not put timeouts off for ever.
            if before >= self.caught_up {
                self.caught_up = now + CATCH_UP;
            }
            engine.on_stall(gap);
        }
        if !self.is_recording {
            (self.busy, self.handed_off_before) = (0, backend.handed_off());
            self.is_recording = now >= self.recorded_from;
        }
    }
}
