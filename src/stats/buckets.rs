//! Histograms whose buckets come in pages, which they take from one supply as they need them.
//!
//! A page holds the values that share their highest bit. The first, of twice the size, holds all
//! that are too small to be rounded.

use super::histogram::{Hdr, MAX_NS, SUB_BUCKET_BITS, empty, shift_of};

pub const PAGE: usize = 1 << SUB_BUCKET_BITS;
/// How many pages hold every value, counting the first twice.
pub const PAGES: usize = shift_of(MAX_NS) as usize + 2;
/// Beyond any supply, so that one comparison covers both a missing page and the supply's end.
const MISSING: u32 = 1 << 31;

/// By a value's shift. Add `value >> shift` to get its bucket's index in the supply.
type Origins = [u32; u64::BITS as usize];

/// One histogram.
#[derive(Clone)]
pub struct Buckets {
    low: Origins,
    /// For the upper 32 bits of the counts.
    high: Origins,
}

impl Default for Buckets {
    fn default() -> Self {
        Self { low: [MISSING; _], high: [MISSING; _] }
    }
}

#[derive(Default)]
pub struct Pages(Vec<u32>);

impl Pages {
    /// Reserves so many pages, and touches some so that a rare value does not cause a page fault.
    pub fn new(reserved: usize, touched: usize) -> Self {
        let mut words = Vec::with_capacity(reserved * PAGE);
        words.resize(touched * PAGE, 0);
        std::hint::black_box(&mut words).clear();
        Self(words)
    }

    #[inline(always)]
    pub fn add(&mut self, buckets: &mut Buckets, value: u64, count: u32) {
        match self.0.get_mut(place(&buckets.low, value)) {
            Some(low) if low.checked_add(count).is_some() => *low += count,
            _ => self.add_many(buckets, value, count.into()),
        }
    }

    #[cold]
    pub fn add_many(&mut self, buckets: &mut Buckets, value: u64, count: u64) {
        let value = value.min(MAX_NS);
        let (low, has_wrapped);
        low = self.word(&mut buckets.low, value);
        (*low, has_wrapped) = low.overflowing_add(count as u32);
        if has_wrapped || count >> 32 > 0 {
            *self.word(&mut buckets.high, value) += (count >> 32) as u32 + u32::from(has_wrapped);
        }
    }

    fn word(&mut self, origins: &mut Origins, value: u64) -> &mut u32 {
        let shift = shift_of(value);
        if origins[shift as usize] == MISSING {
            let shifted = shifted_values(shift);
            origins[shift as usize] = (self.0.len() as u32).wrapping_sub(shifted.start as u32);
            self.0.resize(self.0.len() + shifted.count(), 0);
        }
        &mut self.0[place(origins, value)]
    }

    /// Each bucket's lowest value and its count, unless that is 0.
    pub fn counts(&self, buckets: &Buckets) -> impl Iterator<Item = (u64, u64)> {
        let shifts = (0..u64::BITS).filter(|&shift| buckets.low[shift as usize] != MISSING);
        let values = shifts.flat_map(|shift| shifted_values(shift).map(move |it| it << shift));
        let count = |value| {
            let word = |origins| self.0.get(place(origins, value)).map_or(0, |&it| u64::from(it));
            (value, word(&buckets.high) << 32 | word(&buckets.low))
        };
        values.map(count).filter(|it| it.1 > 0)
    }

    pub fn hdr(&self, buckets: &Buckets) -> Hdr {
        let mut hdr = empty();
        for (value, count) in self.counts(buckets) {
            hdr.record_n(value, count).expect("the histogram resizes itself");
        }
        hdr
    }

    /// Takes every page back. The histograms that had them must be reset too.
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

#[inline(always)]
fn place(origins: &Origins, value: u64) -> usize {
    let shift = shift_of(value);
    origins[shift as usize].wrapping_add((value >> shift) as u32) as usize
}

fn shifted_values(shift: u32) -> std::ops::Range<u64> {
    (if shift == 0 { 0 } else { PAGE as u64 })..2 * PAGE as u64
}
