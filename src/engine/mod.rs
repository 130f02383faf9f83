//! One worker's state, and one turn of its work.
//!
//! ```text
//! Source -> Router -> Pool -> connection -> back end -> the server
//!             ^                                             |
//!             +-- follow-ups --+                            v
//!              Recorder <-- completions <-- connection <-- back end
//! ```
//!
//! Short datagrams and their usual replies take these steps a batch at a time, in
//! `pool/datagrams.rs`.
//!
//! Nothing here touches a socket or has a clock of its own. Time is in nanoseconds, and never goes
//! backwards. Once a stage has begun, nothing allocates.

mod backend;
mod cluster;
mod command;
mod connection;
mod context;
mod fairness;
mod in_flight;
mod outbox;
mod pool;
mod recorder;
mod router;
mod schedule;
mod sender;
#[cfg(test)]
mod testing;
mod tls_failure;
mod traced;
mod verify;

use crate::cpu::vectorised;
pub use backend::*;
pub use cluster::{ClusterCommand, Node, SLOTS, SlotRule, Topology};
pub use command::{FollowUp, PreparedCommand, Retry, Timing};
use connection::CloseReason;
use context::{Context, Turn};
use fairness::Fairness;
pub use fairness::WeightedGroup;
pub use pool::{MAX_DEPTH, MAX_PRELUDE_LEN, PoolConfig, StreamConfig};
use pool::{Pool, Purpose, Streams};
pub use recorder::{Outages, Recorder, SILENCE};
pub use router::{Cluster, KeyHash, Placement, Ring, Router};
pub use schedule::{Schedule, Window};
pub use sender::{RateController, Sender, UserConfig, UserScheduler};
pub use tls_failure::TlsFailure;
pub use traced::Traced;
pub use verify::{Checks, Effect, TtlTable};

const CLOSE_TIMEOUT: u64 = 1_500_000_000;
/// How often to ask whether the back end has finished closing.
const CLOSE_POLL: u64 = 100_000;

/// What ends a stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    /// Every request of the senders is accounted for.
    #[default]
    Send,
    /// Every stream is open, or one has failed.
    Connect,
    /// Every stream is closed.
    Disconnect,
}

/// What a worker does between two pauses: probes, a preload, or the warm-up and the measurement.
#[derive(Default)]
pub struct Stage {
    pub goal: Goal,
    /// For each pool that sends: its number, its commands and its timeout.
    pub commands: Vec<(usize, Vec<PreparedCommand>, u64)>,
    pub senders: Vec<Sender>,
    pub weighted_groups: Vec<WeightedGroup>,
    pub recorder: Recorder,
}

pub struct Engine {
    pools: Vec<Pool>,
    /// By the back end's number for a connection: its pool, and its number within that.
    connections: Vec<(u32, u32)>,
    senders: Vec<Sender>,
    fairness: Fairness,
    context: Context,
    goal: Goal,
    close_deadline: u64,
    /// No request times out before this.
    expire_at: u64,
}

impl Engine {
    /// The back end numbers the connections pool after pool.
    pub fn new(configs: &[PoolConfig]) -> Self {
        let (mut pools, mut connections) = (Vec::new(), Vec::new());
        for (number, config) in configs.iter().enumerate() {
            pools.push(Pool::new(number, connections.len(), config));
            connections.extend((0..config.connections as u32).map(|index| (number as u32, index)));
        }
        let slots = configs.iter().map(|it| it.connections * it.slots_per_connection()).sum();
        let datagram_pools = configs.iter().filter(|config| config.stream.is_none());
        Self {
            pools,
            connections,
            senders: Vec::new(),
            fairness: Fairness::default(),
            context: Context::new(slots, datagram_pools.map(PoolConfig::credits).sum()),
            goal: Goal::Send,
            close_deadline: 0,
            expire_at: 0,
        }
    }

    /// Takes on a stage. Nothing may be in flight.
    pub fn load(&mut self, stage: Stage) {
        self.pools.iter_mut().for_each(|pool| pool.load(Vec::new(), NEVER));
        for (pool, commands, timeout) in stage.commands {
            self.pools[pool].load(commands, timeout);
        }
        for (number, sender) in stage.senders.iter().enumerate() {
            let listener = sender.hears_completions().then_some(number);
            self.pools[sender.pools()].iter_mut().for_each(|pool| pool.listener = listener);
        }
        self.fairness = Fairness::new(stage.weighted_groups, stage.senders.len());
        (self.goal, self.senders, self.context.recorder) =
            (stage.goal, stage.senders, stage.recorder);
    }

