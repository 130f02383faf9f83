//! Which key comes next.

use std::sync::Arc;

use rand::{Rng, RngCore};
use rand_distr::Exp1;

use super::inverse::Inverse;
use super::ycsb_zipf::YcsbZipf;
use super::zipf::Zipf;
use crate::cpu::vectorised;
use crate::workload::seed::{Purpose, Random, below, quantile};
use crate::workload::{KeySpec, Popularity, Seed, Share};

#[derive(Clone)]
enum Order {
    InTurn {
        next: u64,
        step: u64,
    },
    Listed {
        positions: Arc<[u64]>,
        next: usize,
    },
    Uniform,
    Zipf(Arc<Zipf>),
    Ycsb(YcsbZipf),
    Inverted(Arc<Inverse>),
    /// A random walk over the quantiles. It is reflected at both ends, so it stays uniform.
    Walk {
        inverse: Arc<Inverse>,
        at: f64,
        scale: f64,
    },
}

/// Draws positions in `0..count`.
#[derive(Clone)]
pub struct KeyStream {
    order: Order,
    count: u64,
    is_scattered: bool,
    /// In keys for each of this stream's draws.
    drift: f64,
    drawn: u64,
    random: Random,
}

impl KeyStream {
    pub fn new(spec: &KeySpec, share: Share, seed: Seed) -> Self {
        let (count, mut random) = (spec.count, seed.random(Purpose::Keys));
        let order = match (&spec.popularity, spec.walk) {
            (Popularity::Sequential, _) => {
                Order::InTurn { next: share.index % count, step: share.of % count }
            }
            (Popularity::YcsbZipf, _) => Order::Ycsb(YcsbZipf::new()),
            (_, Some(scale)) => {
                Order::Walk { inverse: Inverse::new(spec).into(), at: random.random(), scale }
            }
            (Popularity::Uniform, _) => Order::Uniform,
            (Popularity::Zipf { exponent } | Popularity::Latest { exponent }, _) => {
                Order::Zipf(Zipf::new(count, *exponent).into())
            }
            _ => Order::Inverted(Inverse::new(spec).into()),
        };
        let drift = spec.drift * share.of as f64;
        Self { order, count, is_scattered: spec.is_scattered, drift, drawn: 0, random }
    }

    /// Leads up to where another stream begins, instead of passing over the same keys first. With
    /// no count of its draws, a sequence begins halfway.
    pub fn lead_in(&mut self, draws: Option<u64>) {
        self.drift = 0.0;
        if let Order::InTurn { next, step } = &mut self.order {
            let count = u128::from(self.count);
            let back = draws.map_or(count / 2, |it| u128::from(it) * u128::from(*step) % count);
            *next = ((u128::from(*next) + count - back) % count) as u64;
        }
    }

    pub fn use_list(&mut self, positions: Arc<[u64]>) {
        self.order = Order::Listed { positions, next: 0 };
    }

    #[inline(never)]
    pub fn fill(&mut self, keys: &mut [u64]) {
        // A copy stays in registers.
        let (count, mut random) = (self.count, self.random.clone());
        match &mut self.order {
            Order::InTurn { next, step } => keys.fill_with(|| {
                let following = wrapping_step(*next, *step, count);
                std::mem::replace(next, following)
            }),
            Order::Listed { positions, next } => keys.fill_with(|| {
                *next += 1;
                positions[(*next - 1) % positions.len()]
            }),
            Order::Uniform => {
                keys.iter_mut().for_each(|key| *key = below(random.next_u64(), count))
            }
            Order::Zipf(zipf) => {
                let zipf: &Zipf = zipf;
                random = vectorised!({
                    let mut random = random.clone();
                    for key in &mut *keys {
                        *key = zipf.draw(&mut random);
                    }
                    random
                });
            }
            Order::Ycsb(zipf) => keys.fill_with(|| zipf.draw(&mut random, count)),
            Order::Inverted(inverse) => {
                keys.iter_mut()
                    .for_each(|key| *key = inverse.position_at(quantile(random.next_u64()), count));
            }
            Order::Walk { inverse, at, scale } => keys.iter_mut().for_each(|key| {
                let step = *scale * random.sample::<f64, _>(Exp1);
                let unfolded =
                    (if random.random() { *at + step } else { *at - step }).rem_euclid(2.0);
                *at = unfolded.min(2.0 - unfolded);
                *key = inverse.position_at(at.clamp(f64::EPSILON, 1.0 - f64::EPSILON), count);
            }),
        }
        self.random = random;
        if self.drift > 0.0 {
            for (key, drawn) in keys.iter_mut().zip(self.drawn..) {
                *key = wrapping_step(*key, (drawn as f64 * self.drift) as u64 % count, count);
            }
            self.drawn += keys.len() as u64;
        }
        if self.is_scattered {
            keys.iter_mut().for_each(|key| *key = scatter(*key, count));
        }
    }
}

#[inline]
fn wrapping_step(key: u64, step: u64, count: u64) -> u64 {
    if step < count - key { key + step } else { step - (count - key) }
}

/// A fixed bijection of `0..count`. Each step is one on the next power of two, and a result that
/// is too large goes round again.
pub fn scatter(mut position: u64, count: u64) -> u64 {
    let bits = (count - 1).max(1).ilog2() + 1;
    let mask = u64::MAX >> (64 - bits);
    loop {
        for odd in [0x9e37_79b9_7f4a_7c15, 0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb] {
            position = position.wrapping_add(1).wrapping_mul(odd) & mask;
            position ^= position >> bits.div_ceil(2);
        }
        if position < count {
            return position;
        }
    }
}
