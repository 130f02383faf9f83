//! Opening, greeting, closing and reopening streams.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use xgen_codec::{Command, Request, StreamParser};

use super::expire::UNFINISHED;
use super::stream::Phase;
use super::{ConnectionError, Engine, Goal, NEVER, Network};

/// Between a lane's first attempts, so that a server's queue of new connections does not overflow.
const CONNECT_GAP: u64 = 100_000;
const FIRST_BACKOFF: u64 = 10_000_000;
const LONGEST_BACKOFF: u64 = 500_000_000;
/// How often attempts are checked against their deadline.
const SWEEP_GAP: u64 = 250_000_000;
/// How often a server with a full queue is tried before set-up fails.
const MOST_BUSY_ATTEMPTS: u32 = 10;
const LEFT_BEHIND: &[u8] = b"the server ended the connection with requests in flight; raise its \
                             limit on requests per connection, or set target.reconnect_every";

#[derive(Clone, Debug)]
pub struct StreamSpec {
    /// Sent on each new connection, each once the one before is answered.
    pub greeting: Vec<Command>,
    /// Requests on a connection before it is replaced.
    pub reconnect_every: Option<u64>,
    /// For connecting and the greeting together.
    pub connect_timeout: u64,
    /// Whether virtual users open the connections. Set-up then tries only the first.
    pub is_on_demand: bool,
}

/// One lane's connections that are not open.
pub struct Dialler {
    pub spec: StreamSpec,
    /// Each connection that is down, and when to try it.
    waiting: BinaryHeap<Reverse<(u64, u32)>>,
    /// How many are connecting or greeting.
    attempts: usize,
    pub open: usize,
    /// From a failed attempt, or a second loss without a reply, until such a connection brings one.
    pub is_out_of_reach: bool,
    sweep_at: u64,
}

impl Dialler {
    pub fn new(spec: StreamSpec, connections: Range<usize>) -> Self {
        let mut waiting = BinaryHeap::with_capacity(connections.len());
        waiting.extend(
            connections.filter(|_| !spec.is_on_demand).map(|index| Reverse((0, index as u32))),
        );
        Self { spec, waiting, attempts: 0, open: 0, is_out_of_reach: false, sweep_at: 0 }
    }

    /// Spreads the attempts out from `origin`.
    pub fn pace(&mut self, origin: u64, first: usize) {
        if self.spec.is_on_demand && self.open + self.attempts == 0 {
            self.waiting.clear();
            self.waiting.push(Reverse((origin, first as u32)));
        }
        let mut waiting = std::mem::take(&mut self.waiting).into_sorted_vec();
        for (turn, Reverse((at, _))) in (0..).zip(waiting.iter_mut().rev()) {
            *at = origin + turn * CONNECT_GAP;
        }
        self.waiting = waiting.into();
    }

    fn take_due(&mut self, now: u64) -> Option<usize> {
        self.waiting.peek().filter(|Reverse((at, _))| *at <= now)?;
        self.waiting.pop().map(|Reverse((_, index))| index as usize)
    }

    fn next_deadline(&self) -> u64 {
        let next_attempt = self.waiting.peek().map_or(NEVER, |Reverse((at, _))| *at);
        if self.attempts > 0 { next_attempt.min(self.sweep_at) } else { next_attempt }
    }
}

#[derive(Clone, Copy)]
pub enum Ending<'a> {
    /// By the profile or the protocol.
    Planned,
    /// Only requests that timed out were left on it.
    Abandoned,
    Lost(ConnectionError),
    /// The server's bytes were at fault, as this text says.
    Fault(&'a [u8]),
}

impl Engine {
    /// Does what streams need besides requests. Replies cannot, since the back end delivers them.
    #[cold]
    pub(super) fn tend(&mut self, now: u64, network: &mut impl Network) {
        for lane in 0..self.lanes.len() {
            if self.wants_connections(lane) {
                self.sweep(now, lane);
            }
        }
        self.do_chores(now, network);
        for lane in 0..self.lanes.len() {
            while self.wants_connections(lane)
                && let Some(index) = self.lanes[lane].dialler().take_due(now)
            {
                self.dial(now, index, network);
            }
        }
        if self.goal == Goal::Disconnect(false)
            && (!network.is_closing() || now >= self.goal_deadline)
        {
            self.goal = Goal::Disconnect(true);
        }
        let wanted = (0..self.lanes.len()).filter(|&lane| self.wants_connections(lane));
        let diallers = wanted.filter_map(|lane| self.lanes[lane].dialler.as_ref());
        self.tend_at = match self.goal {
            _ if !self.chores.is_empty() => now,
            Goal::Disconnect(false) => now + CONNECT_GAP,
            _ => diallers.map(|dialler| dialler.next_deadline()).min().unwrap_or(NEVER),
        };
    }

    pub(super) fn dial(&mut self, now: u64, index: usize, network: &mut impl Network) {
        let connection = &mut self.connections[index];
        let dialler = self.lanes[connection.lane as usize].dialler();
        dialler.attempts += 1;
        let stream = connection.stream();
        (stream.phase, stream.connect_deadline) =
            (Phase::Connecting, now + dialler.spec.connect_timeout);
        if let Err(loss) = network.connect(now, index) {
            self.end(now, index, Ending::Lost(loss));
        }
    }

    fn wants_connections(&self, lane: usize) -> bool {
        let lane = &self.lanes[lane];
        lane.dialler.is_some() && (self.goal == Goal::Connect || lane.feed().is_some())
    }

