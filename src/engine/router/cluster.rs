//! One sender's view of a Redis Cluster: its copy of the slot map, and the requests to send again.
//!
//! A request waits in the backlog of the node that had its slot when the stage began, and finds its
//! present node as it leaves. So each is sent once, however slots move meanwhile.
//!
//! A request is recorded in the row of the node that had its slot when it was due, wherever it is
//! answered in the end. So a node's outage shows in that node's latency.

use std::sync::Arc;

use super::outlets::Outlets;
use super::queue::RequestQueue;
use crate::engine::backend::{NEVER, Network};
use crate::engine::cluster::{ClusterCommand, Redirect, Topology};
use crate::engine::command::{Attempt, Due, Request, Timing};
use crate::engine::context::{Context, Turn};
use crate::engine::in_flight::{Completion, Failure, Outcome};
use crate::engine::pool::Pool;
use crate::engine::recorder::Recorder;

/// Before a request is tried again where it has failed.
const PAUSE: u64 = 10_000_000;
/// Nodes that disagree may do so only for a moment, so later redirects are followed after a pause.
const PROMPT_REDIRECTS: u8 = 4;
const MAX_REDIRECTS: u8 = 32;
const NOT_ATOMIC: &[u8] =
    b"commands that are sent together were redirected, and some may have been \
    carried out; put them between MULTI and EXEC to have them sent again";

/// Why a request waits here.
#[derive(Clone, Copy, Default)]
struct Wait {
    /// The pool that it last came back from.
    from: u16,
    /// Absent for a follow-up.
    cause: Option<Failure>,
    until: u64,
}

pub struct Cluster {
    topology: Arc<Topology>,
    version: u64,
    map: Box<[u16]>,
    /// By entry: its node before its latest move, and when that was.
    moves: Box<[(u16, u64)]>,
    last_move: u64,
    /// Requests that wait only for credit, and go before any others.
    ready: RequestQueue<Wait>,
    /// In the order in which their pauses end.
    paused: RequestQueue<Wait>,
    /// By pool: how many of those came back from it.
    waiting: Box<[usize]>,
    /// Of each pool. One that has sent back as many takes no new request.
    credits: usize,
}

fn settings(pool: &Pool, command: u32) -> &ClusterCommand {
    pool.command(command).cluster.as_ref().expect("a cluster's commands have them")
}

impl Cluster {
    pub fn new(topology: Arc<Topology>, pools: usize, credits: usize, keys_len: usize) -> Self {
        // The queues take new requests up to the credits of all pools, and then those in flight.
        let queue = || RequestQueue::new(2 * pools * credits, keys_len);
        let map: Box<[u16]> = topology.map().collect();
        Self {
            moves: vec![(0, 0); map.len()].into(),
            map,
            topology,
            version: 0,
            last_move: 0,
            ready: queue(),
            paused: queue(),
            waiting: vec![0; pools].into(),
            credits,
        }
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.paused.is_empty()
    }

    /// Ready requests wait for a completion or a connection, and are looked at for their timeouts.
    pub fn next_deadline(&self, now: u64) -> u64 {
        let ready = if self.ready.is_empty() { NEVER } else { now + PAUSE };
        self.paused.front_with_note().map_or(ready, |(_, wait)| ready.min(wait.until))
    }

    pub fn submit_follow_up(&mut self, pool: usize, request: Request) {
        self.waiting[pool] += 1;
        self.ready.push_with_note(request, Wait { from: pool as u16, ..Wait::default() });
    }

    /// Keeps a request that is to be sent again, and says whether it has.
    pub fn take_back(
        &mut self,
        completion: &Completion,
        pool: &mut Pool,
        recorder: &mut Recorder,
    ) -> bool {
        let failure = match completion.outcome {
            Outcome::Answered(_) => return false,
            Outcome::TimedOut => Failure::Malformed,
            Outcome::Failed(failure) => failure,
        };
        let (command, now) = (settings(pool, completion.request.command), completion.at);
        let (mut request, row) = (pool.kept(completion), completion.request.row as usize);
        if !matches!(failure, Failure::Redirected(Redirect::Ask { .. } | Redirect::TryAgain)) {
            self.topology.mark_stale();
        }
        if let Failure::Redirected(Redirect::Moved { slot, to }) = failure {
            self.set_entry(command.rule.entry_of_slot(slot.into()), to, now);
        }
        request.attempt = match failure {
            Failure::Redirected(_) if !command.is_atomic => {
                recorder.note_for_row(row, NOT_ATOMIC);
                return false;
            }
            Failure::Redirected(Redirect::TryAgain | Redirect::ClusterDown) => Attempt::Repeated,
            Failure::Redirected(Redirect::ToUnknownNode) => Attempt::Redirected,
            Failure::Redirected(redirect) if request.redirects == MAX_REDIRECTS => {
                recorder.note_for_row(row, redirect.text().as_bytes());
                return false;
            }
            Failure::Redirected(redirect) => {
                request.redirects += 1;
                if let Redirect::Ask { .. } = redirect {
                    Attempt::Asking
                } else {
                    Attempt::Redirected
                }
            }
            Failure::Malformed => return false,
            // Nobody knows whether a write was carried out.
            _ if !command.is_read => return false,
            _ => Attempt::Repeated,
        };
        let is_prompt = request.redirects <= PROMPT_REDIRECTS
            && matches!(
                failure,
                Failure::Redirected(Redirect::Moved { .. } | Redirect::Ask { .. })
            );
        let wait = Wait { from: command.node, cause: Some(failure), until: now + PAUSE };
        if is_prompt { &mut self.ready } else { &mut self.paused }.push_with_note(request, wait);
        self.waiting[usize::from(wait.from)] += 1;
        pool.return_credit(completion);
        recorder.note_reach(completion);
        true
    }

