//! The clock that workers read.

use std::time::Instant;

use crate::engine::Clock;
use crate::run::time::SECOND;

#[derive(Clone, Copy)]
pub struct Monotonic(pub Instant);

impl Clock for Monotonic {
    #[inline]
    fn now(&self) -> u64 {
        let elapsed = self.0.elapsed();
        elapsed.as_secs() * SECOND + u64::from(elapsed.subsec_nanos())
    }
}
