//! The absolute schedule of one worker's share of a group.

use rand_distr::{Distribution, Exp1};

use super::seed::{Purpose, Random};
use super::{Gaps, Seed, Share};

/// Over a century.
const LATEST_NS: f64 = (1u64 << 62) as f64;

pub struct Arrivals {
    gaps: Gaps,
    mean_gap_ns: f64,
    /// Counted in mean gaps and scaled on reading, so that rounding does not accumulate.
    position: f64,
    random: Random,
}

impl Arrivals {
    pub fn new(group_rate: f64, gaps: Gaps, share: Share, seed: Seed) -> Self {
        let mut random = seed.random(Purpose::Arrivals);
        let position = match gaps {
            // Staggered, so that the workers' requests are even together as well as apart.
            Gaps::Even => share.index as f64 / share.of as f64,
            Gaps::Exponential => Exp1.sample(&mut random),
        };
        Self { gaps, mean_gap_ns: 1e9 * share.of as f64 / group_rate, position, random }
    }

    /// Draws when each of the next requests is due, in nanoseconds from the start.
    #[inline(never)]
    pub fn fill(&mut self, times: &mut [u64]) {
        let (mut position, mut random) = (self.position, self.random.clone());
        for time in times {
            // The signed conversion is one instruction.
            *time = (position * self.mean_gap_ns + 0.5).min(LATEST_NS) as i64 as u64;
            position += match self.gaps {
                Gaps::Even => 1.0,
                Gaps::Exponential => Exp1.sample(&mut random),
            };
        }
        (self.position, self.random) = (position, random);
    }

    /// About how many requests are due before `time`.
    pub fn expected_before(&self, time: u64) -> u64 {
        (time as f64 / self.mean_gap_ns - self.position) as u64
    }

    /// Passes over the time that `count` requests take on average.
    pub fn skip(&mut self, count: u64) {
        self.position += count as f64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first(count: usize, rate: f64, gaps: Gaps, share: Share) -> Vec<u64> {
        let mut times = vec![0; count];
        let mut arrivals = Arrivals::new(rate, gaps, share, Seed(1));
        times.chunks_mut(7).for_each(|batch| arrivals.fill(batch));
        times
    }

    #[test]
    fn even_gaps_interleave_across_workers() {
        let of_worker = |index| first(3, 10.0, Gaps::Even, Share { index, of: 2 });
        assert_eq!(of_worker(0), [0, 200_000_000, 400_000_000]);
        assert_eq!(of_worker(1), [100_000_000, 300_000_000, 500_000_000]);
    }

    #[test]
    fn even_gaps_do_not_drift() {
        let times = first(1_300_001, 13e6, Gaps::Even, Share { index: 0, of: 1 });
        assert_eq!(times.last(), Some(&100_000_000));
    }

    #[test]
    fn exponential_gaps_have_the_right_mean_and_tail() {
        let times = first(200_001, 1000.0, Gaps::Exponential, Share { index: 0, of: 1 });
        assert!((times[200_000] as f64 / 200e9 - 1.0).abs() < 0.01);
        let long = times.windows(2).filter(|pair| pair[1] - pair[0] > 2_000_000).count();
        assert!((long as f64 / 200e3 - (-2f64).exp()).abs() < 0.003);
    }
}
