//! The datagram ids of requests that timed out.
//!
//! Ids wrap within milliseconds, long before a late reply stops being possible, so such an id is
//! not used again. Lost requests would use up every id in the end, so an id is freed once at least
//! `GENERATION` further requests have timed out on the same connection.

const WORDS: usize = (1 << 16) / 64;
/// Two full generations and a full connection still leave ids free.
const GENERATION: u32 = 12 << 10;

pub struct Quarantine {
    /// Two bitmaps, young then old. Until something times out, they are only reserved.
    bits: Vec<u64>,
    young: u32,
}

impl Default for Quarantine {
    fn default() -> Self {
        Self { bits: Vec::with_capacity(2 * WORDS), young: 0 }
    }
}

impl Quarantine {
    pub const BYTES: usize = 2 * WORDS * size_of::<u64>();

    #[inline]
    pub fn holds(&self, id: u16) -> bool {
        let word = usize::from(id) / 64;
        self.young > 0 && (self.bits[word] | self.bits[WORDS + word]) >> (id % 64) & 1 == 1
    }

    /// How many ids from this one on are not held, as far as the ids' wrapping.
    pub fn clear_run(&self, id: u16) -> u64 {
        if self.young == 0 {
            return (1 << 16) - u64::from(id);
        }
        let mut from = usize::from(id);
        for word in from / 64..WORDS {
            match (self.bits[word] | self.bits[WORDS + word]) >> (from % 64) {
                0 => from = 64 * (word + 1),
                held => return (from - usize::from(id)) as u64 + u64::from(held.trailing_zeros()),
            }
        }
        (from - usize::from(id)) as u64
    }

    pub fn add(&mut self, id: u16) {
        self.bits.resize(2 * WORDS, 0);
        if self.young == GENERATION {
            self.bits.copy_within(..WORDS, WORDS);
            self.bits[..WORDS].fill(0);
            self.young = 0;
        }
        self.bits[usize::from(id) / 64] |= 1 << (id % 64);
        self.young += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_outlasts_a_generation_and_is_freed_after_two() {
        let mut quarantine = Quarantine::default();
        (0..2 * GENERATION as u16).for_each(|id| quarantine.add(id));
        assert!(quarantine.holds(0) && !quarantine.holds(60_000));
        quarantine.add(60_000);
        assert!(!quarantine.holds(0) && quarantine.holds(GENERATION as u16));
    }
}
