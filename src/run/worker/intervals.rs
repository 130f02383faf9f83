//! How a worker's records leave it: it fills one buffer while the other is being read.

use rtrb::{Consumer, Producer, RingBuffer};

use crate::engine::NEVER;
use crate::stats::IntervalBuffer;

/// When buffers are swapped, counted from a stage's origin.
#[derive(Clone, Copy, Debug)]
pub struct IntervalTiming {
    /// When the recorded part of the stage begins.
    pub start: u64,
    pub every: u64,
    /// The last buffer also takes whatever happens after this.
    pub end: u64,
}

impl IntervalTiming {
    pub const ONE_BUFFER: Self = Self { start: 0, every: NEVER, end: 0 };
}

/// A buffer with all that a worker recorded from its previous buffer up to a boundary.
pub struct FilledBuffer {
    /// In whole periods after the start.
    pub through: u64,
    pub buffer: IntervalBuffer,
}

/// The worker's end.
pub struct IntervalWriter {
    pub timing: IntervalTiming,
    due: u64,
    is_warming_up: bool,
    filled: Producer<FilledBuffer>,
    spare: Consumer<IntervalBuffer>,
}

/// The reader's end.
pub struct IntervalReader {
    filled: Consumer<FilledBuffer>,
    spare: Producer<IntervalBuffer>,
}

pub fn buffer_pair(
    timing: IntervalTiming,
    like: &IntervalBuffer,
) -> (IntervalWriter, IntervalReader) {
    let (filled_in, filled_out) = RingBuffer::new(1);
    let (mut spare_in, spare_out) = RingBuffer::new(1);
    let mut writer = IntervalWriter {
        timing,
        due: NEVER,
        is_warming_up: timing.start > 0,
        filled: filled_in,
        spare: spare_out,
    };
    writer.aim_after(0);
    if writer.due < timing.end {
        _ = spare_in.push(like.twin());
    }
    if writer.is_warming_up {
        writer.due = timing.start;
    }
    (writer, IntervalReader { filled: filled_out, spare: spare_in })
}

impl IntervalWriter {
    #[inline]
    pub fn due(&self) -> u64 {
        self.due
    }

    /// The start and the end need no spare buffer.
    pub fn can_swap(&self) -> bool {
        self.is_warming_up || self.due >= self.timing.end || !self.spare.is_empty()
    }

    /// Also marks the measured window's start and end in the buffer.
    /// If the reader still has the other buffer, this one goes on, and covers several periods.
    #[cold]
    pub fn swap(&mut self, since_origin: u64, buffer: &mut IntervalBuffer) {
        let IntervalTiming { start, every, end } = self.timing;
        if std::mem::take(&mut self.is_warming_up) {
            buffer.open_window();
            return self.aim_after(0);
        }
        if self.due < end {
            let through = (since_origin.min(end - 1) - start) / every;
            if let Ok(spare) = self.spare.pop() {
                // There are two buffers, so the ring is empty.
                _ = self
                    .filled
                    .push(FilledBuffer { through, buffer: std::mem::replace(buffer, spare) });
            }
            self.aim_after(through);
        }
        if since_origin >= end {
            self.due = NEVER;
            buffer.close_window();
        }
    }

    fn aim_after(&mut self, periods: u64) {
        let next = self.timing.start + (periods + 1) * self.timing.every;
        self.due = next.min(self.timing.end);
    }
}

impl IntervalReader {
    /// Shows `read` the filled buffer if there is one. It must leave the buffer empty.
    pub fn take(&mut self, read: impl FnOnce(&mut FilledBuffer)) {
        if let Ok(mut filled) = self.filled.pop() {
            read(&mut filled);
            _ = self.spare.push(filled.buffer);
        }
    }
}
