//! What YCSB calls `zipfian`: a rank among ten billion, hashed onto the keys.
//!
//! The many cold ranks spread evenly, so it is much flatter than Zipf over the keys themselves.

use rand::RngCore;

use crate::workload::seed::{Random, quantile};

const RANKS: f64 = 1e10;
const THETA: f64 = 0.99;
/// The sum of `rank^-THETA` over all ranks.
const ZETA: f64 = 26.469_028_201_783_02;
const FNV_OFFSET: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x100_0000_01b3;

/// The approximation of Gray et al. (SIGMOD 1994), which is exact for the first two ranks.
#[derive(Clone)]
pub struct YcsbZipf {
    first_two: f64,
    eta: f64,
}

impl YcsbZipf {
    pub fn new() -> Self {
        let first_two = 1.0 + 0.5f64.powf(THETA);
        Self { first_two, eta: (1.0 - (2.0 / RANKS).powf(1.0 - THETA)) / (1.0 - first_two / ZETA) }
    }

    /// YCSB hashes onto one key more than there are, and draws again if it gets that one.
    pub fn draw(&self, random: &mut Random, count: u64) -> u64 {
        loop {
            let position = self.hash_at(quantile(random.next_u64())) % (count + 1);
            if position < count {
                return position;
            }
        }
    }

    fn hash_at(&self, quantile: f64) -> u64 {
        let rank = match quantile * ZETA {
            ..1.0 => 0,
            weight if weight < self.first_two => 1,
            _ => (RANKS * (1.0 - self.eta * (1.0 - quantile)).powf(1.0 / (1.0 - THETA))) as u64,
        };
        let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
        (rank.to_le_bytes().into_iter().fold(FNV_OFFSET, mix) as i64).unsigned_abs()
    }
}
