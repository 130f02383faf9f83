//! A fixed set of timers, each of which can be moved at any time: a binary heap with an index.

use crate::engine::NEVER;

pub struct Timers {
    /// Each is a time and a timer. All are always there, the idle ones at `NEVER`.
    heap: Vec<(u64, u32)>,
    places: Vec<u32>,
}

impl Timers {
    pub fn new(count: usize) -> Self {
        Self {
            heap: (0..count as u32).map(|timer| (NEVER, timer)).collect(),
            places: (0..count as u32).collect(),
        }
    }

    pub fn earliest(&self) -> u64 {
        self.heap.first().map_or(NEVER, |&(time, _)| time)
    }

    /// A timer that is due, which is idle from now on.
    pub fn take_due(&mut self, now: u64) -> Option<usize> {
        let &(_, timer) = self.heap.first().filter(|&&(time, _)| time <= now)?;
        self.set(timer as usize, NEVER);
        Some(timer as usize)
    }

    pub fn set(&mut self, timer: usize, time: u64) {
        let mut place = self.places[timer] as usize;
        loop {
            let parent = place.checked_sub(1).map(|it| it / 2).filter(|&it| self.heap[it].0 > time);
            let children = (2 * place + 1..self.heap.len()).take(2);
            let child =
                || children.min_by_key(|&it| self.heap[it].0).filter(|&it| self.heap[it].0 < time);
            let Some(next) = parent.or_else(child) else { break };
            self.heap[place] = self.heap[next];
            self.places[self.heap[place].1 as usize] = place as u32;
            // The hole holds the new time, so that the search does not turn back.
            (place, self.heap[next].0) = (next, time);
        }
        self.heap[place] = (time, timer as u32);
        self.places[timer] = place as u32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]
        #[test]
        fn timers_fire_in_order_at_their_latest_time(moves in prop::collection::vec((0..20usize, 0..50u64), 0..100)) {
            let (mut timers, mut times) = (Timers::new(20), [NEVER; 20]);
            for (timer, time) in moves {
                timers.set(timer, time);
                times[timer] = time;
            }
            let fired = Vec::from_iter(std::iter::from_fn(|| timers.take_due(50)).map(|timer| times[timer]));
            prop_assert!(fired.is_sorted());
            prop_assert_eq!(fired.len(), times.iter().filter(|&&time| time < NEVER).count());
        }
    }
}
