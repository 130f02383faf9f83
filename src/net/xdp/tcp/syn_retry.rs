//! Sends a SYN again soon, when it follows a connection on the same port.
//!
//! Linux drops a SYN that overtakes its disposal of the old socket. The kernel's own clients move on
//! to another port, so waiting for a retransmission timeout would be a stall of xgen's making.

use super::device::ShortFrame;

const MIN_WAIT_NS: u64 = 250_000;
/// After that, the retransmission timer is soon enough.
const MAX_WAIT_NS: u64 = 64_000_000;

pub struct SynRetry {
    pub syn: ShortFrame,
    sent_at: u64,
    /// How long the last attempt took, if it succeeded.
    handshake: Option<u64>,
    /// From `sent_at` to the next repeat.
    wait: Option<u64>,
}

impl SynRetry {
    pub const NEW: Self = Self { syn: ShortFrame::EMPTY, sent_at: 0, handshake: None, wait: None };

    pub fn note_sent(&mut self, now: u64, syn: ShortFrame) {
        let wait = self.handshake.map(|it| (2 * it).max(MIN_WAIT_NS));
        *self = Self { syn, sent_at: now, handshake: None, wait };
    }

    /// Returns how long the handshake took.
    pub fn note_connected(&mut self, now: u64) -> u64 {
        *self.handshake.insert(now.saturating_sub(self.sent_at))
    }

    pub fn due(&self) -> Option<u64> {
        self.wait.filter(|&wait| wait <= MAX_WAIT_NS).map(|wait| self.sent_at + wait)
    }

    pub fn note_repeated(&mut self, now: u64) {
        self.wait = Some(2 * (now - self.sent_at));
    }
}
