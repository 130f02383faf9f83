//! Passing received frames to their connections, by their local port.

use arrayvec::ArrayVec;

use super::frame::{Packet, Template, plain_datagram};
use super::handover::Outgoing;
use super::ports::PortMap;
use super::rings::{RECEIVE_BATCH, Rings};
use crate::cpu::vectorised;
use crate::engine::{Datagram, Receiver};

type Datagrams<'a> = ArrayVec<Datagram<'a>, RECEIVE_BATCH>;

/// The connections whose frames are not datagrams.
pub trait Streams {
    const ARE_NONE: bool = false;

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
    const ARE_NONE: bool = true;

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
    /// Checks the batch's frames, and then passes its datagrams on together.
    #[inline(never)]
    pub fn read(&mut self, queue: &mut impl Rings, now: u64, receiver: &mut impl Receiver) {
        let (mut datagrams, owners, worker) = (Datagrams::new(), self.ports.owners(), self.worker);
        let count = vectorised!({
            let (owners, worker, mut count) = (owners, worker, 0);
            for frame in queue.frames() {
                if S::ARE_NONE
                    && let Some((port, payload)) = plain_datagram(frame)
                    && let owner = owners[usize::from(port)]
                    && owner.worker == worker
                {
                    datagrams.push(Datagram { connection: owner.connection.into(), payload });
                } else if !self.route(now, frame, &mut datagrams, receiver) {
                    break;
                }
                count += 1;
            }
            count
        });
        receiver.on_datagrams(now, &datagrams);
        drop(datagrams);
        queue.release(count);
    }

    /// As [`Self::read`], for a frame that another worker has handed over.
    pub fn take(&mut self, now: u64, frame: &[u8], receiver: &mut impl Receiver) -> bool {
        let mut datagrams = Datagrams::new();
        let is_taken = self.route(now, frame, &mut datagrams, receiver);
        receiver.on_datagrams(now, &datagrams);
        is_taken
    }

    /// Adds a datagram to the list, and passes any other frame on at once. False if the worker or
    /// the stream that the frame is for has no room for it yet.
    #[inline(never)]
    fn route<'a>(
        &mut self,
        now: u64,
        frame: &'a [u8],
        datagrams: &mut Datagrams<'a>,
        receiver: &mut impl Receiver,
    ) -> bool {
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
        datagrams.push(Datagram { connection, payload: payload.unwrap_or_default() });
        true
    }

    #[cold]
    fn discard(&mut self) -> bool {
        *self.unusable_frames += 1;
        true
    }
}
