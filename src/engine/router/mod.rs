//! Passing one source's requests to the pools of their servers.
//!
//! A request is drawn once. If its pool has no credit, it waits in that pool's backlog, so a slow
//! server delays no other. A backlog is bounded. When one is full, the source waits for it, unless
//! that would leave another server idle:
//!
//! - On a schedule, the pool is then detached. It keeps a clone of the source as a cursor of its
//!   own, from which it later draws the requests that it missed, each with its scheduled time.
//! - In a closed loop the others do wait, since the mix of keys and operations would otherwise
//!   follow the servers' speeds. Only a server that is out of reach is detached.
//! - A trace cannot be read twice, so it always waits.

mod backlog;
mod cluster;
mod ketama;
mod outlets;
mod placement;
mod queue;
#[cfg(test)]
mod tests;

use super::backend::{NEVER, Network};
use super::command::Request;
use super::context::Turn;
use super::pool::Pool;
use super::recorder::Recorder;
use super::schedule::Schedule;
use crate::cpu::vectorised;
use crate::workload::Source;
use backlog::{Backlog, MAX_SCAN, send_own};
use cluster::BySlot;
pub use cluster::Cluster;
pub use ketama::{KeyHash, Ring};
use outlets::Outlets;
pub use placement::Placement;
use queue::RequestQueue;

/// How far a closed loop's servers may drift apart: enough for each to be sent a whole batch.
const CLOSED_LOOP_BACKLOG: usize = 64;
const PACED_BACKLOG: usize = 512;
/// Requests with many keys get a shorter backlog.
const MAX_BACKLOG_KEY_BYTES: usize = 64 << 10;

/// Its pools are those of consecutive servers, and are given to each method in that order.
pub struct Router {
    placement: Placement,
    /// The server of the first pool. With one pool, the other servers' requests are passed over.
    first_server: usize,
    /// By pool.
    backlogs: Vec<Backlog>,
    /// The pools whose backlog is not empty.
    behind: Vec<usize>,
}

impl Router {
    /// `source` is like those that it will read. Each pool may have so many requests resubmitted.
    pub fn new(
        placement: Placement,
        servers: std::ops::Range<usize>,
        source: &Source,
        resubmitted: usize,
    ) -> Self {
        // A lone pool reads the source only when it has credit.
        let (is_shared, keys_len) = (servers.len() > 1, source.max_keys_len());
        let capacity = if source.is_paced() || source.is_trace() {
            PACED_BACKLOG
        } else {
            CLOSED_LOOP_BACKLOG
        };
        let capacity = capacity.min(MAX_BACKLOG_KEY_BYTES.div_ceil(keys_len));
        let backlog = |_| Backlog {
            resubmitted: RequestQueue::new(resubmitted, keys_len),
            waiting: RequestQueue::new(if is_shared { capacity } else { 0 }, keys_len),
            is_detached: false,
            cursor: (is_shared && is_bounded(source) && !source.is_trace()).then(|| source.clone()),
        };
        let (backlogs, behind) =
            (servers.clone().map(backlog).collect(), Vec::with_capacity(servers.len()));
        Self { placement, first_server: servers.start, backlogs, behind }
    }

    /// Queues a request ahead of the schedule's. It keeps its own scheduled time.
    pub fn submit(&mut self, pool: usize, request: Request) {
        if self.backlogs[pool].is_empty() {
            self.behind.push(pool);
        }
        self.backlogs[pool].resubmitted.push(request);
    }

    /// As [`Self::dispatch`], to a cluster's nodes.
    #[inline(never)]
    pub fn dispatch_by_slot(
        &mut self,
        schedule: Option<&mut Schedule>,
        cluster: &mut Cluster,
        pools: &mut [Pool],
        turn: &mut Turn<impl Network>,
    ) {
        cluster.poll(pools, turn);
        let outlets = &mut BySlot { cluster, pools };
        self.send_backlogs(schedule.as_deref(), outlets, turn);
        if let Some(schedule) = schedule {
            self.send_to_many(schedule, outlets, turn);
        }
    }

