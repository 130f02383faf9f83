//! One worker's state: schedule, connections, requests in flight, timeouts and matching.
//!
//! Nothing here reads a clock or touches a socket. Time is an argument, in nanoseconds, and never
//! goes backwards. Once a stage has begun, nothing allocates.

mod abreast;
mod backend;
mod connection;
mod crowd;
mod crowd_replies;
mod datagram;
mod dial;
mod expire;
mod extras;
mod feed;
mod follow_up;
mod gaps;
mod governor;
mod in_flight;
mod lane;
mod ledger;
mod lifetimes;
mod proportion;
mod quarantine;
mod rooms;
mod send;
mod stream;
mod throttle;
mod timers;
mod verify;

use std::ops::Range;

use xgen_codec::{Protocol, Reassembler};

pub use backend::*;
use connection::Connection;
pub use crowd::{Crowd, CrowdSpec};
use dial::Ending;
pub use dial::StreamSpec;
pub use extras::{Extras, Sequel};
pub use feed::{Feed, Prepared};
pub use governor::Governor;
use in_flight::{InFlight, Slot};
use lane::Lane;
pub use ledger::{Ledger, Sheet};
pub use lifetimes::{Effect, Lifetimes};
pub use proportion::Member;
use stream::Phase;

/// The most requests in flight on one connection: a small share of the 16-bit datagram ids.
pub const MAX_DEPTH: usize = 4096;
/// A time that does not come, and to which a timeout can still be added.
pub const NEVER: u64 = u64::MAX / 4;
const CLOSE_PATIENCE: u64 = 1_500_000_000;
const MAX_UNFINISHED_REPLIES: usize = 4096;

/// A worker's connections for one group and server, numbered consecutively from lane to lane.
#[derive(Clone, Debug)]
pub struct LaneSpec {
    pub protocol: Protocol,
    pub connections: usize,
    pub depth: usize,
    /// A limit on the requests in flight on all its connections.
    pub most_pending: Option<usize>,
    /// Absent for datagrams.
    pub stream: Option<StreamSpec>,
}

impl LaneSpec {
    /// How many requests can be in flight at once.
    pub fn rooms(&self) -> usize {
        (self.connections * self.depth).min(self.most_pending.unwrap_or(usize::MAX))
    }
}

/// What ends a stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    /// Every request of the feeds is accounted for.
    #[default]
    Send,
    /// Every stream is open, or one has failed.
    Connect,
    /// Every stream is closed. The stage starts with `false`.
    Disconnect(bool),
}

/// What a worker sends between two pauses: probes, a preload, or the warm-up and the measurement.
#[derive(Default)]
pub struct Stage {
    pub goal: Goal,
    /// A lane's feeds follow one another in the order given.
    pub feeds: Vec<Feed>,
    pub commands: Vec<Prepared>,
    /// For the lanes whose rate adapts. Their commands have extras.
    pub governors: Vec<(usize, Governor)>,
    /// For the lanes whose feeds bring users.
    pub crowds: Vec<(usize, Crowd)>,
    /// The unpaced groups that keep to their weights.
    pub members: Vec<Member>,
    /// The lanes of each unpaced stream that is divided among servers.
    pub companions: Vec<Range<usize>>,
    pub ledger: Ledger,
}

pub struct Engine {
    lanes: Vec<Lane>,
    members: Vec<Member>,
    connections: Vec<Connection>,
    in_flight: InFlight,
    reassembler: Reassembler,
    commands: Vec<Prepared>,
    pub ledger: Ledger,
    goal: Goal,
    goal_deadline: u64,
    /// Streams with something to tell the back end, each at most twice.
    chores: Vec<usize>,
    tend_at: u64,
}

impl Engine {
    pub fn new(specs: &[LaneSpec]) -> Self {
        let mut in_flight = InFlight::new(specs.len());
        let (mut lanes, mut connections) = (Vec::new(), Vec::new());
        for (index, spec) in specs.iter().enumerate() {
            let first = connections.len();
            let connect = |at| Connection::new(first + at, index, spec, &mut in_flight);
            connections.extend((0..spec.connections).map(connect));
            lanes.push(Lane::new(first..connections.len(), spec));
        }
        let datagram_specs = specs.iter().filter(|spec| spec.stream.is_none());
        let capacity: usize = datagram_specs.map(|spec| spec.connections * spec.depth).sum();
        let reassembler = Reassembler::new(capacity.min(MAX_UNFINISHED_REPLIES));
        let (commands, ledger, goal) = Default::default();
        let chores = Vec::with_capacity(2 * connections.len());
        Self {
            lanes,
            members: Vec::new(),
            connections,
            in_flight,
            reassembler,
            commands,
            ledger,
            goal,
            goal_deadline: 0,
            chores,
            tend_at: 0,
        }
    }

