//! Which connections can take another request.
//!
//! A credit is room for one request on one connection. A request takes one, and its completion
//! returns it. The credits of a connection that cannot be used are parked until it can.

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Credit {
    pub connection: u32,
    /// Since when it could have been used.
    pub since: u64,
}

pub struct Credits {
    /// Longest unused first, which spreads requests evenly over the connections.
    free: VecDeque<Credit>,
    /// By connection.
    parked: Vec<u32>,
    in_use: usize,
    /// The most that may be in use. It belongs to the pool, so parked credits take none of it.
    limit: usize,
    /// When the limit last stopped being reached.
    below_limit_since: u64,
}

impl Credits {
    pub fn new(connections: usize, depth: usize, limit: usize) -> Self {
        let turns = (0..depth).flat_map(|_| 0..connections as u32);
        let free = turns.map(|connection| Credit { connection, since: 0 }).collect();
        // A limit that the connections themselves impose says nothing of when a credit came back.
        let limit = if limit < connections * depth { limit } else { usize::MAX };
        Self { free, parked: vec![0; connections], in_use: 0, limit, below_limit_since: 0 }
    }

    /// The credit that is next in turn.
    #[inline(always)]
    pub fn peek(&self) -> Option<Credit> {
        let credit = self.free.front().filter(|_| self.in_use < self.limit)?;
        Some(Credit { since: credit.since.max(self.below_limit_since), ..*credit })
    }

    /// Uses the next credit.
    #[inline(always)]
    pub fn take(&mut self) {
        self.free.pop_front();
        self.in_use += 1;
    }

    #[inline(always)]
    pub fn give_back(&mut self, connection: u32, now: u64) {
        if self.in_use == self.limit {
            self.below_limit_since = now;
        }
        self.in_use -= 1;
        self.free.push_back(Credit { connection, since: now });
    }

    /// Sets the next credit aside.
    #[cold]
    pub fn park(&mut self) {
        let credit = self.free.pop_front().expect("there is a next credit");
        self.parked[credit.connection as usize] += 1;
    }

    #[inline]
    pub fn unpark(&mut self, connection: u32, now: u64) {
        for _ in 0..std::mem::take(&mut self.parked[connection as usize]) {
            self.free.push_back(Credit { connection, since: now });
        }
    }

    pub fn in_use(&self) -> usize {
        self.in_use
    }

    pub fn are_all_parked(&self) -> bool {
        self.free.is_empty() && self.in_use == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parked_credits_take_none_of_the_limit() {
        let mut credits = Credits::new(3, 4, 2);
        let mut used = Vec::new();
        for now in 1..=20 {
            while let Some(Credit { connection, .. }) = credits.peek() {
                match connection {
                    0 => credits.park(),
                    _ => (credits.take(), used.push(connection)).1,
                }
            }
            assert_eq!(credits.in_use(), 2);
            credits.give_back(used[used.len() - 2], now);
            assert_eq!(credits.peek().unwrap().since, now, "the limit held every credit back");
        }
        assert!(used.chunks(2).all(|pair| pair.starts_with(&[1]) && !pair.contains(&0)));
        credits.unpark(0, 21);
        assert_eq!(credits.free.len() + credits.in_use(), 12);
    }
}
