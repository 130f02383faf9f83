//! The absolute schedule of one worker's share of a group.

use crate::cpu::vectorised;
use crate::workload::curve::Cursor;
use crate::workload::seed::{Purpose, Random};
use crate::workload::{Curve, Gaps, Seed};

/// Over a century.
const LATEST_NS: f64 = (1u64 << 62) as f64;
/// Adding this to a smaller number leaves that number, rounded, in the sum's low bits.
const WHOLE: f64 = (1u64 << 52) as f64;
const BLOCK: usize = 64;

/// From a position on, requests are due at a constant rate.
#[derive(Clone, Copy)]
struct Steady {
    position: f64,
    at_ns: f64,
    gap_ns: f64,
}

impl Steady {
    #[inline(always)]
    fn time_of(&self, position: f64) -> f64 {
        self.at_ns + (position - self.position) * self.gap_ns
    }

    fn position_at(&self, ns: f64) -> f64 {
        self.position + (ns - self.at_ns) / self.gap_ns
    }
}

#[derive(Clone)]
enum Timing {
    /// With the change of rate that the stream has yet to reach, if there is one.
    Steady(Steady, Option<Steady>),
    Varying(Cursor),
}

#[derive(Clone)]
pub struct Arrivals {
    gaps: Gaps,
    timing: Timing,
    /// Counted in mean gaps and turned into a time on reading, so that rounding does not accumulate.
    position: f64,
    random: Random,
}

impl Arrivals {
    /// `stagger`, from 0 to 1, is how far into its first gap the schedule starts. Schedules with
    /// different ones are even together as well as apart.
    pub fn new(rate: &Curve, gaps: Gaps, stagger: f64, seed: Seed) -> Self {
        let mut random = seed.random(Purpose::Arrivals);
        let position = if gaps == Gaps::Exponential { gaps.draw(&mut random) } else { stagger };
        let timing = match rate.as_constant().filter(|&rate| rate > 0.0) {
            Some(rate) => {
                Timing::Steady(Steady { position: 0.0, at_ns: 0.0, gap_ns: 1e9 / rate }, None)
            }
            None => Timing::Varying(Cursor::new(rate.clone())),
        };
        Self { gaps, timing, position, random }
    }

    /// Draws when each of the next requests is due, in nanoseconds from the start.
    #[inline(never)]
    pub fn fill(&mut self, times: &mut [u64]) {
        vectorised!(for times in times.chunks_mut(BLOCK) {
            self.fill_block(times)
        });
    }

    #[inline(always)]
    fn fill_block(&mut self, times: &mut [u64]) {
        let (mut position, mut random) = (self.position, self.random.clone());
        let positions = &mut [0.0; BLOCK][..times.len()];
        self.gaps.fill(positions, &mut random);
        for gap in &mut *positions {
            (*gap, position) = (position, position + *gap);
        }
        (self.position, self.random) = (position, random);
        match self.timing {
            Timing::Steady(steady, None) if steady.time_of(position) < WHOLE => {
                for (time, &position) in times.iter_mut().zip(&*positions) {
                    *time = (steady.time_of(position) + WHOLE).to_bits() - WHOLE.to_bits();
                }
            }
            _ => {
                for (time, &position) in times.iter_mut().zip(&*positions) {
                    *time = self.timing.time_of(position).min(LATEST_NS).round_ties_even() as u64;
                }
            }
        }
    }

    /// Changes a constant rate from `time` on; requests due before then keep their times. Does
    /// nothing, and says so, while those due before the previous change are still being drawn.
    pub fn change_rate(&mut self, time: u64, rate: f64) -> bool {
        let Timing::Steady(steady, change @ None) = &mut self.timing else { return false };
        let position = steady.position_at(time as f64).max(steady.position);
        *change = Some(Steady { position, at_ns: steady.time_of(position), gap_ns: 1e9 / rate });
        true
    }

    /// More requests than are likely to be due before `time`, unless the gaps vary too widely to say.
    pub fn max_before(&self, time: u64) -> Option<u64> {
        let is_bursty = match self.gaps {
            Gaps::Gamma { shape } => shape < 1.0,
            Gaps::GeneralizedPareto { shape } => shape > 0.0,
            _ => false,
        };
        let count = self.expected_before(time);
        (!is_bursty).then(|| count.saturating_add(4 * count.isqrt() + 1))
    }

    /// About how many requests are due before `time`.
    pub fn expected_before(&self, time: u64) -> u64 {
        let position = match &self.timing {
            Timing::Steady(steady, change) => change.unwrap_or(*steady).position_at(time as f64),
            Timing::Varying(cursor) => cursor.curve().requests_before(time as f64 / 1e9),
        };
        (position - self.position) as u64
    }

    /// Passes over the time that `count` requests take on average.
    pub fn skip(&mut self, count: u64) {
        self.position += count as f64;
    }
}

impl Timing {
    #[inline(never)]
    fn time_of(&mut self, position: f64) -> f64 {
        match self {
            Self::Steady(steady, change) => {
                *steady = change.take_if(|change| position >= change.position).unwrap_or(*steady);
                steady.time_of(position)
            }
            Self::Varying(cursor) => cursor.time_of(position) * 1e9,
        }
    }
}
