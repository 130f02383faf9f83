//! Which worker reads which queue, and which queue a port's replies reach.

#[derive(Clone, Copy, Debug)]
pub struct QueueLayout {
    pub workers: u32,
    pub queues: u32,
}

impl QueueLayout {
    /// Worker `i` of `n` has queue `i` for its own, and also reads `i + n`, `i + 2n` and so on.
    pub fn reader_of(self, queue: u32) -> u32 {
        queue % self.workers
    }
}

/// A connection's port, and the queue that its replies reach if they are steered.
#[derive(Clone, Copy, Debug)]
pub struct SteeredPort {
    pub port: u16,
    pub queue: u32,
}
