//! The back end that bypasses the kernel with AF_XDP.

mod checksum;
mod choices;
mod frame;
mod handover;
mod ports;
pub mod reflector;
mod rings;
mod setup;
mod steering;
pub mod tcp;
mod watch;
mod xsk;

use std::io;
use std::sync::Arc;

use super::socket::Sockets;
use super::{Backend, readable, wait_readable};
use crate::engine::{Clock, ConnectionError, Network, Receiver, SendError};
pub use choices::{BusyPoll, Steering, Unavailable, XdpMode};
use frame::{Packet, Template};
use handover::{Incoming, Outgoing};
use ports::PortMap;
use rings::Rings;
pub use setup::{Answers, Attachment, Networks, Sample, Setup, open};
pub use watch::{InterruptCheck, Interrupted};

/// Nothing wakes a worker for a handed-over frame or for room to send, so it looks this often.
const MAX_SLEEP_NS: u64 = 100_000;
/// A queue that no reply should reach is looked at once in so many turns.
const QUIET_TURNS: u32 = 256;

/// One worker's queues and connections.
pub struct Xdp<R> {
    worker: u16,
    /// Requests leave by the first.
    queues: Vec<R>,
    /// How many of the queues replies reach. The rest are quiet.
    active: usize,
    turn: u32,
    templates: Vec<Template>,
    ports: Arc<PortMap>,
    outgoing: Outgoing,
    incoming: Incoming,
    /// The sockets that hold the ports.
    kernel: Option<Sockets>,
    /// Whether replies can be too long for the path, so that the kernel must join their fragments.
    expects_fragments: bool,
    wait_list: Vec<libc::pollfd>,
    unusable_frames: u64,
    flushed_at: u64,
}

impl<R: Rings> Xdp<R> {
    fn new(
        worker: usize,
        queues: Vec<R>,
        templates: Vec<Template>,
        ports: Arc<PortMap>,
        (outgoing, incoming): (Outgoing, Incoming),
    ) -> Self {
        Self {
            worker: worker as u16,
            wait_list: queues.iter().filter_map(R::descriptor).map(readable).collect(),
            active: queues.len(),
            turn: 0,
            queues,
            templates,
            ports,
            outgoing,
            incoming,
            kernel: None,
            expects_fragments: false,
            unusable_frames: 0,
            flushed_at: 0,
        }
    }

    fn with_kernel(mut self, sockets: Sockets, expects_fragments: bool) -> Self {
        self.wait_list.extend(expects_fragments.then(|| readable(sockets.descriptor())));
        Self { kernel: Some(sockets), expects_fragments, ..self }
    }

    /// Passes a batch of what has arrived to its connections, and returns whether there was any.
    #[inline]
    fn demultiplex(
        &mut self,
        clock: &impl Clock,
        streams: &mut impl Streams,
        receiver: &mut impl Receiver,
    ) -> bool {
        self.turn = self.turn.wrapping_add(1);
        if self.turn.is_multiple_of(QUIET_TURNS) {
            self.wake_quiet_queues();
        }
        let Self { worker, templates, ports, outgoing, unusable_frames, .. } = self;
        let mut demux =
            Demux { worker: *worker, templates, ports, outgoing, streams, unusable_frames };
        let mut any = self.incoming.read(clock, |now, frame| demux.take(now, frame, receiver));
        for queue in &mut self.queues[..self.active] {
            if queue.poll() {
                demux.read(queue, clock.now(), receiver);
                any = true;
            }
        }
        if self.expects_fragments
            && let Some(kernel) = &mut self.kernel
        {
            any |= kernel.receive(clock, receiver);
        }
        any
    }

    #[inline(always)]
    fn finish_and_transmit(&mut self, clock: &impl Clock, finish: impl FnMut(&mut [u8])) {
        if self.queues[0].finish(finish) {
            self.flushed_at = clock.now();
        }
        self.queues[0].transmit();
    }

    /// A quiet queue that has a reply after all is active from then on.
    #[cold]
    fn wake_quiet_queues(&mut self) {
        for at in self.active..self.queues.len() {
            if self.queues[at].poll() {
                self.queues.swap(self.active, at);
                self.active += 1;
            }
        }
    }
}

/// The connections whose frames are not datagrams.
trait Streams {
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

struct NoStreams;

impl Streams for NoStreams {
    #[inline(always)]
    fn has(&self, _connection: usize) -> bool {
        false
    }

    fn take(&mut self, _: u64, _: usize, _: &[u8], _: Packet, _: &mut impl Receiver) -> bool {
        unreachable!("no connection is a stream")
    }
}

/// Passes received frames to their connections.
struct Demux<'a, S> {
    worker: u16,
    templates: &'a [Template],
    ports: &'a PortMap,
    outgoing: &'a mut Outgoing,
    streams: &'a mut S,
    unusable_frames: &'a mut u64,
}

impl<S: Streams> Demux<'_, S> {
    #[inline(never)]
    fn read(&mut self, queue: &mut impl Rings, now: u64, receiver: &mut impl Receiver) {
        queue.read(
            #[inline(always)]
            |frame| self.take(now, frame, receiver),
        );
    }

    /// False if the worker or the stream that the frame is for has no room for it yet.
    #[inline(always)]
    fn take(&mut self, now: u64, frame: &[u8], receiver: &mut impl Receiver) -> bool {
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

impl<R: Rings> Network for Xdp<R> {
    #[inline(always)]
    fn send(
        &mut self,
        connection: usize,
        _max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        let mut sent = Err(SendError::Busy);
        self.queues[0].write(
            #[inline(always)]
            |frame| {
                let (frame_len, payload_len) = self.templates[connection].stamp(frame, write);
                sent = Ok(payload_len);
                frame_len
            },
        );
        sent
    }

    #[inline(never)]
    #[expect(clippy::redundant_closure, reason = "only a closure can be told to inline")]
    fn flush(&mut self, _now: u64, clock: &impl Clock) {
        self.finish_and_transmit(
            clock,
            #[inline(always)]
            |frame| frame::finish(frame),
        );
    }

    #[inline(always)]
    fn flushed_at(&self, _connection: usize) -> u64 {
        self.flushed_at
    }

    #[inline]
    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        self.demultiplex(clock, &mut NoStreams, receiver)
    }

    fn connect(&mut self, _now: u64, _connection: usize) -> Result<(), ConnectionError> {
        unreachable!("a run with streams has `WithTcp`")
    }

    fn allow(&mut self, _connection: usize, _bytes: usize) {}

    fn close(&mut self, _now: u64, _connection: usize, _is_orderly: bool) {
        unreachable!("a run with streams has `WithTcp`")
    }
}

impl<R: Rings> Backend for Xdp<R> {
    fn wait(&mut self, nanos: u64) {
        let must_look = self.incoming.is_connected() || self.queues[0].is_backed_up();
        wait_readable(&mut self.wait_list, if must_look { nanos.min(MAX_SLEEP_NS) } else { nanos });
        self.wake_quiet_queues();
    }

    #[inline]
    fn fault(&mut self) -> Option<String> {
        self.queues[0].fault().map(String::from)
    }

    fn handed_off(&self) -> u64 {
        self.incoming.received
    }

    fn local_drops(&mut self) -> u64 {
        let in_rings: u64 = self.queues.iter().map(R::drops).sum();
        in_rings + self.kernel.as_mut().map_or(0, Sockets::local_drops)
    }

    fn unusable_frames(&self) -> u64 {
        self.unusable_frames
    }

    fn last_error(&mut self, connection: usize) -> Option<io::Error> {
        self.kernel.as_mut()?.last_error(connection)
    }
}
