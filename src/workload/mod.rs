//! Seeded streams of arrivals and requests.

mod spec;

pub use spec::*;
