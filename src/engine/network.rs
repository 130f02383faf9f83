//! What the engine asks of a back end.

/// Nanoseconds since an origin that all workers share.
pub trait Clock {
    /// Whether it stands still while the worker computes.
    const IS_VIRTUAL: bool = false;

    fn now(&self) -> u64;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The back end has no room until it has flushed.
    Busy,
}

pub trait Network {
    /// Queues the message that `write` puts in a buffer of at least `max_len` bytes, and returns
    /// its length.
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, Refusal>;

    /// Pushes out what is queued. Called every turn.
    fn flush(&mut self, now: u64);

    /// Delivers a batch of what has arrived, and returns whether there was any. The clock is read
    /// after the batch is taken, so that no reply is timed before its arrival.
    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool;
}

pub trait Receiver {
    fn on_datagram(&mut self, now: u64, connection: usize, datagram: &[u8]);
}
