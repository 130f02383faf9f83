//! One stream of requests on a worker: its schedules, the router that places its requests, and
//! whatever reacts to their completions.

mod rate_controller;
mod starvation;
mod users;

use std::ops::Range;

use super::backend::{NEVER, Network};
use super::command::{Request, Timing};
use super::context::{Context, Turn};
use super::in_flight::{Completion, Outcome};
use super::pool::{Pool, Purpose};
use super::router::{Cluster, Router};
use super::schedule::Schedule;
pub use rate_controller::RateController;
use starvation::{LOOK_GAP, Starvation};
pub use users::{UserConfig, UserScheduler};

/// How long after its end a schedule goes on counting the unsent requests that a trace's reader brings.
const MAX_DRAIN: u64 = 10_000_000_000;

/// Its methods are given all of the worker's pools.
pub struct Sender {
    /// Its own, in the order of their servers.
    pools: Range<usize>,
    /// One follows another. Those before `current` are over.
    schedules: Vec<Schedule>,
    current: usize,
    router: Router,
    /// When a resubmitted request is next given up.
    expire_at: u64,
    starvation: Starvation,
    max_drain: u64,
    pub cluster: Option<Box<Cluster>>,
    /// These two need a sender with one pool.
    pub rate_controller: Option<Box<RateController>>,
    /// With users, the schedules bring sessions rather than requests.
    pub users: Option<Box<UserScheduler>>,
}

impl Sender {
    pub fn new(pools: Range<usize>, schedules: Vec<Schedule>, router: Router) -> Self {
        Self {
            pools,
            schedules,
            current: 0,
            router,
            expire_at: NEVER,
            starvation: Starvation::default(),
            max_drain: MAX_DRAIN,
            cluster: None,
            rate_controller: None,
            users: None,
        }
    }

    pub(super) fn pools(&self) -> Range<usize> {
        self.pools.clone()
    }

    /// Fixes the time from which the schedules' own times count.
    pub(super) fn start(&mut self, origin: u64, pools: &mut [Pool], context: &mut Context) {
        for Schedule { window, .. } in &mut self.schedules {
            (window.start, window.end) = (window.start + origin, (window.end + origin).min(NEVER));
        }
        if let Some(users) = &mut self.users {
            users.start(origin, &mut pools[self.pools.start], context);
        }
        self.begin_schedule(origin, pools, context);
    }

    fn begin_schedule(&mut self, now: u64, pools: &mut [Pool], context: &mut Context) {
        let pools = pools[self.pools()].iter_mut();
        let Some(schedule) = self.schedules.get_mut(self.current) else {
            // A retry still needs its connection.
            let purpose = if self.router.is_idle() { Purpose::Draining } else { Purpose::Sending };
            context.poll_at = 0;
            return pools.for_each(|pool| pool.set_purpose(purpose));
        };
        pools.for_each(|pool| {
            pool.begin_schedule(schedule.window.is_recorded, &mut context.recorder)
        });
        self.rate_controller.iter_mut().for_each(|it| it.begin_schedule(now, schedule));
    }

    /// Moves on from the schedules that are over.
    #[inline]
    pub(super) fn advance(&mut self, now: u64, pools: &mut [Pool], context: &mut Context) {
        if let Some(schedule) = self.schedules.get_mut(self.current)
            && (now >= schedule.window.end || schedule.source.pending().is_empty())
        {
            self.move_on(now, pools, context);
        }
    }

    #[cold]
    fn move_on(&mut self, now: u64, pools: &mut [Pool], context: &mut Context) {
        while let [schedule, later @ ..] = &mut self.schedules[self.current..] {
            if schedule.source.is_starved() {
                self.starvation.poll(now, schedule);
            }
            if now < schedule.window.end && !schedule.is_exhausted() {
                return;
            }
            // A trace goes on from where the warm-up has left it, with the requests that still wait.
            if let Some(next) = later.first_mut().filter(|_| schedule.source.is_trace()) {
                std::mem::swap(&mut schedule.source, &mut next.source);
                self.current += 1;
                self.begin_schedule(now, pools, context);
                continue;
            }
            let has_unsent = self.router.owes_requests() || schedule.next_due().is_some();
            if has_unsent && now < schedule.gives_up_at() {
                return;
            }
            if schedule.window.is_recorded && (has_unsent || !schedule.is_exhausted()) {
                context.recorder.extend_activity(schedule.window.end);
            }
            self.router.end_schedule(
                schedule,
                now,
                &pools[self.pools.clone()],
                &mut context.recorder,
            );
            let is_draining = now < schedule.gives_up_at() + self.max_drain;
            if schedule.source.is_paced() && schedule.source.is_starved() && is_draining {
                return;
            }
            self.current += 1;
            self.begin_schedule(now, pools, context);
        }
    }

    /// Sends what is due, within the turn's budget.
    #[inline]
    pub(super) fn send(&mut self, pools: &mut [Pool], turn: &mut Turn<impl Network>) {
        let (pools, mut schedule) =
            (&mut pools[self.pools.clone()], self.schedules.get_mut(self.current));
        if let Some(users) = &mut self.users {
            return users.send(schedule, &mut pools[0], turn);
        } else if let Some(cluster) = &mut self.cluster {
            return self.router.dispatch_by_slot(schedule, cluster, pools, turn);
        }
        match (&mut schedule, &mut self.rate_controller) {
            (Some(schedule), Some(controller)) if turn.now >= controller.next_look() => {
                controller.adjust(turn.now, schedule, pools[0].oldest().map(|it| it.scheduled));
            }
            (None, _) => {
                self.expire_at = self.router.expire(turn.now, pools, &mut turn.context.recorder)
            }
            _ => {}
        }
        self.router.dispatch(schedule, pools, turn);
        self.rate_controller.iter_mut().for_each(|it| it.sent += turn.sent as u64);
    }

