//! What the XDP back end needs from a queue.

use std::os::fd::RawFd;

/// The most frames that are read at a time.
pub const RECEIVE_BATCH: usize = 64;

pub trait Rings: Send {
    /// Whether [`Self::write`] would find a frame.
    fn has_room(&self) -> bool;

    /// Has `fill` write a frame and return its length. False if every frame is in use.
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool;

    /// Shows `finish` each frame that is written but not yet sent, and returns whether there are any.
    fn finish(&mut self, finish: impl FnMut(&mut [u8])) -> bool;

    /// Sends the frames that are written.
    fn transmit(&mut self);

    /// Takes a batch of received frames, and returns whether there are any to read.
    fn poll(&mut self) -> bool;

    /// Shows `take` the batch's frames. The one that it refuses and the rest wait for next time.
    fn read(&mut self, take: impl FnMut(&[u8]) -> bool);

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
