//! A back end in virtual time, for tests: a closure plays the network and the server.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Backend;
use crate::engine::{Clock, ConnectionError, Network, Receiver, SendError};

/// Moves only when it is told to.
#[derive(Clone, Default)]
pub struct VirtualClock(Arc<AtomicU64>);

impl VirtualClock {
    pub fn advance(&self, nanos: u64) {
        self.0.fetch_add(nanos, Relaxed);
    }
}

impl Clock for VirtualClock {
    const IS_VIRTUAL: bool = true;

    fn now(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// A request as the server sees it. With no bytes, it is an attempt to connect.
pub struct Sent<'a> {
    pub at: u64,
    pub connection: usize,
    pub bytes: &'a [u8],
}

impl Sent<'_> {
    pub fn is_connect(&self) -> bool {
        self.bytes.is_empty()
    }
}

#[derive(Clone)]
pub enum Event {
    Datagram(Vec<u8>),
    Connected,
    Bytes(Vec<u8>),
    Writable,
    Closed(ConnectionError),
}

/// Given a request, returns what comes of it and when.
pub trait Server: FnMut(Sent<'_>) -> Vec<(u64, Event)> + Send {}
impl<T: FnMut(Sent<'_>) -> Vec<(u64, Event)> + Send> Server for T {}

pub struct Memory<S> {
    clock: VirtualClock,
    server: S,
    /// By time of arrival, then in the order given.
    arrivals: BTreeMap<u64, Vec<(usize, Event)>>,
    unflushed: Vec<(usize, Vec<u8>)>,
    /// How long the worker takes to hand a turn's requests over.
    pub flush_takes: u64,
}

impl<S: Server> Memory<S> {
    pub fn new(clock: VirtualClock, server: S) -> Self {
        Self { clock, server, arrivals: BTreeMap::new(), unflushed: Vec::new(), flush_takes: 0 }
    }

    pub fn schedule(&mut self, at: u64, connection: usize, event: Event) {
        self.arrivals.entry(at).or_default().push((connection, event));
    }

    fn deliver(&mut self, connection: usize, bytes: &[u8]) {
        for (at, event) in (self.server)(Sent { at: self.clock.now(), connection, bytes }) {
            self.schedule(at, connection, event);
        }
    }
}

impl<S: Server> Network for Memory<S> {
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        let mut buffer = vec![0; max_len];
        let len = write(&mut buffer);
        buffer.truncate(len);
        self.unflushed.push((connection, buffer));
        Ok(len)
    }

    fn short_room(&mut self) -> usize {
        usize::MAX
    }

    fn flush(&mut self, _now: u64, _clock: &impl Clock) {
        if !self.unflushed.is_empty() {
            self.clock.advance(self.flush_takes);
        }
        for (connection, bytes) in std::mem::take(&mut self.unflushed) {
            self.deliver(connection, &bytes);
        }
    }

    fn flushed_at(&self, _connection: usize) -> u64 {
        self.clock.now()
    }

    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        let now = clock.now();
        let Some(first) = self.arrivals.first_entry().filter(|first| *first.key() <= now) else {
            return false;
        };
        for (connection, event) in first.remove() {
            match event {
                Event::Datagram(datagram) => receiver.on_datagram(now, connection, &datagram),
                Event::Connected => receiver.on_connected(now, connection),
                Event::Bytes(bytes) => receiver.on_bytes(now, connection, &bytes),
                Event::Writable => receiver.on_writable(now, connection),
                Event::Closed(error) => receiver.on_closed(now, connection, error),
            }
        }
        true
    }

    fn connect(&mut self, _now: u64, connection: usize) -> Result<(), ConnectionError> {
        self.deliver(connection, &[]);
        Ok(())
    }

    fn allow(&mut self, _connection: usize, _bytes: usize) {
        unreachable!("bandwidth is tested on real connections");
    }

    fn close(&mut self, _now: u64, connection: usize, _is_orderly: bool) -> usize {
        self.unflushed.retain(|(own, _)| *own != connection);
        self.arrivals.retain(|_, events| {
            events.retain(|(own, _)| *own != connection);
            !events.is_empty()
        });
        0
    }
}

impl<S: Server> Backend for Memory<S> {
    fn wait(&mut self, nanos: u64) {
        let next =
            self.arrivals.keys().next().map_or(u64::MAX, |at| at.saturating_sub(self.clock.now()));
        self.clock.advance(nanos.min(next));
    }

    fn local_drops(&mut self) -> u64 {
        0
    }

    fn last_error(&mut self, _connection: usize) -> Option<io::Error> {
        None
    }
}
