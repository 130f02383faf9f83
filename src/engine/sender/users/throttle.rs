//! A cap on how fast one stream is read: it gets an allowance at a time, once that is paid for.

/// How much an allowance is worth. A reply can end this much earlier than the cap would have it.
const ALLOWANCE_S: f64 = 0.05;
const MIN_ALLOWANCE: f64 = 512.0;

#[derive(Clone, Copy)]
pub struct Throttle {
    allowance: usize,
    ns_per_byte: f64,
    left: usize,
    /// When the bytes read so far would have arrived at the capped rate.
    paid_until: u64,
}

impl Throttle {
    pub fn new(bytes_per_second: f64) -> Self {
        let allowance = (bytes_per_second * ALLOWANCE_S).max(MIN_ALLOWANCE) as usize;
        Self { allowance, ns_per_byte: 1e9 / bytes_per_second, left: allowance, paid_until: 0 }
    }

    /// Time in which nothing was asked for earns nothing.
    pub fn note_request(&mut self, now: u64) {
        self.paid_until = self.paid_until.max(now);
    }

    /// When to renew the allowance, if these bytes have used it up.
    pub fn spend(&mut self, bytes: usize, now: u64) -> Option<u64> {
        // Nor does more than a moment in which the server was the slower.
        let earliest = now.saturating_sub((ALLOWANCE_S * 1e9) as u64);
        self.paid_until = self.paid_until.max(earliest) + (bytes as f64 * self.ns_per_byte) as u64;
        self.left = self.left.saturating_sub(bytes);
        (self.left == 0).then_some(self.paid_until)
    }

    /// How much may be read now and, if that is nothing, when to ask again.
    pub fn allowance(&mut self, now: u64) -> (usize, Option<u64>) {
        if self.left == 0 && now >= self.paid_until {
            self.left = self.allowance;
        }
        (self.left, (self.left == 0).then_some(self.paid_until))
    }
}
