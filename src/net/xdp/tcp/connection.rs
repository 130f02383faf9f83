//! One connection: a smoltcp socket in a set of its own, since smoltcp scans a set for every packet.

use smoltcp::iface::{SocketHandle, SocketSet, SocketStorage};
use smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer, State};
use smoltcp::wire::{IpEndpoint, TcpSeqNumber};

use super::acks::{self, DelayedAcks};
use super::device::{Destination, ShortFrame, duration};
use super::recovery::Recovery;
use super::symptoms::Symptoms;
use super::syn_retry::SynRetry;
use crate::engine::{ConnectionError, Receiver, SendError};
use crate::net::xdp::rings::Rings;
use crate::stats::TcpReport;

/// An orderly close that takes longer ends in a reset.
const LINGER_NS: u64 = 1_000_000_000;
/// How far past the end of the last connection on a port the next may begin.
const SEQUENCE_GAP: std::ops::Range<i32> = 1 << 16..1 << 30;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Down,
    Connecting,
    Open,
    /// The engine has been told, and will close it.
    Lost,
    Closing,
}

pub struct Connection {
    set: SocketSet<'static>,
    handle: SocketHandle,
    pub destination: u32,
    port: u16,
    phase: Phase,
    /// Set by the engine, and acted on once the connection is down.
    pub wants_to_connect: bool,
    pub is_dirty: bool,
    pub is_watched: bool,
    /// Whether it is queued for its [`Self::alarm_at`].
    pub has_alarm: bool,
    syn_retry: SynRetry,
    recovery: Recovery,
    symptoms: Symptoms,
    /// Without it, an ACK leaves at the end of the turn.
    pub delayed_acks: Option<DelayedAcks>,
    /// Bytes that have been staged and have never left.
    unsent: usize,
    /// How many more bytes may be delivered.
    pub allowance: usize,
    /// The room that a refused request needs, or zero.
    wanted_room: usize,
    /// The end of all that was ever sent from this port.
    sent_until: Option<TcpSeqNumber>,
    resets_at: u64,
}

impl Connection {
    pub fn new(destination: u32, port: u16, window: usize, send_buffer_len: usize) -> Self {
        let buffer = |len| SocketBuffer::new(vec![0; len]);
        let mut socket = Socket::new(buffer(window), buffer(send_buffer_len));
        socket.set_nagle_enabled(false);
        socket.set_ack_delay(None);
        let mut set = SocketSet::new(vec![SocketStorage::EMPTY]);
        Self {
            handle: set.add(socket),
            set,
            destination,
            port,
            phase: Phase::Down,
            wants_to_connect: false,
            is_dirty: false,
            is_watched: false,
            has_alarm: false,
            recovery: Recovery::default(),
            symptoms: Symptoms::default(),
            delayed_acks: None,
            unsent: 0,
            syn_retry: SynRetry::NEW,
            allowance: usize::MAX,
            wanted_room: 0,
            sent_until: None,
            resets_at: 0,
        }
    }

