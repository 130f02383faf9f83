//! Dealing things out among workers.

/// One of several workers that divide a stream among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub index: u64,
    pub of: u64,
}

impl Share {
    pub const WHOLE: Self = Self { index: 0, of: 1 };

    pub fn has(self, number: u64) -> bool {
        number % self.of == self.index
    }

    /// How many of `total` things fall to this worker when they are dealt in turn.
    pub fn part_of(self, total: u64) -> u64 {
        total / self.of + u64::from(self.index < total % self.of)
    }
}
