//! The back end that bypasses the kernel with AF_XDP.

mod checksum;
mod choices;
mod demux;
mod frame;
mod handover;
mod ports;
pub mod reflector;
mod rings;
mod setup;
mod steering;
pub mod tcp;
mod wait;
mod xsk;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::Backend;
use super::socket::Sockets;
use super::syscalls::{poll, readable};
use crate::cpu::vectorised;
use crate::engine::{Clock, ConnectionError, Network, Receiver, SendError, ShortDatagram};
pub use choices::{BusyPoll, Steering, Unavailable, XdpMode};
use demux::{Demux, NoStreams, Streams};
use frame::Template;
use handover::{Incoming, Outgoing};
use ports::PortMap;
use rings::Rings;
pub use setup::{Answers, Attachment, Networks, Sample, Setup, open};
pub use wait::{InterruptCheck, Interrupted};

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

    #[inline(always)]
    fn short_room(&mut self) -> usize {
        self.queues[0].short_room()
    }

    #[inline(never)]
    fn send_short<'a>(&mut self, datagrams: impl ExactSizeIterator<Item = ShortDatagram<'a>>) {
        let (templates, queue) = (&self.templates[..], &mut self.queues[0]);
        vectorised!(queue.write_short(
            datagrams,
            #[inline(always)]
            |datagram, frame| { templates[datagram.connection].stamp_short(frame, datagram) }
        ));
    }

    #[inline]
    fn flush(&mut self, _now: u64, clock: &impl Clock) {
        if self.queues[0].has_unsent() {
            self.flushed_at = clock.now();
        }
        self.queues[0].transmit();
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

    fn close(&mut self, _now: u64, _connection: usize, _is_orderly: bool) -> usize {
        unreachable!("a run with streams has `WithTcp`")
    }
}

impl<R: Rings> Backend for Xdp<R> {
    fn wait(&mut self, nanos: u64) {
        let must_look = self.incoming.is_connected() || self.queues[0].is_backed_up();
        let nanos = if must_look { nanos.min(MAX_SLEEP_NS) } else { nanos };
        poll(&mut self.wait_list, Duration::from_nanos(nanos));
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