    fn sweep(&mut self, now: u64, lane: usize) {
        let dialler = self.lanes[lane].dialler();
        if dialler.attempts == 0 || now < dialler.sweep_at {
            return;
        }
        dialler.sweep_at = now + SWEEP_GAP;
        for index in self.lanes[lane].connections.clone() {
            let stream = self.connections[index].stream();
            match stream.phase {
                _ if now < stream.connect_deadline => {}
                Phase::Connecting => self.end(now, index, Ending::Lost(ConnectionError::TimedOut)),
                Phase::Greeting { .. } => {
                    self.end(now, index, Ending::Fault(b"the greeting got no answer"))
                }
                _ => {}
            }
        }
    }

    pub(super) fn do_chores(&mut self, now: u64, network: &mut impl Network) {
        while let Some(index) = self.chores.pop() {
            let connection = &mut self.connections[index];
            let dialler = self.lanes[connection.lane as usize].dialler();
            let stream = connection.stream();
            match stream.phase {
                Phase::Closing { is_orderly } => {
                    network.close(now, index, is_orderly);
                    stream.phase = Phase::Down;
                    let retry = Reverse((now + backoff(stream.failures, index), index as u32));
                    dialler.waiting.extend(Some(retry).filter(|_| !dialler.spec.is_on_demand));
                }
                Phase::Greeting { step, is_sent: false } => {
                    let command = &dialler.spec.greeting[step];
                    let encode = |out: &mut [u8]| {
                        command
                            .encode(&Request::new(0, &[0], &[]), out)
                            .expect("the buffer holds max_len bytes")
                    };
                    if network.send(index, command.max_len(0, 0), encode).is_err() {
                        return self.chores.push(index);
                    }
                    stream.phase = Phase::Greeting { step, is_sent: true };
                }
                _ => {}
            }
        }
    }

    fn add_chore(&mut self, index: usize) {
        self.chores.push(index);
        self.tend_at = 0;
    }

    /// Goes on to this step of the greeting, or opens the connection after the last.
    #[cold]
    pub(super) fn greet(&mut self, now: u64, index: usize, step: usize) {
        let connection = &mut self.connections[index];
        let (lane, next_id) = (connection.lane as usize, connection.next_id);
        let recording = self.lanes[lane].recording;
        let (dialler, stream) = (self.lanes[lane].dialler(), connection.stream());
        if step < dialler.spec.greeting.len() {
            stream.phase = Phase::Greeting { step, is_sent: false };
            return self.add_chore(index);
        }
        (dialler.attempts, dialler.open) = (dialler.attempts - 1, dialler.open + 1);
        stream.phase = Phase::Open;
        stream.retiring_id = dialler.spec.reconnect_every.map_or(u64::MAX, |count| next_id + count);
        if std::mem::replace(&mut stream.has_been_open, true) && recording {
            self.ledger.sheet.unmatched[lane].reconnects += 1;
        }
        self.reconsider(now, index);
        self.wake_user(index, true);
    }

    /// Gives up a stream. What is in flight on it becomes an error.
    #[cold]
    pub(super) fn end(&mut self, now: u64, index: usize, ending: Ending<'_>) {
        let connection = &mut self.connections[index];
        let (lane, next_id) = (connection.lane as usize, connection.next_id);
        let (dialler, stream) = (self.lanes[lane].dialler(), connection.stream());
        let was_open = stream.phase == Phase::Open;
        match stream.phase {
            Phase::Down | Phase::Closing { .. } => return,
            Phase::Open => dialler.open -= 1,
            Phase::Connecting | Phase::Greeting { .. } => dialler.attempts -= 1,
        }
        let (complaint, is_orderly) = match ending {
            Ending::Planned => (None, true),
            Ending::Abandoned => (None, false),
            Ending::Lost(loss) => (Some(loss.text().as_bytes()), false),
            Ending::Fault(text) => (Some(text), false),
        };
        dialler.is_out_of_reach |= complaint.is_some() && (!was_open || stream.failures > 0);
        let unanswered = std::mem::replace(&mut stream.awaited_id, next_id)..next_id;
        (stream.overdue, stream.is_full, stream.parser) = (0, false, StreamParser::default());
        let was_mid_reply = std::mem::take(&mut stream.is_mid_reply);
        stream.phase = Phase::Closing { is_orderly };
        stream.failures += u32::from(!is_orderly);
        let may_retry = matches!(ending, Ending::Lost(ConnectionError::Busy))
            && !dialler.spec.is_on_demand
            && stream.failures < MOST_BUSY_ATTEMPTS;
        if was_mid_reply && matches!(ending, Ending::Abandoned) && self.lanes[lane].recording {
            self.ledger.note_message(UNFINISHED);
        }
        for id in unanswered {
            let slot = self.connections[index].slot_of(id as u16);
            if self.in_flight[slot].live {
                let cell = self.commands[self.in_flight[slot].command as usize].cell;
                self.ledger.record_error(cell, complaint.unwrap_or(LEFT_BEHIND));
                self.settle(slot, None, now);
                self.release(slot, now);
            }
        }
        self.reconsider(now, index);
        self.add_chore(index);
        self.disconnect_user(now, index, complaint);
        if let Some(complaint) = complaint {
            if self.goal == Goal::Connect && !may_retry {
                (self.goal, self.ledger.refused_lane) = (Goal::Send, Some(lane));
                self.ledger.note_message(complaint);
            } else if self.lanes[lane].recording {
                let counters = &mut self.ledger.sheet.unmatched[lane];
                *(if was_open { &mut counters.resets } else { &mut counters.connect_failures }) +=
                    1;
                self.ledger.note_message(complaint);
            }
        }
    }
}

/// Doubles with each failure. Connections that failed together do not all try again together.
fn backoff(failures: u32, index: usize) -> u64 {
    let Some(doublings) = failures.checked_sub(1) else { return 0 };
    let wait = (FIRST_BACKOFF << doublings.min(16)).min(LONGEST_BACKOFF);
    wait + index as u64 * CONNECT_GAP % wait
}