    /// Takes on a stage. Nothing may be in flight.
    pub fn load(&mut self, stage: Stage) {
        (self.goal, self.commands, self.ledger) = (stage.goal, stage.commands, stage.ledger);
        self.lanes.iter_mut().for_each(Lane::forget_feeds);
        for feed in stage.feeds {
            self.lanes[feed.lane].add_feed(feed);
        }
        for (lane, governor) in stage.governors {
            self.lanes[lane].governor = Some(governor.into());
        }
        for (lane, crowd) in stage.crowds {
            self.lanes[lane].crowd = Some(crowd.into());
        }
        for lanes in stage.companions {
            self.lanes[lanes.clone()].iter_mut().for_each(|lane| lane.companions = lanes.clone());
        }
        self.members = stage.members;
        for (index, member) in self.members.iter().enumerate() {
            member.lanes.iter().for_each(|&lane| self.lanes[lane].member = Some(index));
        }
    }

    /// Fixes the time from which the feeds' own times count.
    pub fn start(&mut self, origin: u64) {
        for lane in &mut self.lanes {
            lane.start(origin, &mut self.connections);
            if self.goal == Goal::Connect {
                let first = lane.connections.start;
                lane.dialler.iter_mut().for_each(|dialler| dialler.pace(origin, first));
            }
        }
        for index in 0..self.connections.len() {
            if matches!(self.goal, Goal::Disconnect(_)) && self.connections[index].stream.is_some()
            {
                self.end(0, index, Ending::Planned);
            } else if self.seat_of(index).is_some() {
                // Set-up has tried a connection, but a user opens their own.
                self.hang_up(0, index);
            }
        }
        (self.tend_at, self.goal_deadline) = (0, origin + CLOSE_PATIENCE);
    }

    #[inline]
    pub fn is_finished(&self) -> bool {
        let is_idle = |(index, lane): (usize, &Lane)| {
            lane.feed().is_none()
                && lane.follow_ups.is_empty()
                && lane.crowd.as_ref().is_none_or(|crowd| crowd.is_empty())
                && self.in_flight.oldest(index).is_none()
        };
        match self.goal {
            Goal::Send => self.lanes.iter().enumerate().all(is_idle),
            Goal::Connect => self.lanes.iter().all(Lane::is_connected),
            Goal::Disconnect(is_done) => is_done,
        }
    }

    /// When there is next something to do, if no reply comes first.
    pub fn next_deadline(&self) -> u64 {
        let of_lane = |(index, lane): (usize, &Lane)| {
            let oldest = self.in_flight.oldest(index);
            let expiry = oldest.map_or(NEVER, |slot| lane.expiry(self.in_flight[slot].sent));
            expiry.min(lane.next_send())
        };
        self.lanes.iter().enumerate().map(of_lane).fold(self.tend_at, u64::min)
    }

    /// Ends the schedule now, and waits at most `patience` for what is in flight.
    pub fn stop(&mut self, now: u64, patience: u64) {
        self.lanes.iter_mut().for_each(|lane| lane.stop(now, patience));
        if self.goal == Goal::Connect {
            self.goal = Goal::Send;
        }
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

    fn on_connected(&mut self, now: u64, connection: usize) {
        if self.connections[connection].stream().phase == Phase::Connecting {
            self.greet(now, connection, 0);
        }
    }

    fn on_bytes(&mut self, now: u64, connection: usize, bytes: &[u8]) {
        match self.seat_of(connection) {
            Some(seat) => self.match_for_user(now, connection, seat, bytes),
            None => self.match_bytes(now, connection, bytes),
        }
    }

    fn on_writable(&mut self, now: u64, connection: usize) {
        self.connections[connection].stream().is_full = false;
        self.reconsider(now, connection);
        self.wake_user(connection, false);
    }

    fn on_closed(&mut self, now: u64, connection: usize, loss: ConnectionError) {
        match self.seat_of(connection) {
            Some(seat) => self.lose_for_user(now, connection, seat, loss),
            None => self.lose(now, connection, loss),
        }
    }
}