    /// Fixes the time from which the stage's own times count.
    pub fn start(&mut self, origin: u64) {
        let Self { pools, context, .. } = self;
        context.recorder.start(origin);
        self.senders.iter_mut().for_each(|sender| sender.start(origin, pools, context));
        for (number, pool) in pools.iter_mut().enumerate() {
            let Some((streams, mut requests)) = pool.streams(origin, context) else { continue };
            match self.goal {
                Goal::Send => {}
                Goal::Connect => {
                    requests.context.recorder.set_recording(number, true);
                    streams.connect_all(origin);
                }
                Goal::Disconnect => streams.release_all(&mut requests),
            }
        }
        (context.poll_at, self.expire_at, self.close_deadline) = (0, 0, origin + CLOSE_TIMEOUT);
    }

    /// The first step of a turn: takes a batch of replies. Returns whether anything had arrived.
    #[inline]
    pub fn receive(&mut self, network: &mut impl Network, clock: &impl Clock) -> bool {
        let has_received = network.receive(clock, self);
        self.take_completions();
        has_received
    }

    /// The second step: gives up on the requests whose time is up.
    #[inline]
    pub fn expire(&mut self, now: u64) {
        if now >= self.expire_at {
            let times = self.pools.iter_mut().map(|pool| pool.expire(now, &mut self.context));
            self.expire_at = times.min().unwrap_or(NEVER);
            self.take_completions();
        }
    }

    /// The last step: sends what is due, and flushes. Returns whether anything was due and had credit.
    #[inline]
    pub fn send(&mut self, now: u64, network: &mut impl Network, clock: &impl Clock) -> bool {
        if now >= self.context.poll_at {
            self.poll_connections(now, network);
        }
        let Self { pools, senders, fairness, context, .. } = self;
        let mut turn = Turn { now, network, context, budget: 0, sent: 0, has_worked: false };
        for number in 0..senders.len() {
            senders[number].advance(now, pools, turn.context);
            turn.budget =
                SEND_BATCH.min(fairness.allowance(number, |it| senders[it].is_active(pools)));
            senders[number].send(pools, &mut turn);
            turn.empty_outbox();
            fairness.note_sent(number, std::mem::take(&mut turn.sent));
        }
        let has_worked = turn.has_worked;
        network.flush(now, clock);
        if let unflushed @ [_, ..] = context.unflushed.take() {
            vectorised!({
                let mut unflushed = unflushed;
                while let [next, ..] = unflushed {
                    unflushed = pools[next.pool as usize].note_flushed(
                        unflushed,
                        now,
                        network,
                        &mut context.recorder,
                    );
                }
            });
        }
        for sender in senders {
            sender.note_flushed(now, pools, network);
        }
        self.take_completions();
        has_worked
    }

    /// Records the requests that have ended, and returns their credits.
    #[inline]
    fn take_completions(&mut self) {
        let (pools, context, mut next) = (&mut self.pools[..], &mut self.context, 0);
        // A listener may end more requests, by closing their connection.
        while let Some(completion) = context.completions.get(next) {
            match pools[completion.pool as usize].listener {
                None => pools[completion.pool as usize].finish(completion, &mut context.recorder),
                Some(sender) => {
                    self.senders[sender].on_completion(&{ *completion }, pools, context)
                }
            }
            next += 1;
        }
        context.completions.clear();
    }

    #[cold]
    fn poll_connections(&mut self, now: u64, network: &mut impl Network) {
        let mut next = NEVER;
        for pool in &mut self.pools {
            if let Some((streams, mut requests)) = pool.streams(now, &mut self.context) {
                next = next.min(streams.poll(network, &mut requests));
            }
        }
        if self.goal == Goal::Disconnect {
            match network.is_closing() && now < self.close_deadline {
                true => next = next.min(now + CLOSE_POLL),
                false => self.goal = Goal::Send,
            }
        }
        self.context.poll_at = next;
    }

    #[inline]
    pub fn is_finished(&self) -> bool {
        match self.goal {
            Goal::Send => {
                self.senders.iter().all(Sender::is_finished)
                    // A stream that is closing still has this stage's bytes to count.
                    && self.context.poll_at > 0
                    && self.pools.iter().all(|pool| pool.oldest().is_none())
            }
            Goal::Connect => {
                self.refused_pool().is_some()
                    || self.pools.iter().filter_map(Pool::stream_set).all(Streams::are_open)
            }
            Goal::Disconnect => false,
        }
    }

