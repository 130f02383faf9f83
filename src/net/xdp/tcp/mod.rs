//! TCP on AF_XDP, through smoltcp.

mod acks;
mod connection;
mod device;
#[cfg(any(test, fuzzing))]
mod fakes;
pub(super) mod framer;
#[cfg(fuzzing)]
pub mod fuzzing;
mod recovery;
mod stack;
mod symptoms;
mod syn_retry;
#[cfg(test)]
mod tests;

use std::io;

use super::rings::Rings;
use super::{MAX_SLEEP_NS, Streams, Xdp};
use crate::engine::{Clock, ConnectionError, Network, Receiver, SendError, ShortDatagram};
use crate::net::Backend;
use crate::stats::TcpReport;
pub(super) use stack::{Stack, windows};

/// The XDP back end with TCP besides UDP. A type of its own keeps TCP out of a UDP run's loops.
pub struct WithTcp<R> {
    pub(super) xdp: Xdp<R>,
    pub(super) stack: Stack,
}

impl<R> WithTcp<R> {
    /// Has every connection delay its ACKs as Linux would.
    pub fn delay_acks(&mut self) {
        self.stack.delay_acks();
    }
}

impl<R: Rings> Network for WithTcp<R> {
    #[inline]
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        match self.stack.has(connection) {
            true => self.stack.send(connection, max_len, write),
            false => self.xdp.send(connection, max_len, write),
        }
    }

    #[inline]
    fn short_room(&mut self) -> usize {
        self.xdp.short_room()
    }

    #[inline]
    fn send_short<'a>(&mut self, datagrams: impl ExactSizeIterator<Item = ShortDatagram<'a>>) {
        self.xdp.send_short(datagrams);
    }

    #[inline(never)]
    fn flush(&mut self, now: u64, clock: &impl Clock) {
        self.stack.emit(now, &mut self.xdp.queues[0]);
        self.xdp.flush(now, clock);
    }

    #[inline]
    fn flushed_at(&self, connection: usize) -> u64 {
        self.xdp.flushed_at(connection)
    }

    #[inline]
    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        self.stack.deliver_allowed(clock, receiver)
            | self.xdp.demultiplex(clock, &mut self.stack, receiver)
    }

    fn connect(&mut self, _now: u64, connection: usize) -> Result<(), ConnectionError> {
        self.stack.connect(connection)
    }

    fn allow(&mut self, connection: usize, bytes: usize) {
        self.stack.allow(connection, bytes);
    }

    fn close(&mut self, now: u64, connection: usize, is_orderly: bool) -> usize {
        self.stack.close(now, connection, is_orderly)
    }

    fn is_closing(&self) -> bool {
        self.stack.is_closing()
    }
}

impl<R: Rings> Backend for WithTcp<R> {
    fn wait(&mut self, nanos: u64) {
        let nanos = if self.stack.is_backed_up() { nanos.min(MAX_SLEEP_NS) } else { nanos };
        self.xdp.wait(nanos.min(self.stack.until_next_timer()));
    }

    #[inline]
    fn fault(&mut self) -> Option<String> {
        self.xdp.fault()
    }

    fn handed_off(&self) -> u64 {
        self.xdp.handed_off()
    }

    fn local_drops(&mut self) -> u64 {
        self.xdp.local_drops()
    }

    fn unusable_frames(&self) -> u64 {
        self.xdp.unusable_frames() + self.stack.corrupt_segments
    }

    fn tcp_report(&self) -> TcpReport {
        self.stack.report
    }

    fn last_error(&mut self, connection: usize) -> Option<io::Error> {
        self.xdp.last_error(connection)
    }
}
