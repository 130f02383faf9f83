//! The generator's own machine, whose rings fill and whose worker stalls.

use std::io;
use std::sync::{Arc, Mutex};

use super::world::World;
use super::{Event, MICROSECOND, Memory, Server, VirtualClock};
use crate::engine::{Clock, ConnectionError, Network, Receiver, SendError, ShortDatagram};
use crate::net::Backend;

/// How long a turn takes while the ring is full, since virtual time would otherwise stand still.
const FUTILE_TURN: u64 = 200 * MICROSECOND;
/// Enough for the engine to have done all that it can at one time.
const SETTLING_TURNS: u32 = 3;

pub struct Machine<S> {
    memory: Memory<S>,
    clock: VirtualClock,
    world: Arc<Mutex<World>>,
    ring_full_until: u64,
    quiet_turns: u32,
    has_slept: bool,
}

impl<S: Server> Machine<S> {
    pub fn new(clock: VirtualClock, world: Arc<Mutex<World>>, server: S) -> Self {
        let memory = Memory::new(clock.clone(), server);
        Self { memory, clock, world, ring_full_until: 0, quiet_turns: 0, has_slept: false }
    }

    fn is_ring_full(&self) -> bool {
        self.clock.now() < self.ring_full_until
    }

    /// Whether the ring is full, as it may have just become.
    fn fills_up(&mut self) -> bool {
        let mut world = self.world.lock().unwrap();
        if !self.is_ring_full() && world.happens(|odds| odds.full_ring) {
            self.ring_full_until = self.clock.now() + world.long_while() / 8;
        }
        self.is_ring_full()
    }

    fn refusal(&mut self, connection: usize) -> Option<SendError> {
        if self.fills_up() {
            return Some(SendError::Busy);
        }
        let (mut world, now) = (self.world.lock().unwrap(), self.clock.now());
        (world.is_stream(connection) && world.happens(|odds| odds.full_stream)).then(|| {
            self.memory.schedule(now + world.long_while() / 8, connection, Event::Writable);
            SendError::Full
        })
    }
}

impl<S: Server> Network for Machine<S> {
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        self.refusal(connection).map_or_else(|| self.memory.send(connection, max_len, write), Err)
    }

    /// A few at a time, so that the ring can fill up in the middle of a batch.
    fn short_room(&mut self) -> usize {
        if self.fills_up() { 0 } else { 3 }
    }

    fn send_short<'a>(&mut self, datagrams: impl ExactSizeIterator<Item = ShortDatagram<'a>>) {
        self.memory.send_short(datagrams);
    }

    fn flush(&mut self, now: u64, clock: &impl Clock) {
        self.memory.flush(now, clock);
    }

    fn flushed_at(&self, connection: usize) -> u64 {
        self.memory.flushed_at(connection)
    }

    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        let mut world = self.world.lock().unwrap();
        if std::mem::take(&mut self.has_slept) && world.happens(|odds| odds.worker_stall) {
            self.clock.advance(world.long_while());
        } else if self.is_ring_full() && self.quiet_turns >= SETTLING_TURNS {
            self.clock.advance(FUTILE_TURN);
            self.quiet_turns = 0;
        }
        world.books.look(clock.now());
        let mut any = false;
        while self.memory.receive(clock, receiver) {
            any = true;
        }
        self.quiet_turns = if any { 0 } else { self.quiet_turns + 1 };
        any
    }

    fn connect(&mut self, now: u64, connection: usize) -> Result<(), ConnectionError> {
        self.memory.connect(now, connection)
    }

    fn close(&mut self, now: u64, connection: usize, is_orderly: bool) -> usize {
        self.world.lock().unwrap().books.close(connection, now);
        self.memory.close(now, connection, is_orderly)
    }

    fn allow(&mut self, connection: usize, bytes: usize) {
        self.memory.allow(connection, bytes);
    }
}

impl<S: Server> Backend for Machine<S> {
    fn wait(&mut self, nanos: u64) {
        self.memory.wait(if self.is_ring_full() { nanos.max(FUTILE_TURN) } else { nanos });
        (self.has_slept, self.quiet_turns) = (true, 0);
    }

    fn local_drops(&mut self) -> u64 {
        0
    }

    fn last_error(&mut self, _connection: usize) -> Option<io::Error> {
        None
    }
}
