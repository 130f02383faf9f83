//! One worker's TCP connections. Only those that something happened to are ever looked at.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::connection::Connection;
use super::device::{Destination, ShortFrame};
use super::framer::Framer;
use crate::engine::{Clock, ConnectionError, Receiver, SendError};
use crate::net::xdp::Streams;
use crate::net::xdp::frame::Packet;
use crate::net::xdp::rings::Rings;
use crate::net::{Endpoint, EndpointConfig, LateAddress, MIN_WINDOW, THROTTLED_WINDOW};
use crate::nic::Path;
use crate::stats::TcpReport;

/// A worker's receive windows add up to this, as far as `WINDOW` lets them.
const ALL_WINDOWS: usize = 4 << 20;
const WINDOW: std::ops::RangeInclusive<usize> = MIN_WINDOW..=2 << 20;
/// A connection with a timer running is polled this often. One period for all keeps them in order.
const TICK_NS: u64 = 50_000_000;
/// A connection has one alarm at a time, and its time can move closer. So none is set further off.
const MAX_ALARM_NS: u64 = 2_000_000;
const TICKS_PER_TURN: usize = 64;
const MAX_ANSWERS: usize = 1024;

/// The receive window of each of a worker's TCP connections, and how many there are.
pub fn windows(configs: &[EndpointConfig]) -> (usize, usize) {
    let tcp = configs.iter().filter(|config| matches!(config.endpoint, Endpoint::Tcp(_)));
    let count: usize = tcp.map(|config| config.connections).sum();
    ((ALL_WINDOWS / count.max(1)).clamp(*WINDOW.start(), *WINDOW.end()), count)
}

pub struct Stack {
    destinations: Vec<Destination>,
    /// By destination, until it has been given that address.
    late_addresses: Vec<Option<LateAddress>>,
    /// By the engine's numbers, so a UDP connection leaves a gap.
    connections: Vec<Option<Connection>>,
    /// Those that may have something to send.
    dirty: VecDeque<u32>,
    /// Those that may deliver more than when they last received something.
    allowed: Vec<u32>,
    /// Those with a timer, and when to poll each.
    watched: VecDeque<(u64, u32)>,
    /// Those that may have to send something sooner than that, and when.
    alarms: BinaryHeap<Reverse<(u64, u32)>>,
    /// Segments that smoltcp answers with at once, while the rings are being read.
    answers: VecDeque<ShortFrame>,
    answer: ShortFrame,
    scratch: Box<[u8]>,
    last_flush: u64,
    closing: usize,
    pub report: TcpReport,
    pub corrupt_segments: u64,
}

impl Stack {
    /// `ports` has the local port of every connection. A path's MTU must fit a frame.
    pub fn new(
        configs: &[EndpointConfig],
        ports: &[u16],
        path_of: impl Fn(&EndpointConfig) -> Path,
    ) -> Self {
        let (window, count) = windows(configs);
        let (mut destinations, mut connections) = (Vec::new(), Vec::with_capacity(ports.len()));
        for config in configs {
            let ports = &ports[connections.len()..][..config.connections];
            let Endpoint::Tcp(target) = config.endpoint else {
                connections.extend(ports.iter().map(|_| None));
                continue;
            };
            let window = if config.is_throttled { THROTTLED_WINDOW } else { window };
            // Requests stay in the buffer until they are acknowledged.
            let in_flight = (config.depth * config.max_request_len).min(window / 2);
            let (destination, buffer_len) =
                (destinations.len() as u32, config.send_buffer_len().max(in_flight));
            let open = |&port| Some(Connection::new(destination, port, window, buffer_len));
            connections.extend(ports.iter().map(open));
            destinations.push(Destination::new(Framer::new(path_of(config), target)));
        }
        let tcp = configs.iter().filter(|config| matches!(config.endpoint, Endpoint::Tcp(_)));
        let is_throttled = configs.iter().any(|config| config.is_throttled);
        let longest = configs.iter().map(|config| config.max_request_len).max();
        Self {
            destinations,
            late_addresses: tcp.map(|config| config.late_address.clone()).collect(),
            connections,
            dirty: VecDeque::with_capacity(count),
            allowed: Vec::with_capacity(count),
            watched: VecDeque::with_capacity(count),
            alarms: BinaryHeap::with_capacity(count),
            answers: VecDeque::with_capacity(MAX_ANSWERS),
            answer: ShortFrame::EMPTY,
            scratch: vec![0; longest.unwrap_or(0)].into(),
            last_flush: 0,
            closing: 0,
            report: TcpReport {
                receive_window: Some(window as u64).filter(|_| !is_throttled),
                ..TcpReport::default()
            },
            corrupt_segments: 0,
        }
    }

    #[inline]
    pub fn send(
        &mut self,
        index: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        touch(&mut self.connections, &mut self.dirty, index).stage(
            max_len,
            &mut self.scratch,
            write,
        )
    }

    pub fn connect(&mut self, index: usize) -> Result<(), ConnectionError> {
        let connection = touch(&mut self.connections, &mut self.dirty, index);
        let number = connection.destination as usize;
        if let Some(server) = self.late_addresses[number].as_ref().and_then(|it| it.get()) {
            // The ports are held on one local address, and the frames were sized for one MTU.
            let Path { source, mtu, .. } = self.destinations[number].framer.path;
            let path =
                server.path.filter(|it| it.source == source).ok_or(ConnectionError::Unreachable)?;
            let framer = Framer::new(Path { mtu: mtu.min(path.mtu), ..path }, server.address);
            (self.destinations[number], self.late_addresses[number]) =
                (Destination::new(framer), None);
        }
        connection.wants_to_connect = true;
        Ok(())
    }

