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
    /// So many more connections wait behind the tail, and each moves up when a room is pushed.
    spare: usize,
}

impl Rooms {
    /// A room for each of `connections`, of which at most `usable` are in the queue or in use.
    pub fn new(connections: &[u32], usable: usize) -> Self {
        let mut ring =
            Vec::from_iter(connections.iter().map(|&it| Room { connection: it, since: 0 }));
        ring.resize(connections.len().next_power_of_two(), Room::default());
        let tail = usable.min(connections.len());
        Self { ring: ring.into(), head: 0, tail, spare: connections.len() - tail }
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
        debug_assert!(self.len() + self.spare < self.ring.len());
        let mask = self.ring.len() - 1;
        self.ring[self.tail & mask].since = room.since;
        self.ring[(self.tail + self.spare) & mask].connection = room.connection;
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
