//! A lane of virtual users: when each arrives, acts and leaves.
//!
//! The lane's feed brings sessions instead of requests. A user has a seat, which is one of the
//! lane's connections, and opens it when there is something to send. An action is counted as one
//! request is elsewhere, however many it takes.

use std::collections::VecDeque;

use xgen_codec::Command;

use super::dial::Ending;
use super::stream::Phase;
use super::throttle::Throttle;
use super::timers::Timers;
use super::{Engine, NEVER, Network, SendError};
use crate::workload::scenario::UserSet;

/// Per lane and turn, so that replies are never kept waiting for long.
const BATCH: usize = 64;
/// After a failure, so that users who never think do not spin on a dead server.
const LEAST_PAUSE: u64 = 100_000_000;

pub struct CrowdSpec {
    pub cast: UserSet,
    /// How many seats are used.
    pub population: usize,
    /// Between the first sessions of a population that has no schedule.
    pub entry_gap: u64,
    /// Each user's, in bytes a second.
    pub bandwidth: Option<f64>,
    /// The cell of the scenario's first row, and the one for the warm-up.
    pub first_cell: usize,
    pub discarded_cell: usize,
    /// For reading the reply to anything but a HEAD, and to a HEAD.
    pub commands: [Command; 2],
    pub timeout: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Doing {
    #[default]
    Nothing,
    Thinking,
    Acting,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Seat {
    pub doing: Doing,
    /// When the action is or was due, and since when nothing but the worker has kept it back.
    pub scheduled: u64,
    ready: u64,
    pub began: u64,
    pub limit: u64,
    pub cell: usize,
    /// When the awaited connection or reply is given up.
    pub deadline: u64,
    pub throttle: Option<Throttle>,
    /// Whether its present connection has brought a reply.
    pub is_reused: bool,
}

pub struct Crowd {
    pub(super) spec: CrowdSpec,
    pub(super) seats: Vec<Seat>,
    /// Each with the time from which it can be taken.
    vacant: VecDeque<(usize, u64)>,
    /// One for each seat's user, then one for each seat's throttle.
    pub(super) timers: Timers,
    /// Actions are recorded from the first of these times, and begin before the second.
    span: (u64, u64),
    abandon_at: u64,
}

impl Crowd {
    /// The span counts from the stage's origin.
    pub fn new(spec: CrowdSpec, span: (u64, u64)) -> Self {
        let seat = Seat { throttle: spec.bandwidth.map(Throttle::new), ..Seat::default() };
        Self {
            seats: vec![seat; spec.population],
            vacant: (0..spec.population).map(|seat| (seat, seat as u64 * spec.entry_gap)).collect(),
            timers: Timers::new(2 * spec.population),
            span,
            abandon_at: NEVER,
            spec,
        }
    }

    pub(super) fn start(&mut self, origin: u64) {
        self.span = (self.span.0 + origin, (self.span.1 + origin).min(NEVER));
        self.vacant.iter_mut().for_each(|(_, from)| *from += origin);
    }

    pub(super) fn stop(&mut self, now: u64, patience: u64) {
        (self.span.1, self.abandon_at) = (self.span.1.min(now), now + patience);
        (0..self.seats.len()).for_each(|seat| self.wake(seat));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.vacant.len() == self.seats.len()
    }

    /// When the next session can begin, if it is due at `due`.
    pub(super) fn next_entry(&self, due: u64) -> Option<u64> {
        self.vacant.front().map(|&(_, from)| from.max(due)).filter(|&at| at < self.span.1)
    }

    pub(super) fn wake(&mut self, seat: usize) {
        if self.seats[seat].doing != Doing::Nothing {
            self.timers.set(seat, 0);
        }
    }

    /// Ends the action, and has the user think until the next.
    pub(super) fn rest(&mut self, index: usize, now: u64, has_failed: bool) {
        let seat = &mut self.seats[index];
        let due = self.spec.cast.end_action(index, seat.scheduled, now);
        seat.ready = due.max(if has_failed { now + LEAST_PAUSE } else { now });
        // Only a schedule that does not wait for replies can be in the past, and it keeps its time.
        (seat.doing, seat.scheduled) = (Doing::Thinking, if due < now { due } else { seat.ready });
        self.timers.set(index, seat.ready.min(self.span.1));
    }
}

impl Engine {
    pub(super) fn crowd(&mut self, lane: usize) -> &mut Crowd {
        self.lanes[lane].crowd.as_mut().expect("the lane has users")
    }

    /// Returns whether there was anything to do.
    #[inline(never)]
    pub(super) fn serve_users(
        &mut self,
        lane: usize,
        now: u64,
        network: &mut impl Network,
    ) -> bool {
        let mut worked = (0..BATCH).take_while(|_| self.admit(lane, now).is_some()).count() > 0;
        for _ in 0..BATCH {
            let first = self.lanes[lane].connections.start;
            let crowd = self.crowd(lane);
            let Some(timer) = crowd.timers.take_due(now) else { break };
            worked = true;
            match timer.checked_sub(crowd.seats.len()) {
                Some(seat) => {
                    let Some(throttle) = &mut crowd.seats[seat].throttle else { continue };
                    let (allowance, renewal) = throttle.allowance(now);
                    crowd.timers.set(timer, renewal.unwrap_or(NEVER));
                    network.allow(first + seat, allowance);
                }
                None if crowd.seats[timer].doing == Doing::Thinking => {
                    self.begin(lane, timer, now, network)
                }
                None => self.act(lane, timer, now, network),
            }
        }
        worked
    }

    fn admit(&mut self, lane: usize, now: u64) -> Option<()> {
        let lane = &mut self.lanes[lane];
        let (feed, crowd) = (lane.feeds.get_mut(lane.current)?, lane.crowd.as_mut()?);
        let scheduled = feed.due(now)?;
        let ready = crowd.next_entry(scheduled).filter(|&ready| ready <= now)?;
        let (index, _) = crowd.vacant.pop_front()?;
        crowd.spec.cast.begin_session(index, feed.requests.pending()[0].key, feed.recorded);
        feed.requests.advance(1);
        let seat = &mut crowd.seats[index];
        (seat.doing, seat.scheduled, seat.ready) = (Doing::Thinking, scheduled, ready);
        crowd.wake(index);
        Some(())
    }

    fn begin(&mut self, lane: usize, index: usize, now: u64, network: &mut impl Network) {
        let crowd = self.lanes[lane].crowd.as_mut().expect("the lane has users");
        let (seat, (recorded_from, end)) = (&mut crowd.seats[index], crowd.span);
        if now < seat.ready.min(end) {
            return crowd.timers.set(index, seat.ready.min(end));
        }
        let Some((row, limit)) =
            (seat.scheduled < end).then(|| crowd.spec.cast.begin_action(index)).flatten()
        else {
            return self.leave(lane, index, now);
        };
        let is_recorded = seat.scheduled >= recorded_from;
        seat.cell =
            if is_recorded { crowd.spec.first_cell + row } else { crowd.spec.discarded_cell };
        if seat.ready >= end {
            self.ledger.sheet.cells[seat.cell].record_unsent(now - seat.scheduled, 1);
            seat.scheduled = crowd.spec.cast.end_action(index, seat.scheduled, now);
            return crowd.wake(index);
        }
        seat.limit = limit.map_or(NEVER, |limit| limit.as_nanos() as u64);
        (seat.doing, seat.began, seat.deadline) = (Doing::Acting, now, now + crowd.spec.timeout);
        seat.throttle.iter_mut().for_each(|throttle| throttle.note_request(now));
        self.ledger.sheet.cells[seat.cell].record_sent(0);
        self.ledger.note_activity(seat.cell, now);
        if is_recorded {
            self.ledger.own_delay.record(now - seat.ready);
        }
        match crowd.spec.cast.prepare_action(index) {
            Ok(()) => self.act(lane, index, now, network),
            Err(_) => self.fail_action(lane, index, now, None),
        }
    }

    fn leave(&mut self, lane: usize, index: usize, now: u64) {
        let connection = self.lanes[lane].connections.start + index;
        let crowd = self.crowd(lane);
        let (recorded_from, end) = crowd.span;
        crowd.seats[index].doing = Doing::Nothing;
        crowd.timers.set(crowd.seats.len() + index, NEVER);
        if crowd.spec.cast.has_acted(index) {
            crowd.vacant.push_front((index, now));
        } else {
            // A session in which nothing could be done must not follow itself without end.
            crowd.vacant.push_back((index, now + LEAST_PAUSE));
        }
        if now >= end && end > recorded_from {
            self.ledger.last_activity = self.ledger.last_activity.max(end);
        }
        self.hang_up(now, connection);
    }

    /// The next to open the connection does not count as reconnecting.
    pub(super) fn hang_up(&mut self, now: u64, connection: usize) {
        self.end(now, connection, Ending::Planned);
        self.connections[connection].stream().has_been_open = false;
    }

    /// Takes the action as far as it can go without a reply.
    fn act(&mut self, lane: usize, index: usize, now: u64, network: &mut impl Network) {
        let connection = self.lanes[lane].connections.start + index;
        let crowd = self.crowd(lane);
        let seat = crowd.seats[index];
        let deadline = seat.deadline.min(crowd.abandon_at);
        if now >= deadline {
            crowd.rest(index, now, true);
            self.ledger.sheet.cells[seat.cell].record_timeout(seat.scheduled, seat.began, now);
            return self.end(now, connection, Ending::Abandoned);
        }
        crowd.timers.set(index, deadline);
        self.do_chores(now, network);
        match self.connections[connection].stream().phase {
            Phase::Down => self.dial(now, connection, network),
            Phase::Open => self.send_steps(lane, index, now, network),
            _ => {}
        }
    }

    fn send_steps(&mut self, lane: usize, index: usize, now: u64, network: &mut impl Network) {
        let connection = self.lanes[lane].connections.start + index;
        let crowd = self.lanes[lane].crowd.as_mut().expect("the lane has users");
        loop {
            let request = match crowd.spec.cast.next_request(index) {
                Ok(Some(request)) => request,
                Ok(None) => return,
                Err(_) => return self.fail_action(lane, index, now, None),
            };
            let copy =
                |out: &mut [u8]| (out[..request.len()].copy_from_slice(request), request.len()).1;
            match network.send(connection, request.len(), copy) {
                Ok(len) => {
                    self.ledger.sheet.cells[crowd.seats[index].cell].counters.tx_bytes += len as u64
                }
                Err(SendError::Busy) => return crowd.timers.set(index, now + 1),
                Err(SendError::Full) => return,
            }
            crowd.spec.cast.note_sent(index);
        }
    }

    /// Without a complaint of the connection's, the scenario has one.
    pub(super) fn fail_action(
        &mut self,
        lane: usize,
        index: usize,
        now: u64,
        complaint: Option<&[u8]>,
    ) {
        let connection = self.lanes[lane].connections.start + index;
        let crowd = self.lanes[lane].crowd.as_mut().expect("the lane has users");
        let (cell, is_owed_replies) =
            (crowd.seats[index].cell, crowd.spec.cast.awaits_reply(index));
        self.ledger.record_error(cell, complaint.unwrap_or(crowd.spec.cast.error()));
        self.ledger.note_activity(cell, now);
        crowd.rest(index, now, true);
        if is_owed_replies {
            self.end(now, connection, Ending::Abandoned);
        }
    }
}