    pub fn close(&mut self, now: u64, index: usize, is_orderly: bool) -> usize {
        let connection = touch(&mut self.connections, &mut self.dirty, index);
        self.closing -= usize::from(connection.is_closing());
        let unsent = connection.close(now, is_orderly);
        self.closing += usize::from(connection.is_closing());
        unsent
    }

    pub fn delay_acks(&mut self) {
        self.report.delays_acks = true;
        self.connections
            .iter_mut()
            .flatten()
            .for_each(|it| it.delayed_acks = Some(Default::default()));
    }

    pub fn allow(&mut self, index: usize, bytes: usize) {
        tcp(&mut self.connections, index).allowance = bytes;
        self.allowed.push(index as u32);
    }

    #[inline]
    pub fn deliver_allowed(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        let any = !self.allowed.is_empty();
        for index in self.allowed.drain(..).map(|index| index as usize) {
            touch(&mut self.connections, &mut self.dirty, index).drain(
                clock.now(),
                index,
                receiver,
            );
        }
        any
    }

    pub fn is_closing(&self) -> bool {
        self.closing > 0
    }

    /// Writes what is due. What finds no room stays due.
    #[inline]
    pub fn emit(&mut self, now: u64, rings: &mut impl Rings) {
        self.last_flush = now;
        while !self.answers.is_empty() && rings.has_room() {
            self.answers.pop_front().expect("it is not empty").copy_to(rings);
        }
        self.tick(now);
        while let Some(index) = self.dirty.pop_front() {
            let connection = tcp(&mut self.connections, index as usize);
            let destination = &mut self.destinations[connection.destination as usize];
            self.closing -= usize::from(connection.is_closing());
            let is_done = connection.emit(now, destination, rings, &mut self.report);
            self.closing += usize::from(connection.is_closing());
            if !is_done {
                return self.dirty.push_back(index);
            }
            connection.is_dirty = false;
            if !connection.is_watched && connection.needs_timer() {
                connection.is_watched = true;
                self.watched.push_back((now + TICK_NS, index));
            }
            if let Some(due) = connection.alarm_at(destination).filter(|_| !connection.has_alarm) {
                connection.has_alarm = true;
                self.alarms.push(Reverse((due.min(now + MAX_ALARM_NS), index)));
            }
        }
    }

    #[inline]
    fn tick(&mut self, now: u64) {
        while let Some(&Reverse((_, index))) = self.alarms.peek().filter(|it| it.0.0 <= now) {
            self.alarms.pop();
            touch(&mut self.connections, &mut self.dirty, index as usize).has_alarm = false;
        }
        for _ in 0..TICKS_PER_TURN {
            let Some(&(_, index)) = self.watched.front().filter(|(at, _)| *at <= now) else {
                return;
            };
            self.watched.pop_front();
            let connection = tcp(&mut self.connections, index as usize);
            connection.is_watched = false;
            if connection.needs_timer() {
                touch(&mut self.connections, &mut self.dirty, index as usize);
            }
        }
    }

    /// Whether segments are waiting for room in the ring.
    pub fn is_backed_up(&self) -> bool {
        !self.dirty.is_empty() || !self.answers.is_empty()
    }

    pub fn until_next_timer(&self) -> u64 {
        let next = self.watched.front().into_iter().chain(self.alarms.peek().map(|it| &it.0)).min();
        next.map_or(u64::MAX, |(at, _)| at.saturating_sub(self.last_flush))
    }
}

impl Streams for Stack {
    #[inline]
    fn has(&self, connection: usize) -> bool {
        self.connections[connection].is_some()
    }

    #[inline]
    fn take(
        &mut self,
        now: u64,
        index: usize,
        frame: &[u8],
        packet: Packet,
        receiver: &mut impl Receiver,
    ) -> bool {
        if self.answers.len() == MAX_ANSWERS {
            return false;
        }
        let connection = touch(&mut self.connections, &mut self.dirty, index);
        let destination = &mut self.destinations[connection.destination as usize];
        let Some(packet) = destination.framer.unframe(frame, packet) else {
            self.corrupt_segments += 1;
            return true;
        };
        if connection.take(
            now,
            index,
            destination,
            packet,
            (&mut self.answer, &mut self.report),
            receiver,
        ) {
            self.answers.push_back(std::mem::replace(&mut self.answer, ShortFrame::EMPTY));
        }
        true
    }
}

#[inline]
fn tcp(connections: &mut [Option<Connection>], index: usize) -> &mut Connection {
    connections[index].as_mut().expect("only streams come here")
}

/// A connection, which is now on the dirty list.
#[inline]
fn touch<'a>(
    connections: &'a mut [Option<Connection>],
    dirty: &mut VecDeque<u32>,
    index: usize,
) -> &'a mut Connection {
    let connection = tcp(connections, index);
    if !std::mem::replace(&mut connection.is_dirty, true) {
        dirty.push_back(index as u32);
    }
    connection
}