    /// Sends what waits in the backlogs, and then what is due in the schedule, if there is one.
    #[inline]
    pub fn dispatch(
        &mut self,
        schedule: Option<&mut Schedule>,
        pools: &mut [Pool],
        turn: &mut Turn<impl Network>,
    ) {
        if !self.behind.is_empty() {
            self.fail_over(pools, turn);
            self.send_backlogs(schedule.as_deref(), pools, turn);
        }
        let Some(schedule) = schedule.filter(|it| it.next_due().is_some_and(|due| due <= turn.now))
        else {
            return;
        };
        match pools {
            [pool] if self.behind.is_empty() => self.send_to_one(schedule, pool, turn),
            [_] => {}
            _ => {
                vectorised!(self.send_to_many(schedule, pools, turn));
                self.fail_over(pools, turn);
            }
        }
    }

    #[inline(never)]
    fn send_backlogs(
        &mut self,
        schedule: Option<&Schedule>,
        outlets: &mut (impl Outlets + ?Sized),
        turn: &mut Turn<impl Network>,
    ) {
        // The pools take turns at going first, since they share the budget.
        if self.behind.len() > 1 {
            self.behind.rotate_left(1);
        }
        self.behind.retain(|&index| {
            let backlog = &mut self.backlogs[index];
            if outlets.has_credit(index)
                && backlog.send_queued((outlets, index), turn)
                && let Some(Schedule { source, window }) = schedule.filter(|_| backlog.is_detached)
            {
                let server = (&self.placement, self.first_server + index);
                backlog.catch_up(server, (window, source.position()), (outlets, index), turn);
            }
            !backlog.is_empty()
        });
    }

    /// Sends the requests that wait for a server which is out of reach to one that stands in.
    fn fail_over(&mut self, pools: &mut [Pool], turn: &mut Turn<impl Network>) {
        if !matches!(self.placement, Placement::Replicated { .. }) || pools.len() == 1 {
            return;
        }
        for &index in &self.behind {
            if let Some(stand_in) = self.stand_in(index, pools) {
                self.backlogs[index].send_queued((pools, stand_in), turn);
            }
        }
        self.behind.retain(|&index| !self.backlogs[index].is_empty());
    }

    fn stand_in(&self, index: usize, pools: &[Pool]) -> Option<usize> {
        let mut others = self.placement.stand_ins(index).filter(|_| !pools[index].is_reachable());
        others.find(|&other| pools[other].is_reachable())
    }

    #[inline(never)]
    fn send_to_one(&self, schedule: &mut Schedule, pool: &mut Pool, turn: &mut Turn<impl Network>) {
        let Schedule { source, window } = schedule;
        if matches!(self.placement, Placement::Single | Placement::Shard { servers: 1 }) {
            return vectorised!({
                while let count @ 1.. =
                    pool.send_due(window.due(source, turn.now).take(turn.budget), turn)
                {
                    source.advance(count);
                }
            });
        }
        let is_own = |request: &_, text: &_| {
            self.placement.servers_of(request, text).contains(&self.first_server)
        };
        send_own(source, window, MAX_SCAN, is_own, (std::slice::from_mut(pool), 0), turn);
    }

    #[inline(always)]
    fn send_to_many(
        &mut self,
        schedule: &mut Schedule,
        outlets: &mut (impl Outlets + ?Sized),
        turn: &mut Turn<impl Network>,
    ) {
        let (Schedule { source, window }, mut left) = (schedule, MAX_SCAN);
        while left > 0 && turn.budget > 0 {
            let mut full = None;
            let taken = window.take_due(
                source,
                turn.now,
                left,
                #[inline(always)]
                |drawn, due| {
                    let servers = self.placement.servers_of(drawn, due.text);
                    // Nearly always, one server takes it at once.
                    if servers.len() == 1
                        && turn.budget > 0
                        && (self.behind.is_empty() || self.backlogs[servers.start].is_empty())
                        && outlets.send_due(servers.start, due, turn)
                    {
                        return true;
                    }
                    let is_full = |it: &Backlog| it.waiting.is_full() && !it.is_detached;
                    full = servers.clone().find(|&server| is_full(&self.backlogs[server]));
                    let can_take = full.is_none() && turn.budget > 0;
                    for server in servers.filter(|_| can_take) {
                        self.send_or_queue(server, due.request(drawn), outlets, turn);
                    }
                    can_take
                },
            );
            left -= taken;
            match full {
                Some(server) if self.may_detach(server, source, outlets) => {
                    self.backlogs[server].detach(source)
                }
                _ if taken == 0 => return,
                _ => {}
            }
        }
        // More may be due. An endless source whose requests all go to a detached pool must not
        // keep the worker awake, though.
        turn.has_worked |= left == 0 && is_bounded(source);
    }

