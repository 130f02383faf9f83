//! Seeded streams of arrivals and requests.

mod arrivals;
mod key_text;
mod keys;
mod requests;
mod seed;
mod spec;
mod values;
mod zipf;

pub use arrivals::Arrivals;
pub use requests::RequestStream;
pub use seed::Seed;
pub use spec::*;

/// One of several workers that divide a stream among them.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    pub index: u64,
    pub of: u64,
}

impl Share {
    /// How many of `total` things fall to this worker when they are dealt in turn.
    pub fn part_of(self, total: u64) -> u64 {
        total / self.of + u64::from(self.index < total % self.of)
    }
}
