//! Which key comes next.

use rand::RngCore;

use super::seed::{Purpose, Random, below};
use super::zipf::Zipf;
use super::{KeySpec, Popularity, Seed, Share};

enum Order {
    InTurn { next: u64, step: u64 },
    Listed { keys: Vec<u64>, next: usize },
    Uniform,
    Zipf(Zipf),
}

/// Draws positions in `0..count`.
pub struct KeyStream {
    order: Order,
    count: u64,
    random: Random,
}

impl KeyStream {
    pub fn new(spec: &KeySpec, share: Share, seed: Seed) -> Self {
        let count = spec.count;
        let order = match spec.popularity {
            Popularity::Sequential => {
                Order::InTurn { next: share.index % count, step: share.of % count }
            }
            Popularity::Uniform => Order::Uniform,
            Popularity::Zipf { exponent } => Order::Zipf(Zipf::new(count, exponent)),
        };
        Self { order, count, random: seed.random(Purpose::Keys) }
    }

    pub fn use_list(&mut self, keys: Vec<u64>) {
        self.order = Order::Listed { keys, next: 0 };
    }

    #[inline]
    pub fn draw(&mut self) -> u64 {
        match &mut self.order {
            Order::InTurn { next, step } => {
                let following = wrapping_step(*next, *step, self.count);
                std::mem::replace(next, following)
            }
            Order::Listed { keys, next } => {
                *next += 1;
                keys[(*next - 1) % keys.len()]
            }
            Order::Uniform => below(self.random.next_u64(), self.count),
            Order::Zipf(zipf) => zipf.draw(&mut self.random),
        }
    }

    #[inline]
    pub fn after(&self, key: u64) -> u64 {
        wrapping_step(key, 1, self.count)
    }
}

#[inline]
fn wrapping_step(key: u64, step: u64, count: u64) -> u64 {
    if step < count - key { key + step } else { step - (count - key) }
}
