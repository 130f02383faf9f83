//! Which connections can take another request.

/// Room for one request on a connection.
#[derive(Clone, Copy, Default)]
pub struct Room {
    pub connection: u32,
    pub since: u64,
}

/// A queue, longest unused first, which spreads requests evenly over the connections. It does
/// half the work of a `VecDeque`, because its size is a power of two and it never grows.
pub struct Rooms {
    ring: Box<[Room]>,
    head: usize,
    tail: usize,
}

impl Rooms {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { ring: vec![Room::default(); capacity.next_power_of_two()].into(), head: 0, tail: 0 }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.tail - self.head
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head == self.tail
    }

    #[inline(always)]
    pub fn push(&mut self, room: Room) {
        debug_assert!(self.len() < self.ring.len());
        self.ring[self.tail & (self.ring.len() - 1)] = room;
        self.tail += 1;
    }

    /// The first rooms: at least one if there is any.
    #[inline]
    pub fn front(&self) -> &[Room] {
        let to_end = &self.ring[self.head & (self.ring.len() - 1)..];
        &to_end[..to_end.len().min(self.len())]
    }

    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.head += count;
    }
}
