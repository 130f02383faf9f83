//! Passing received frames to their connections, by their local port.

use super::frame::{Packet, Template};
use super::handover::Outgoing;
use super::ports::PortMap;
use super::rings::Rings;
use crate::engine::Receiver;

/// The connections whose frames are not datagrams.
pub trait Streams {
    fn has(&self, connection: usize) -> bool;

    /// False if the frame must wait.
    fn take(
        &mut self,
        now: u64,
        connection: usize,
        frame: &[u8],
        packet: Packet,
        receiver: &mut impl Receiver,
    ) -> bool;
}

pub struct NoStreams;

impl Streams for NoStreams {
    #[inline(always)]
    fn has(&self, _connection: usize) -> bool {
        false
    }

    fn take(&mut self, _: u64, _: usize, _: &[u8], _: Packet, _: &mut impl Receiver) -> bool {
        unreachable!("no connection is a stream")
    }
}

pub struct Demux<'a, S> {
    pub worker: u16,
    pub templates: &'a [Template],
    pub ports: &'a PortMap,
    pub outgoing: &'a mut Outgoing,
    pub streams: &'a mut S,
    pub unusable_frames: &'a mut u64,
}

impl<S: Streams> Demux<'_, S> {
    #[inline(never)]
    pub fn read(&mut self, queue: &mut impl Rings, now: u64, receiver: &mut impl Receiver) {
        queue.read(
            #[inline(always)]
            |frame| self.take(now, frame, receiver),
        );
    }

    /// False if the worker or the stream that the frame is for has no room for it yet.
    #[inline(always)]
    pub fn take(&mut self, now: u64, frame: &[u8], receiver: &mut impl Receiver) -> bool {
        let Some(packet) = Packet::locate(frame) else { return self.discard() };
        let Some(owner) = self.ports.owner(packet.destination_port) else { return self.discard() };
        if owner.worker != self.worker {
            return self.outgoing.pass(owner.worker.into(), frame);
        }
        let connection = usize::from(owner.connection);
        if self.streams.has(connection) {
            return self.streams.take(now, connection, frame, packet, receiver);
        }
        // A corrupt datagram is passed on empty, to be counted as a stray.
        let payload = self.templates[connection].payload(packet.segment(frame));
        receiver.on_datagram(now, connection, payload.unwrap_or_default());
        true
    }

    #[cold]
    fn discard(&mut self) -> bool {
        *self.unusable_frames += 1;
        true
    }
}
