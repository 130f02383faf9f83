//! Delaying ACKs as Linux does: for 40 ms, while requests follow replies closely enough to carry them.

pub const DELAY_NS: u64 = 40_000_000;

#[derive(Default)]
pub struct DelayedAcks {
    last_data: Option<u64>,
    is_delaying: bool,
    /// When the ACK that is held back must leave.
    pub due: Option<u64>,
}

impl DelayedAcks {
    pub fn on_data(&mut self, now: u64) {
        self.last_data = Some(now);
        if self.is_delaying {
            self.due.get_or_insert(now + DELAY_NS);
        }
    }

    /// Every segment carries an ACK. Returns whether to delay the next.
    pub fn on_sent(&mut self, now: u64, has_data: bool) -> bool {
        self.due = None;
        if has_data {
            self.is_delaying = self.last_data.is_some_and(|at| now < at + DELAY_NS);
        }
        self.is_delaying
    }
}