    /// The pool whose server turned a connection away during set-up, and whether it did so only by
    /// keeping it waiting.
    pub fn refused_pool(&self) -> Option<(usize, bool)> {
        self.pools.iter().find_map(|pool| match pool.stream_set()?.purpose {
            Purpose::Refused(why) => {
                Some((pool.number(), matches!(why, CloseReason::Lost(it) if it.is_wait())))
            }
            _ => None,
        })
    }

    /// How many of a pool's streams are open, and how many more set-up wanted.
    pub fn count_streams(&self, pool: usize) -> (usize, usize) {
        self.pools[pool].stream_set().map_or((0, 0), |it| (it.count_open(), it.count_unopened()))
    }

    /// Records the attempts to connect that had not succeeded by the run's end.
    pub fn record_unfinished(&mut self, end: u64) {
        for pool in &self.pools {
            let Some(streams) = pool.stream_set() else { continue };
            streams.record_unfinished(pool.number(), end, &mut self.context.recorder);
        }
    }

    /// When there is next something to do, after a turn at `now` that did nothing.
    pub fn next_deadline(&self, now: u64) -> u64 {
        let sends = self.senders.iter().map(|sender| sender.next_deadline(now));
        sends.chain(self.pools.iter().map(Pool::next_timeout)).fold(self.context.poll_at, u64::min)
    }

    /// Ends the schedules now, and waits at most `timeout` for what is in flight.
    pub fn stop(&mut self, now: u64, timeout: u64) {
        self.senders.iter_mut().for_each(|sender| sender.stop(now, timeout));
        self.pools.iter_mut().for_each(|pool| pool.abandon_at(now + timeout));
        self.expire_at = 0;
        if self.goal == Goal::Connect {
            self.goal = Goal::Send;
        }
    }

    /// The least that any of its sources has waited for a trace to be read, if any has had requests.
    pub fn starved(&self) -> Option<u64> {
        self.senders.iter().filter_map(Sender::starved).min()
    }

    #[inline]
    pub fn recorder(&mut self) -> &mut Recorder {
        &mut self.context.recorder
    }

    /// A connection's pool, its number there, and its virtual users if it has any.
    #[inline]
    fn locate(
        &mut self,
        connection: usize,
    ) -> (&mut Pool, u32, Option<&mut UserScheduler>, &mut Context) {
        let (pool, index) = self.connections[connection];
        let pool = &mut self.pools[pool as usize];
        let users = pool.listener.and_then(|it| self.senders[it].users.as_deref_mut());
        (pool, index, users.filter(|it| it.has_user(index)), &mut self.context)
    }
}

impl Receiver for Engine {
    #[cold]
    fn on_stall(&mut self, length: u64) {
        for (number, pool) in self.pools.iter().enumerate() {
            let users = pool.listener.and_then(|it| self.senders[it].users.as_deref());
            let waiting = users.map_or(pool.credits_in_use(), UserScheduler::count_acting);
            self.context.recorder.record_stall(number, length, waiting);
        }
    }

    fn on_datagrams(&mut self, now: u64, datagrams: &[Datagram]) {
        let Self { pools, connections, context, .. } = self;
        match &mut pools[..] {
            [pool] => vectorised!({
                let mut rest = datagrams;
                while !rest.is_empty() {
                    rest = &rest[pool.on_datagrams(now, rest, context)..];
                }
            }),
            pools => vectorised!(for datagram in datagrams {
                let (pool, _) = connections[datagram.connection];
                pools[pool as usize].on_datagrams(now, std::slice::from_ref(datagram), context);
            }),
        }
    }

    fn on_connected(&mut self, now: u64, connection: usize) {
        let (pool, index, users, context) = self.locate(connection);
        pool.on_connected(now, index, context);
        users.into_iter().for_each(|users| users.on_usable(index as usize, true));
    }

    fn on_bytes(&mut self, now: u64, connection: usize, mut bytes: &[u8]) {
        let (pool, index, users, context) = self.locate(connection);
        if let Some(users) = users {
            return users.on_bytes(now, index as usize, bytes, pool, context);
        }
        while !bytes.is_empty() {
            pool.on_bytes(now, index, &mut bytes, None, context);
        }
    }

    fn on_writable(&mut self, now: u64, connection: usize) {
        let (pool, index, users, context) = self.locate(connection);
        pool.on_writable(now, index, context);
        users.into_iter().for_each(|users| users.on_usable(index as usize, false));
    }

    fn on_closed(&mut self, now: u64, connection: usize, error: ConnectionError) {
        match self.locate(connection) {
            (pool, index, Some(users), context) => {
                users.on_closed(now, index as usize, error, pool, context)
            }
            (pool, index, None, context) => pool.on_closed(now, index, error, context),
        }
    }
}
