//! Seeded streams of arrivals and requests.

mod arrivals;
mod curve;
mod dataset;
mod inverse;
mod items;
mod key_space;
mod key_text;
mod keys;
mod mix;
mod requests;
pub mod scenario;
mod seed;
mod sizes;
mod spec;
#[cfg(test)]
mod tests;
mod values;
mod zipf;

pub use arrivals::{Arrivals, Gaps};
pub use curve::Curve;
pub use dataset::{Dataset, DatasetLine};
pub use items::Items;
pub use requests::{Drawn, RequestStream};
pub use seed::Seed;
pub use sizes::{ETC_GAP_SHAPE, ETC_KEYS, SizeRange, SizeShape, Sizes, Tail};
pub use spec::*;
pub use values::Values;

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
