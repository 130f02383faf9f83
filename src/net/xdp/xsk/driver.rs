//! The far side of the rings: the kernel, or a stand-in for it.

use std::io;
use std::os::fd::RawFd;

/// The system calls that make the far side of the rings work. None of them blocks.
pub trait Driver: Send {
    /// `sendto`. It wakes the transmitter, or under busy polling runs the queue's receive loop.
    fn send(&mut self) -> nix::Result<()>;

    /// `recvfrom`. It wakes the receiver, or under busy polling runs the queue's receive loop.
    fn receive(&mut self);

    /// `poll`. It wakes the transmitter even under busy polling.
    fn wake(&mut self);

    fn set_busy_poll(&mut self, is_on: bool) -> io::Result<()>;

    /// What to wait on for frames.
    fn descriptor(&self) -> Option<RawFd> {
        None
    }

    /// Frames so far that the kernel has dropped, in either direction.
    fn drops(&self) -> u64 {
        0
    }
}
