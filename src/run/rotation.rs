//! How a worker's records leave it: it fills one buffer while the other is being read.

use rtrb::{Consumer, Producer, RingBuffer};

use crate::engine::NEVER;
use crate::stats::IntervalBuffer;

/// When buffers are swapped, counted from a stage's origin.
#[derive(Clone, Copy, Debug)]
pub struct Rhythm {
    /// When the recorded part of the stage begins.
    pub start: u64,
    pub every: u64,
    /// The last buffer also takes whatever happens after this.
    pub end: u64,
}

impl Rhythm {
    pub const ONE_SHEET: Self = Self { start: 0, every: NEVER, end: 0 };
}

/// A buffer with all that a worker recorded from its previous buffer up to a boundary.
pub struct Filled {
    /// In whole periods after the start.
    pub through: u64,
    pub buffer: IntervalBuffer,
}

/// The worker's end.
pub struct Rotation {
    pub rhythm: Rhythm,
    due: u64,
    /// How many `ok` replies the last buffer held at the rhythm's end, once that has come.
    ok_at_end: Option<u64>,
    filled: Producer<Filled>,
    spare: Consumer<IntervalBuffer>,
}

/// The reader's end.
pub struct Tray {
    filled: Consumer<Filled>,
    spare: Producer<IntervalBuffer>,
}

pub fn pair(rhythm: Rhythm, like: &IntervalBuffer) -> (Rotation, Tray) {
    let (filled_in, filled_out) = RingBuffer::new(1);
    let (mut spare_in, spare_out) = RingBuffer::new(1);
    let mut rotation =
        Rotation { rhythm, due: NEVER, ok_at_end: None, filled: filled_in, spare: spare_out };
    rotation.aim_after(0);
    if rotation.due < rhythm.end {
        _ = spare_in.push(like.twin());
    }
    (rotation, Tray { filled: filled_out, spare: spare_in })
}

impl Rotation {
    #[inline]
    pub fn due(&self) -> u64 {
        self.due
    }

    /// The end needs no spare buffer.
    pub fn can_swap(&self) -> bool {
        self.due >= self.rhythm.end || !self.spare.is_empty()
    }

    /// If the reader still has the other buffer, this one goes on, and covers several periods.
    #[cold]
    pub fn swap(&mut self, since_origin: u64, buffer: &mut IntervalBuffer) {
        let Rhythm { start, every, end } = self.rhythm;
        if self.due < end {
            let through = (since_origin.min(end - 1) - start) / every;
            if let Ok(spare) = self.spare.pop() {
                // There are two buffers, so the ring is empty.
                _ = self.filled.push(Filled { through, buffer: std::mem::replace(buffer, spare) });
            }
            self.aim_after(through);
        }
        if since_origin >= end {
            (self.due, self.ok_at_end) = (NEVER, Some(ok_replies(buffer)));
        }
    }

    /// Given the last buffer.
    pub fn ok_after_end(&self, buffer: &IntervalBuffer) -> u64 {
        self.ok_at_end.map_or(0, |before| ok_replies(buffer) - before)
    }

    fn aim_after(&mut self, periods: u64) {
        let next = self.rhythm.start + (periods + 1) * self.rhythm.every;
        self.due = next.min(self.rhythm.end);
    }
}

fn ok_replies(buffer: &IntervalBuffer) -> u64 {
    buffer.all_counters().map(|counters| counters.ok).sum()
}

impl Tray {
    /// Shows `read` the filled buffer if there is one. It must leave the buffer empty.
    pub fn take(&mut self, read: impl FnOnce(&mut Filled)) {
        if let Ok(mut filled) = self.filled.pop() {
            read(&mut filled);
            _ = self.spare.push(filled.buffer);
        }
    }
}