    #[inline(never)]
    fn send_or_queue(
        &mut self,
        index: usize,
        request: Request,
        outlets: &mut (impl Outlets + ?Sized),
        turn: &mut Turn<impl Network>,
    ) {
        let backlog = &mut self.backlogs[index];
        if backlog.is_empty() {
            if turn.budget > 0 && outlets.send(index, request, turn) {
                return turn.spend(1);
            }
            self.behind.push(index);
        }
        if !backlog.is_detached {
            backlog.waiting.push(request);
        }
    }

    /// Whether the source should go on without a pool whose backlog is full.
    fn may_detach(&self, index: usize, source: &Source, outlets: &(impl Outlets + ?Sized)) -> bool {
        let (pools, next) = (outlets.pools(), self.backlogs[index].waiting.front());
        let is_idle = |(backlog, pool): (&Backlog, &Pool)| backlog.is_empty() && pool.has_credit();
        (source.is_paced() || next.is_some_and(|it| !outlets.is_reachable(index, it)))
            && !source.is_trace()
            && self.stand_in(index, pools).is_none()
            && self.backlogs.iter().zip(pools).any(is_idle)
    }

    /// Whether requests that have left the source are still to be sent.
    #[inline]
    pub fn owes_requests(&self) -> bool {
        self.behind.iter().any(|&index| self.backlogs[index].owes_requests())
    }

    pub fn takes_resubmissions(&self) -> bool {
        self.backlogs.iter().any(|backlog| !backlog.resubmitted.is_full())
    }

    pub fn is_idle(&self) -> bool {
        self.behind.is_empty()
    }

    /// Forgets the schedule's requests that were never sent. If it is paced and recorded, each
    /// counts as unsent, with its own wait.
    pub fn end_schedule(
        &mut self,
        schedule: &mut Schedule,
        now: u64,
        pools: &[Pool],
        recorder: &mut Recorder,
    ) {
        let window = schedule.window;
        let is_counted = window.is_recorded && schedule.source.is_paced();
        let mut count = |index: usize, command, scheduled: u64, count| {
            let pool = &pools[index];
            recorder.record_unsent(
                pool.number(),
                pool.command(command).row,
                now - scheduled,
                count,
            );
        };
        let mut drain = |source: &mut Source, is_reader: &dyn Fn(usize) -> bool| {
            source.drain_until(window.end.saturating_sub(window.start), |request, text, copies| {
                let servers = self.placement.servers_of(request, text);
                let own = servers.filter_map(|server| server.checked_sub(self.first_server));
                for index in own.filter(|&index| index < pools.len() && is_reader(index)) {
                    count(
                        index,
                        window.first_command + request.operation,
                        window.time_of(request),
                        copies,
                    );
                }
            });
        };
        if is_counted {
            drain(&mut schedule.source, &|index| !self.backlogs[index].is_detached);
            for (index, backlog) in
                self.backlogs.iter_mut().enumerate().filter(|it| it.1.is_detached)
            {
                backlog.cursor.iter_mut().for_each(|cursor| drain(cursor, &|it| it == index));
            }
        }
        for (index, backlog) in self.backlogs.iter_mut().enumerate() {
            while let Some(request) = backlog.waiting.front() {
                if is_counted {
                    count(index, request.command, request.scheduled, 1);
                }
                backlog.waiting.pop();
            }
            backlog.is_detached = false;
        }
        self.behind.retain(|&index| !self.backlogs[index].is_empty());
    }

    /// Once the schedules are over, a resubmitted request waits only as long as the timeout, and
    /// then counts as unsent, or as timed out if it is a retry. Returns when the next one will.
    pub fn expire(&mut self, now: u64, pools: &[Pool], recorder: &mut Recorder) -> u64 {
        let mut next = NEVER;
        self.behind.retain(|&index| {
            let (queue, pool) = (&mut self.backlogs[index].resubmitted, &pools[index]);
            while let Some(request) = queue.front() {
                if pool.deadline_after(request.scheduled) > now {
                    next = next.min(pool.deadline_after(request.scheduled));
                    return true;
                }
                let row = pool.row_of(&request);
                recorder.record_given_up(row, request.scheduled, request.sent_before(), now);
                queue.pop();
            }
            false
        });
        next
    }
}

/// Whether only so many requests can ever be due at one time.
fn is_bounded(source: &Source) -> bool {
    source.is_paced() || source.is_limited()
}