    #[inline]
    pub(super) fn note_flushed(&mut self, now: u64, pools: &[Pool], network: &impl Network) {
        if let Some(users) = &mut self.users {
            users.note_flushed(now, &pools[self.pools.start], network);
        }
    }

    /// Whether [`Self::on_completion`] has more to do than [`Pool::finish`].
    pub(super) fn hears_completions(&self) -> bool {
        self.users.is_some()
            || self.cluster.is_some()
            || self.rate_controller.is_some()
            || self.router.takes_resubmissions()
    }

    #[inline(never)]
    pub(super) fn on_completion(
        &mut self,
        completion: &Completion,
        pools: &mut [Pool],
        context: &mut Context,
    ) {
        let (pool, Completion { request, at, .. }) =
            (&mut pools[completion.pool as usize], *completion);
        if let Some(users) = &mut self.users {
            return users.on_completion(completion, pool, context);
        }
        if let Some(request) = pool.take_for_retry(completion) {
            context.recorder.note_reach(completion);
            return self.router.submit(completion.pool as usize - self.pools.start, request);
        }
        if self
            .cluster
            .as_mut()
            .is_some_and(|it| it.take_back(completion, pool, &mut context.recorder))
        {
            return;
        }
        pool.finish(&pool.over_all_attempts(*completion), &mut context.recorder);
        let prepared = pool.command(request.command);
        let reply =
            if let Outcome::Answered(reply) = completion.outcome { Some(reply) } else { None };
        if let Some(controller) = &mut self.rate_controller {
            controller.note(
                at - request.scheduled,
                reply.is_some(),
                prepared.timing == Timing::FollowUp,
            );
        }
        if let (Some(follow_up), Some(reply)) = (&prepared.follow_up, reply)
            && !reply.error
            && (reply.misses > 0 || !follow_up.only_after_miss)
            && !follow_up.items.as_ref().is_some_and(|it| it.is_never_stored(request.key))
        {
            let (key, buffer) = (request.key, &mut [0; _]);
            let (value_len, keys) = match &follow_up.items {
                Some(items) => (items.value_len(key), items.spell(key, buffer)),
                None => {
                    let read = pool.kept(completion);
                    (read.value_len, read.keys)
                }
            };
            let command = follow_up.command as u32;
            let write =
                Request { command, value_len, scheduled: at, key, keys, ..Request::default() };
            let index = completion.pool as usize - self.pools.start;
            match &mut self.cluster {
                Some(cluster) => cluster.submit_follow_up(index, write),
                None => self.router.submit(index, write),
            }
        }
    }

    /// How long it has waited for a trace to be read, if it has had requests from one.
    pub(super) fn starved(&self) -> Option<u64> {
        let has_read = |it: &Schedule| it.source.is_trace() && it.source.position() > 0;
        self.schedules.iter().any(has_read).then_some(self.starvation.total)
    }

    /// Whether it has requests left, and a server within reach.
    pub(super) fn is_active(&self, pools: &[Pool]) -> bool {
        self.current < self.schedules.len() && pools[self.pools()].iter().any(Pool::is_reachable)
    }

    #[inline]
    pub(super) fn is_finished(&self) -> bool {
        self.current == self.schedules.len()
            && self.router.is_idle()
            && self.cluster.as_ref().is_none_or(|cluster| cluster.is_idle())
            && self.users.as_ref().is_none_or(|users| users.have_all_left())
    }

    /// When there is next something to do, after a turn at `now` that sent nothing. A request that
    /// was due by then waits for credit, which only a completion or a new connection brings.
    pub(super) fn next_deadline(&self, now: u64) -> u64 {
        let schedule = self.schedules.get(self.current);
        let own = schedule.map_or(self.expire_at, |schedule| {
            let due = schedule.next_due();
            let due = self.users.as_ref().map_or(due, |users| users.next_entry(due?));
            let look = self.rate_controller.as_ref().map(|it| it.next_look());
            let look = look.or(schedule.source.is_starved().then_some(now + LOOK_GAP));
            let times = [due, look, Some(schedule.window.end), Some(schedule.gives_up_at())];
            times.into_iter().flatten().filter(|&time| time > now).min().unwrap_or(now)
        });
        let own = self.cluster.as_ref().map_or(own, |cluster| own.min(cluster.next_deadline(now)));
        self.users.as_ref().map_or(own, |users| own.min(users.next_timer()))
    }

    /// Ends the schedules now, and gives what is under way at most `timeout`.
    pub(super) fn stop(&mut self, now: u64, timeout: u64) {
        for Schedule { window, .. } in &mut self.schedules {
            (window.end, window.grace) = (window.end.min(now), window.grace.min(timeout));
        }
        self.max_drain = 0;
        self.users.iter_mut().for_each(|users| users.stop(now));
    }
}