    #[inline]
    fn socket(&mut self) -> &mut Socket<'static> {
        self.set.get_mut(self.handle)
    }

    pub fn is_closing(&self) -> bool {
        self.phase == Phase::Closing
    }

    /// Whether the passing of time alone may give it something to send.
    #[inline]
    pub fn needs_timer(&mut self) -> bool {
        matches!(self.phase, Phase::Connecting | Phase::Closing) || self.socket().send_queue() > 0
    }

    /// When it next has something to send, if that is sooner than any timeout.
    #[inline]
    pub fn alarm_at(&self, destination: &Destination) -> Option<u64> {
        let ack_due = self.delayed_acks.as_ref().and_then(|it| it.due);
        self.resend_at(destination).into_iter().chain(ack_due).min()
    }

    /// When to send its SYN or its oldest segment again.
    #[inline]
    fn resend_at(&self, destination: &Destination) -> Option<u64> {
        match self.phase {
            Phase::Connecting => self.syn_retry.due(),
            Phase::Open => self.recovery.due(destination.framer.full_segment()),
            _ => None,
        }
    }

    /// `scratch` holds a request that would straddle the end of the circular buffer.
    #[inline]
    pub fn stage(
        &mut self,
        max_len: usize,
        scratch: &mut [u8],
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        let socket = self.socket();
        if room(socket) < max_len {
            self.wanted_room = max_len;
            return Err(SendError::Full);
        }
        let in_place = socket.send(|out| match out.len() >= max_len {
            true => {
                let len = write(out);
                (len, Ok(len))
            }
            false => (0, Err(write)),
        });
        let staged = in_place.and_then(|outcome| {
            outcome.or_else(|write| {
                let len = write(scratch);
                socket.send_slice(&scratch[..len])
            })
        });
        staged.inspect(|len| self.unsent += len).map_err(|_| SendError::Full)
    }

    /// Takes a packet, and tells `receiver` what comes of it. Returns whether `answer` was filled.
    #[inline]
    pub fn take(
        &mut self,
        now: u64,
        index: usize,
        destination: &mut Destination,
        packet: &[u8],
        (answer, report): (&mut ShortFrame, &mut TcpReport),
        receiver: &mut impl Receiver,
    ) -> bool {
        let has_answer = destination.ingress(now, &mut self.set, packet, answer);
        let segment = destination.framer.segment_of(packet);
        if segment.check_len().is_ok() {
            self.recovery.on_received(now, segment.clone());
            if self.symptoms.on_received(segment, destination.framer.full_segment(), report) {
                self.delayed_acks.iter_mut().for_each(|it| it.on_data(now));
            }
        }
        if self.phase == Phase::Connecting {
            match self.socket().state() {
                State::SynSent | State::SynReceived => {}
                State::Closed => self.lose(now, index, ConnectionError::Refused, receiver),
                _ => {
                    self.phase = Phase::Open;
                    let round_trip = self.syn_retry.note_connected(now);
                    report.round_trip = Some(report.round_trip.unwrap_or(u64::MAX).min(round_trip));
                    receiver.on_connected(now, index);
                }
            }
        }
        self.drain(now, index, receiver);
        if self.phase == Phase::Open
            && self.wanted_room > 0
            && self.wanted_room <= room(self.socket())
        {
            self.wanted_room = 0;
            receiver.on_writable(now, index);
        }
        has_answer
    }

    /// The one place where bytes leave the socket, and so where its window opens again.
    #[inline]
    pub fn drain(&mut self, now: u64, index: usize, receiver: &mut impl Receiver) {
        let is_heard = self.phase == Phase::Open;
        let socket: &mut Socket = self.set.get_mut(self.handle);
        while socket.can_recv() && self.allowance > 0 {
            _ = socket.recv(|bytes| {
                let bytes = &bytes[..bytes.len().min(self.allowance)];
                if is_heard {
                    self.allowance -= bytes.len();
                    receiver.on_bytes(now, index, bytes);
                }
                (bytes.len(), ())
            });
        }
        match socket.state() {
            State::CloseWait if is_heard && !socket.can_recv() => {
                self.lose(now, index, ConnectionError::Closed, receiver)
            }
            State::Closed if is_heard => self.lose(now, index, ConnectionError::Reset, receiver),
            _ => {}
        }
    }

    #[cold]
    fn lose(
        &mut self,
        now: u64,
        index: usize,
        error: ConnectionError,
        receiver: &mut impl Receiver,
    ) {
        self.phase = Phase::Lost;
        receiver.on_closed(now, index, error);
    }

    /// Returns how many bytes never left.
    pub fn close(&mut self, now: u64, is_orderly: bool) -> usize {
        (self.wants_to_connect, self.wanted_room, self.allowance) = (false, 0, usize::MAX);
        if !matches!(self.phase, Phase::Down | Phase::Closing) {
            (self.phase, self.resets_at) = (Phase::Closing, now + LINGER_NS);
            if is_orderly && self.unsent == 0 {
                self.socket().close()
            } else {
                self.socket().abort()
            }
        }
        std::mem::take(&mut self.unsent)
    }

    /// Sends all that it may. False if the ring filled up first.
    #[inline]
    pub fn emit(
        &mut self,
        now: u64,
        destination: &mut Destination,
        rings: &mut impl Rings,
        report: &mut TcpReport,
    ) -> bool {
        if self.phase == Phase::Closing && now >= self.resets_at && self.socket().is_open() {
            self.socket().abort();
        }
        if self.phase == Phase::Open && self.resend_at(destination).is_some_and(|due| due <= now) {
            self.fake_duplicate_acks(now, destination);
        }
        loop {
            // smoltcp forgets a fast retransmission that the device refuses, so it is never refused.
            if !rings.has_room() {
                return false;
            }
            let Some(sent) = destination.egress(now, &mut self.set, rings) else { break };
            if let Some(until) = &mut self.sent_until {
                if sent.start < *until && sent.start != sent.end {
                    self.symptoms.on_resent(sent, report);
                }
                self.unsent = self.unsent.saturating_sub(sent.end.max(*until) - *until);
                *until = sent.end.max(*until);
            }
            self.symptoms.on_sent(sent);
            if let Some(delayed_acks) = &mut self.delayed_acks {
                let is_delaying = delayed_acks.on_sent(now, sent.start != sent.end);
                self.socket().set_ack_delay(is_delaying.then(|| duration(acks::DELAY_NS)));
            }
            if sent.start != sent.end {
                self.recovery.on_sent(now, sent.start, sent.end);
            }
            if !sent.is_partial {
                break;
            }
        }
        self.delayed_acks.iter_mut().for_each(|it| _ = it.due.take_if(|due| *due <= now));
        self.phase == Phase::Open || self.move_on(now, destination, rings, report)
    }

    #[cold]
    fn fake_duplicate_acks(&mut self, now: u64, destination: &mut Destination) {
        let ports = (destination.framer.target.port(), self.port);
        for ack in self.recovery.duplicate_acks(now, ports) {
            let (buffer, mut ignored) = (&mut [0; _], ShortFrame::EMPTY);
            let packet = destination.framer.as_if_received(&ack, buffer);
            destination.ingress(now, &mut self.set, packet, &mut ignored);
        }
    }

    /// TIME-WAIT is skipped: [`Self::connect`] keeps old segments out instead.
    #[cold]
    fn move_on(
        &mut self,
        now: u64,
        destination: &mut Destination,
        rings: &mut impl Rings,
        report: &mut TcpReport,
    ) -> bool {
        if self.resend_at(destination).is_some_and(|due| due <= now) {
            if !rings.has_room() {
                return false;
            }
            self.syn_retry.syn.copy_to(rings);
            self.syn_retry.note_repeated(now);
            report.retransmits += 1;
            report.early_syns += 1;
        }
        if self.phase == Phase::Closing && !self.socket().is_open() {
            self.phase = Phase::Down;
        }
        if self.phase == Phase::Down && self.wants_to_connect {
            if !rings.has_room() {
                return false;
            }
            let syn = self.connect(now, destination);
            syn.copy_to(rings);
            self.syn_retry.note_sent(now, syn);
            (self.phase, self.wants_to_connect) = (Phase::Connecting, false);
            self.allowance = usize::MAX;
        }
        true
    }

    /// Returns a SYN whose sequence number lies ahead of the last connection's. A server in
    /// TIME-WAIT takes no other, and whatever it sent earlier then acknowledges too little to be
    /// accepted. smoltcp draws the number, and one draw in four will do.
    fn connect(&mut self, now: u64, destination: &mut Destination) -> ShortFrame {
        let local = IpEndpoint::new(destination.framer.path.source.into(), self.port);
        let mut frame = ShortFrame::EMPTY;
        self.symptoms = Symptoms::default();
        self.delayed_acks.iter_mut().for_each(|it| *it = DelayedAcks::default());
        self.socket().set_ack_delay(None);
        loop {
            let socket = self.socket();
            socket.abort();
            socket.set_congestion_control(CongestionControl::Reno);
            let connected =
                socket.connect(destination.interface.context(), destination.framer.target, local);
            connected.expect("set-up checked both addresses");
            let syn = destination.egress(now, &mut self.set, &mut frame).expect("a SYN is due");
            let is_ahead =
                |old: TcpSeqNumber| SEQUENCE_GAP.contains(&syn.start.0.wrapping_sub(old.0));
            if self.sent_until.is_none_or(is_ahead) {
                (self.sent_until, self.recovery) = (Some(syn.end), Recovery::new(now, syn.end));
                return frame;
            }
        }
    }
}

#[inline]
fn room(socket: &Socket) -> usize {
    socket.send_capacity() - socket.send_queue()
}
