//! The bytes that writes store.

use rand::RngCore;
use xgen_codec::Operation;

use super::seed::{Purpose, below};
use super::{Seed, WorkloadSpec};

/// How many different values there are of each length.
const VARIANTS: usize = 4096;

pub struct Values {
    pool: Vec<u8>,
    variants: u64,
}

impl Values {
    pub fn new(spec: &WorkloadSpec, seed: Seed) -> Self {
        // A server refuses to increment anything but a number.
        if spec
            .operations
            .iter()
            .any(|spec| matches!(spec.operation, Operation::Incr | Operation::Decr))
        {
            return Self { pool: vec![b'0'; spec.value_size], variants: 1 };
        }
        let mut pool = vec![0; spec.value_size + VARIANTS];
        seed.random(Purpose::Values).fill_bytes(&mut pool);
        Self { pool, variants: VARIANTS as u64 }
    }

    #[inline(never)]
    pub fn of(&self, key: u64, len: usize) -> &[u8] {
        let at = below(key.wrapping_mul(0x9e37_79b9_7f4a_7c15), self.variants) as usize;
        &self.pool[at..at + len]
    }
}
