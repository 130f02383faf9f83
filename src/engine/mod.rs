//! One worker's state: schedule, connections, requests in flight, timeouts and matching.
//!
//! Nothing here reads a clock or touches a socket. Time is an argument, in nanoseconds, and never
//! goes backwards. Once a stage has begun, nothing allocates.

mod connection;
mod datagram;
mod expire;
mod feed;
mod in_flight;
mod lane;
mod ledger;
mod network;
mod quarantine;
mod rooms;
mod send;

use xgen_codec::{Protocol, Reassembler};

use connection::Connection;
pub use feed::{Feed, Prepared};
use in_flight::{InFlight, Slot};
use lane::Lane;
pub use ledger::{Ledger, Sheet};
pub use network::*;

/// The most requests in flight on one connection: a small share of the 16-bit datagram ids.
pub const MAX_DEPTH: usize = 4096;
/// A time that does not come, and to which a timeout can still be added.
pub const NEVER: u64 = u64::MAX / 4;
const MAX_UNFINISHED_REPLIES: usize = 4096;

/// A worker's connections for one group. They are numbered consecutively, lane after lane.
#[derive(Clone, Debug)]
pub struct LaneSpec {
    pub protocol: Protocol,
    pub connections: usize,
    pub depth: usize,
}

/// What a worker sends between two pauses: probes, a preload, or the warm-up and the measurement.
#[derive(Default)]
pub struct Stage {
    /// A lane's feeds follow one another in the order given.
    pub feeds: Vec<Feed>,
    pub commands: Vec<Prepared>,
    pub ledger: Ledger,
}

pub struct Engine {
    lanes: Vec<Lane>,
    connections: Vec<Connection>,
    in_flight: InFlight,
    reassembler: Reassembler,
    commands: Vec<Prepared>,
    pub ledger: Ledger,
}

impl Engine {
    pub fn new(specs: &[LaneSpec]) -> Self {
        let mut in_flight = InFlight::new(specs.len());
        let (mut lanes, mut connections) = (Vec::new(), Vec::new());
        for (index, spec) in specs.iter().enumerate() {
            let first = connections.len();
            let connect = |at| Connection::new(first + at, index, spec, &mut in_flight);
            connections.extend((0..spec.connections).map(connect));
            lanes.push(Lane::new(first..connections.len(), spec.depth));
        }
        let capacity: usize = specs.iter().map(|spec| spec.connections * spec.depth).sum();
        let reassembler = Reassembler::new(capacity.min(MAX_UNFINISHED_REPLIES));
        let (commands, ledger) = Default::default();
        Self { lanes, connections, in_flight, reassembler, commands, ledger }
    }

    /// Takes on a stage. The one before it must have finished.
    pub fn load(&mut self, stage: Stage) {
        assert!(self.is_finished(), "a stage is still running");
        self.commands = stage.commands;
        self.ledger = stage.ledger;
        self.lanes.iter_mut().for_each(Lane::forget_feeds);
        for feed in stage.feeds {
            self.lanes[feed.lane].add_feed(feed);
        }
    }

    /// Fixes the time from which the feeds' own times count.
    pub fn start(&mut self, origin: u64) {
        for lane in &mut self.lanes {
            lane.start(origin, &mut self.connections);
        }
    }

    pub fn is_sending(&self) -> bool {
        self.lanes.iter().any(|lane| lane.feed().is_some())
    }

    pub fn is_finished(&self) -> bool {
        !self.is_sending()
            && (0..self.lanes.len()).all(|lane| self.in_flight.oldest(lane).is_none())
    }

    /// When there is next something to do, if no reply comes first.
    pub fn next_deadline(&self) -> u64 {
        let of_lane = |(index, lane): (usize, &Lane)| {
            let oldest = self.in_flight.oldest(index);
            let expiry = oldest.map_or(NEVER, |slot| lane.expiry(self.in_flight[slot].sent));
            expiry.min(lane.next_send())
        };
        self.lanes.iter().enumerate().map(of_lane).min().unwrap_or(NEVER)
    }

    /// Ends the schedule now, and waits at most `patience` for what is in flight.
    pub fn stop(&mut self, now: u64, patience: u64) {
        self.lanes.iter_mut().for_each(|lane| lane.stop(now, patience));
    }

    /// Notes that the worker did not run for this long, which delays requests through no fault of
    /// the server's.
    #[cold]
    pub fn note_stall(&mut self, length: u64) {
        for lane in self.lanes.iter_mut().filter(|lane| lane.recording) {
            self.ledger.own_delay.record_many(length, lane.in_flight() as u64);
            lane.own_lag += length;
        }
    }

    /// Frees a finished request's slot and its room on the connection.
    #[inline(always)]
    fn release(&mut self, slot: u32, now: u64) {
        let Slot { connection, lane, .. } = self.in_flight[slot];
        self.in_flight.remove(slot);
        self.lanes[lane as usize].give_room(connection, now);
    }
}

impl Receiver for Engine {
    #[inline(always)]
    fn on_datagram(&mut self, now: u64, connection: usize, datagram: &[u8]) {
        self.match_datagram(now, connection, datagram);
    }
}
