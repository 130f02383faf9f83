//! Exact Zipf draws from a table of a few hundred entries, whatever the number of keys.
//!
//! Ranks are cut into segments within which popularity barely changes; the hottest ranks each have
//! their own. An alias table picks a segment as if all its ranks were as popular as its first, and
//! a rank within it is then kept with its true relative popularity. Nearly every draw is kept on
//! one integer comparison.

use rand::RngCore;

use crate::workload::seed::{Random, below};

/// A segment spans this fraction of its first rank.
const SEGMENT_DIVISOR: u64 = 32;
const COLUMN_BITS: u32 = 12;
/// 2⁶⁴ ranks make 1,400 segments. Tables of a fixed size need no bounds checks.
const MAX_SEGMENTS: usize = 2048;
const KEEP_BITS: u32 = 20;
const KEEP_SCALE: f64 = (1u32 << KEEP_BITS) as f64;

#[derive(Clone, Copy, Default)]
struct Segment {
    /// Counted from 0.
    first: u64,
    width: u64,
    /// Below this, a draw is kept whichever rank it fell on.
    surely_kept: u32,
}

#[derive(Clone, Copy, Default)]
struct Column {
    own_below: u32,
    alias: u32,
}

pub struct Zipf {
    exponent: f64,
    /// Picks among the columns that are in use.
    column_mask: usize,
    segments: [Segment; MAX_SEGMENTS],
    columns: [Column; MAX_SEGMENTS],
}

impl Zipf {
    pub fn new(count: u64, exponent: f64) -> Self {
        let (mut segments, mut weights) = (Vec::new(), Vec::new());
        let mut first = 0;
        while first < count {
            let width = (first / SEGMENT_DIVISOR).clamp(1, count - first);
            let surely_kept = (relative(first, first + width - 1, exponent) * KEEP_SCALE) as u32;
            segments.push(Segment { first, width, surely_kept });
            weights.push(width as f64 * relative(0, first, exponent));
            first += width;
        }
        weights.resize(weights.len().next_power_of_two(), 0.0);
        assert!(weights.len() <= MAX_SEGMENTS);
        let columns = alias_table(weights);
        Self {
            exponent,
            column_mask: columns.len() - 1,
            segments: std::array::from_fn(|at| segments.get(at).copied().unwrap_or_default()),
            columns: std::array::from_fn(|at| columns.get(at).copied().unwrap_or_default()),
        }
    }

    /// A rank, with 0 the most popular.
    #[inline(always)]
    pub fn draw(&self, random: &mut Random) -> u64 {
        loop {
            let word = random.next_u64();
            let own = word as usize & (self.column_mask % MAX_SEGMENTS);
            let column = self.columns[own];
            let is_own = ((word >> 32) as u32) < column.own_below;
            let chosen = std::hint::select_unpredictable(is_own, own, column.alias as usize);
            let segment = self.segments[chosen % MAX_SEGMENTS];
            let rank = segment.first + below(random.next_u64(), segment.width);
            let keep = word as u32 >> COLUMN_BITS;
            if keep < segment.surely_kept || self.is_kept(segment.first, rank, keep) {
                return rank;
            }
        }
    }

    #[cold]
    fn is_kept(&self, first: u64, rank: u64, keep: u32) -> bool {
        let chance = f64::from(keep) / KEEP_SCALE;
        // The first terms of the power's series bound it from both sides, and nearly always decide.
        let step = (rank - first) as f64 / (first as f64 + 1.0);
        let below = 1.0 - self.exponent * step;
        let above = below + self.exponent * (self.exponent + 1.0) / 2.0 * step * step;
        chance < below || (chance < above && chance < relative(first, rank, self.exponent))
    }
}

/// The popularity of `rank` as a share of that of `hotter`.
fn relative(hotter: u64, rank: u64, exponent: f64) -> f64 {
    ((hotter as f64 + 1.0) / (rank as f64 + 1.0)).powf(exponent)
}

/// Vose's method. The first weight is positive.
fn alias_table(mut weights: Vec<f64>) -> Vec<Column> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    let (mut light, mut heavy): (Vec<_>, Vec<_>) =
        (0..weights.len()).partition(|&index| weights[index] < mean);
    let mut columns: Vec<_> =
        (0..weights.len()).map(|own| Column { own_below: 0, alias: own as u32 }).collect();
    while let (Some(&own), Some(&donor)) = (light.last(), heavy.last()) {
        light.pop();
        let own_below = (weights[own] / mean * 2f64.powi(32)) as u32;
        columns[own] = Column { own_below, alias: donor as u32 };
        weights[donor] -= mean - weights[own];
        if weights[donor] < mean {
            light.extend(heavy.pop());
        }
    }
    columns
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::{Seed, seed::Purpose};

    fn draws(count: u64, exponent: f64, how_many: usize) -> impl Iterator<Item = u64> {
        let (zipf, mut random) = (Zipf::new(count, exponent), Seed(7).random(Purpose::Keys));
        std::iter::repeat_with(move || zipf.draw(&mut random)).take(how_many)
    }

    #[test]
    fn the_top_of_a_thousand_keys_gets_its_share() {
        let top = draws(1000, 0.99, 500_000).filter(|&rank| rank == 0).count();
        assert!((top as f64 / 500e3 - 0.129).abs() < 0.002, "{top}");
    }

    #[test]
    fn every_rank_fits_the_formula() {
        for exponent in [0.0, 0.5, 1.0, 1.5] {
            let mut seen = [0.0f64; 1000];
            draws(1000, exponent, 1_000_000).for_each(|rank| seen[rank as usize] += 1.0);
            let weight = |rank: usize| (rank as f64 + 1.0).powf(-exponent);
            let scale = 1e6 / (0..1000).map(weight).sum::<f64>();
            let chi_squared: f64 = (0..1000)
                .map(|rank| (seen[rank] - scale * weight(rank)).powi(2) / (scale * weight(rank)))
                .sum();
            // The 99.9th percentile at 999 degrees of freedom.
            assert!(chi_squared < 1143.0, "{chi_squared} at {exponent}");
        }
    }

    #[test]
    fn the_tail_of_ten_billion_keys_has_its_mass() {
        // The harmonic numbers at 10⁵ and 10¹⁰.
        let expected = 1.0 - 12.090_146 / 23.603_067;
        let tail = draws(10_000_000_000, 1.0, 2_000_000).filter(|&rank| rank >= 100_000).count();
        assert!((tail as f64 / 2e6 - expected).abs() < 0.0012, "{tail}");
    }

    #[test]
    fn extreme_parameters_stay_in_range() {
        for (count, exponent) in [(1, 1.0), (3, 0.0), (u64::MAX, 0.0), (u64::MAX, 500.0)] {
            assert!(draws(count, exponent, 1000).all(|rank| rank < count));
        }
    }
}
