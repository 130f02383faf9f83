//! What the XDP back end needs from a queue.

use std::os::fd::RawFd;

/// The most frames that are read at a time.
pub const RECEIVE_BATCH: usize = 64;

/// Room for any headers and a short datagram.
pub type FrameStart = [u8; 192];

pub trait Rings: Send {
    /// Whether [`Self::write`] would find a frame.
    fn has_room(&self) -> bool;

    /// Has `fill` write a frame and return its length. False if every frame is in use.
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool;

    /// How many frames [`Self::write_short`] would take. It stops where the ring wraps.
    fn short_room(&self) -> usize;

    /// As [`Self::write`] for each item. There must be room.
    fn write_short<T>(
        &mut self,
        items: impl ExactSizeIterator<Item = T>,
        fill: impl FnMut(T, &mut FrameStart) -> usize,
    );

    /// Whether any frames are written but not yet sent.
    fn has_unsent(&self) -> bool;

    /// Sends the frames that are written.
    fn transmit(&mut self);

    /// Takes a batch of received frames, and returns whether there are any to read.
    fn poll(&mut self) -> bool;

    /// Shows `take` the batch's frames. The one that it refuses and the rest wait for next time.
    fn read(&mut self, mut take: impl FnMut(&[u8]) -> bool) {
        self.release(self.frames().take_while(|frame| take(frame)).count());
    }

    /// The batch's frames.
    fn frames(&self) -> impl Iterator<Item = &[u8]>;

    /// Gives up the batch's first frames. The rest wait for next time.
    fn release(&mut self, count: usize);

    /// What to wait on for frames.
    fn descriptor(&self) -> Option<RawFd> {
        None
    }

    /// Whether frames are waiting for another call to [`Self::transmit`].
    fn is_backed_up(&mut self) -> bool {
        false
    }

    /// Frames so far that were lost, in either direction.
    fn drops(&self) -> u64 {
        0
    }

    fn fault(&self) -> Option<&'static str> {
        None
    }
}
