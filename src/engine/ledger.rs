//! Where the engine writes down what happened.

use super::gaps::Gaps;
use crate::stats::{Cell, Counters, Histogram};

const MOST_MESSAGES: usize = 5;
/// Holds the longest key and a sentence about it.
pub(super) const MESSAGE_BYTES: usize = 352;

/// One interval's records. A worker fills one sheet while the other is being read.
#[derive(Default)]
pub struct Sheet {
    pub cells: Vec<Cell>,
    /// Per lane: what belongs to no request in flight.
    pub unmatched: Vec<Counters>,
}

impl Sheet {
    pub fn new(cells: usize, lanes: usize) -> Self {
        Self {
            cells: std::iter::repeat_with(Cell::default).take(cells).collect(),
            unmatched: vec![Counters::default(); lanes],
        }
    }
}

#[derive(Default)]
pub struct Ledger {
    pub sheet: Sheet,
    /// Cells from here on take requests that are not part of the results.
    pub recorded_cells: usize,
    pub own_delay: Histogram,
    pub gaps: Gaps,
    /// When a recorded request was last sent or answered, or a recorded schedule ended.
    pub last_activity: u64,
    /// The key indices of requests that timed out, while there is spare capacity here.
    pub lost_keys: Vec<u64>,
    /// What virtual users record, while there is spare capacity here.
    pub lines: Vec<u8>,
    /// Datagrams that there was no room to reassemble.
    pub overflows: u64,
    /// The lane whose server turned a connection away during set-up.
    pub refused_lane: Option<usize>,
    messages: Messages,
}

impl Ledger {
    pub fn new(sheet: Sheet, recorded_cells: usize) -> Self {
        Self { sheet, recorded_cells, ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn note_activity(&mut self, cell: usize, now: u64) {
        if cell < self.recorded_cells {
            self.last_activity = now;
        }
    }

    pub(super) fn note_message(&mut self, message: &[u8]) {
        self.messages.note(message);
    }

    #[cold]
    pub(super) fn record_error(&mut self, cell: usize, message: &[u8]) {
        self.sheet.cells[cell].counters.errors += 1;
        if cell < self.recorded_cells {
            self.messages.note(message);
        }
    }

    /// The first few distinct error messages.
    pub fn messages(&self) -> impl Iterator<Item = String> {
        self.messages.iter().map(|bytes| String::from_utf8_lossy(bytes).into_owned())
    }
}

struct Messages {
    texts: [([u8; MESSAGE_BYTES], usize); MOST_MESSAGES],
    count: usize,
}

impl Default for Messages {
    fn default() -> Self {
        Self { texts: [([0; MESSAGE_BYTES], 0); MOST_MESSAGES], count: 0 }
    }
}

impl Messages {
    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.texts[..self.count].iter().map(|(bytes, len)| &bytes[..*len])
    }

    fn note(&mut self, message: &[u8]) {
        let message = &message[..message.len().min(MESSAGE_BYTES)];
        if self.count < MOST_MESSAGES && self.iter().all(|known| known != message) {
            let (bytes, len) = &mut self.texts[self.count];
            bytes[..message.len()].copy_from_slice(message);
            *len = message.len();
            self.count += 1;
        }
    }
}
