//! Which connections can take another request.
//!
//! A credit is room for one request on one connection. A request takes one, and its completion
//! returns it. The credits of a connection that cannot be used are parked until it can.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Credit {
    pub connection: u32,
    /// Since when its connection has had room.
    pub since: u64,
}

pub struct Credits {
    /// The free ones, from `head` up to `tail`. The longest unused comes first, which spreads
    /// requests evenly over the connections. The length is a power of two.
    ring: Box<[Credit]>,
    head: usize,
    tail: usize,
    /// By connection.
    parked: Vec<u32>,
    in_use: usize,
    /// The most that may be in use. It belongs to the pool, so parked credits take none of it.
    limit: usize,
    /// When the limit last stopped being reached. No credit could have been used before then.
    pub below_limit_since: u64,
}

impl Credits {
    pub fn new(connections: usize, depth: usize, limit: usize) -> Self {
        let turns = (0..depth).flat_map(|_| 0..connections as u32);
        let mut ring = Vec::from_iter(turns.map(|connection| Credit { connection, since: 0 }));
        let tail = ring.len();
        ring.resize(tail.next_power_of_two(), Credit::default());
        // A limit that the connections themselves impose says nothing of when a credit came back.
        let limit = if limit < connections * depth { limit } else { usize::MAX };
        Self {
            ring: ring.into(),
            head: 0,
            tail,
            parked: vec![0; connections],
            in_use: 0,
            limit,
            below_limit_since: 0,
        }
    }

    /// The credit that is next in turn.
    #[inline(always)]
    pub fn peek(&self) -> Option<Credit> {
        (self.head != self.tail && self.in_use < self.limit)
            .then(|| self.ring[self.head & (self.ring.len() - 1)])
    }

    /// The credits that are next in turn, as far as the ring's end.
    #[inline(always)]
    pub fn peek_many(&self) -> &[Credit] {
        let next = &self.ring[self.head & (self.ring.len() - 1)..];
        &next[..next.len().min(self.tail - self.head).min(self.limit - self.in_use)]
    }

    /// Uses the next credits.
    #[inline(always)]
    pub fn take(&mut self, count: usize) {
        (self.head, self.in_use) = (self.head + count, self.in_use + count);
    }

    #[inline(always)]
    pub fn give_back(&mut self, connections: impl ExactSizeIterator<Item = u32>, now: u64) {
        if self.in_use == self.limit {
            self.below_limit_since = now;
        }
        self.in_use -= connections.len();
        self.append(connections, now);
    }

    #[inline(always)]
    fn append(&mut self, connections: impl Iterator<Item = u32>, now: u64) {
        let (ring, mut tail) = (&mut self.ring[..], self.tail);
        for connection in connections {
            ring[tail & (ring.len() - 1)] = Credit { connection, since: now };
            tail += 1;
        }
        self.tail = tail;
    }

    /// Sets the next credit aside.
    #[cold]
    pub fn park(&mut self) {
        let credit = self.peek().expect("there is a next credit");
        self.parked[credit.connection as usize] += 1;
        self.head += 1;
    }

    #[inline]
    pub fn unpark(&mut self, connection: u32, now: u64) {
        let count = std::mem::take(&mut self.parked[connection as usize]);
        self.append((0..count).map(|_| connection), now);
    }

    pub fn in_use(&self) -> usize {
        self.in_use
    }

    pub fn are_all_parked(&self) -> bool {
        self.head == self.tail && self.in_use == 0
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
                    _ => (credits.take(1), used.push(connection)).1,
                }
            }
            assert_eq!(credits.in_use(), 2);
            credits.give_back(std::iter::once(used[used.len() - 2]), now);
            assert_eq!(credits.below_limit_since, now, "the limit held every credit back");
        }
        assert!(used.chunks(2).all(|pair| pair.starts_with(&[1]) && !pair.contains(&0)));
        credits.unpark(0, 21);
        assert_eq!(credits.tail - credits.head + credits.in_use(), 12);
    }
}