    #[inline]
    fn set_entry(&mut self, entry: usize, node: u16, now: u64) {
        let before = std::mem::replace(&mut self.map[entry], node);
        if before != node {
            (self.moves[entry], self.last_move) = ((before, now), now);
        }
    }

    /// Takes up a new map, and sends again what is ready for that.
    #[inline]
    pub fn poll(&mut self, pools: &mut [Pool], turn: &mut Turn<impl Network>) {
        if self.version != self.topology.version() {
            self.copy_map(turn.now, pools, turn.context);
        }
        if !self.is_idle() {
            self.send_again(pools, turn);
        }
    }

    #[cold]
    fn copy_map(&mut self, now: u64, pools: &mut [Pool], context: &mut Context) {
        let topology = self.topology.clone();
        self.version = topology.version();
        topology.map().enumerate().for_each(|(entry, node)| self.set_entry(entry, node, now));
        let retired = pools.iter_mut().enumerate().filter(|(node, _)| !topology.serves(*node));
        retired.for_each(|(_, pool)| pool.retire(now, context));
    }

    #[inline(never)]
    fn send_again(&mut self, pools: &mut [Pool], turn: &mut Turn<impl Network>) {
        while let Some((request, wait)) =
            self.paused.front_with_note().filter(|it| it.1.until <= turn.now)
        {
            self.ready.push_with_note(request, wait);
            self.paused.pop();
        }
        for _ in 0..self.ready.len() {
            let (request, wait) = self.ready.front_with_note().expect("they were counted");
            let node = match wait.cause {
                Some(Failure::Redirected(Redirect::Ask { to })) => to,
                _ => self.map[settings(&pools[0], request.command).rule.entry(request.keys)],
            };
            let pool = &mut pools[usize::from(node)];
            let since = if request.attempt == Attempt::First {
                request.scheduled
            } else {
                request.first_sent
            };
            if pool.deadline_after(since) <= turn.now {
                let (recorder, row) = (&mut turn.context.recorder, pool.row_of(&request));
                recorder.record_given_up(row, request.scheduled, request.sent_before(), turn.now);
                wait.cause
                    .into_iter()
                    .for_each(|it| recorder.note_for_row(row, it.text().as_bytes()));
            } else if !self.send_to(pool, request, turn) {
                if pool.is_reachable() {
                    self.ready.rotate();
                } else {
                    // After an ASK, the slot's owner knows better where the key is by then.
                    let is_ask = request.attempt == Attempt::Asking;
                    let attempt = if is_ask { Attempt::Redirected } else { request.attempt };
                    let cause = if is_ask {
                        Some(Failure::Redirected(Redirect::ToUnknownNode))
                    } else {
                        wait.cause
                    };
                    let wait = Wait { until: turn.now + PAUSE, cause, ..wait };
                    self.paused.push_with_note(Request { attempt, ..request }, wait);
                    self.ready.pop();
                }
                continue;
            }
            self.waiting[usize::from(wait.from)] -= 1;
            self.ready.pop();
        }
    }

    #[inline]
    fn send_to(&self, pool: &mut Pool, request: Request, turn: &mut Turn<impl Network>) -> bool {
        let is_sent = pool.send(request, turn);
        if !is_sent {
            pool.demand_connections(turn.context);
            // A dead node redirects nothing, so another must say who has taken its place.
            if !pool.is_reachable() {
                self.topology.mark_stale();
            }
        }
        is_sent
    }
}

/// A cluster's pools, of which the slot map picks one for each request.
pub struct BySlot<'a> {
    pub cluster: &'a Cluster,
    pub pools: &'a mut [Pool],
}

impl BySlot<'_> {
    #[inline]
    fn entry(&self, index: usize, request: &Request) -> usize {
        settings(&self.pools[index], request.command).rule.entry(request.keys)
    }
}

impl Outlets for BySlot<'_> {
    fn pools(&self) -> &[Pool] {
        self.pools
    }

    fn has_credit(&self, _: usize) -> bool {
        true
    }

    fn is_reachable(&self, index: usize, request: Request) -> bool {
        self.pools[usize::from(self.cluster.map[self.entry(index, &request)])].is_reachable()
    }

    #[inline]
    fn send(&mut self, index: usize, mut request: Request, turn: &mut Turn<impl Network>) -> bool {
        let (Cluster { map, moves, ready, paused, waiting, credits, .. }, entry) =
            (self.cluster, self.entry(index, &request));
        let node = usize::from(map[entry]);
        if waiting[node] >= *credits || ready.len() + paused.len() >= waiting.len() * credits {
            return false;
        }
        if request.scheduled < self.cluster.last_move && request.scheduled < moves[entry].1 {
            let earlier = self.pools[usize::from(moves[entry].0)].command(request.command);
            request.row = (earlier.timing == Timing::Paced).then_some(earlier.row as u32);
        }
        self.cluster.send_to(&mut self.pools[node], request, turn)
    }

    #[inline]
    fn send_due(&mut self, index: usize, due: Due, turn: &mut Turn<impl Network>) -> bool {
        let is_sent = self.send(index, due.request(&due.drawn[0]), turn);
        turn.spend(is_sent.into());
        is_sent
    }
}
