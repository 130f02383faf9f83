//! When virtual users arrive, act and leave. What they say is `workload::scenario`'s business.
//!
//! Each user has one of the pool's connections, and opens it when there is something to send. The
//! pool sends, matches and times out their requests like any others. But what is recorded is each
//! action, however many requests it takes.

mod throttle;
mod timers;

use std::collections::VecDeque;

use xgen_codec::Reply;

use crate::engine::backend::{ConnectionError, NEVER, Network, SEND_BATCH, SendError};
use crate::engine::connection::{CloseReason, Phase};
use crate::engine::context::{Context, Requests, Turn};
use crate::engine::in_flight::{Completion, Outcome, SentRequest};
use crate::engine::pool::{Pool, Streams};
use crate::engine::recorder::Recorder;
use crate::engine::schedule::Schedule;
use crate::workload::scenario::UserSet;
use throttle::Throttle;
use timers::Timers;

/// After a failure, so that users who never think do not spin on a dead server.
const MIN_PAUSE: u64 = 100_000_000;

const MILLISECOND: u64 = 1_000_000;

/// The pool's first two commands must read the reply to a GET and to a HEAD.
pub struct UserConfig {
    pub users: UserSet,
    /// How many can be present at once.
    pub population: usize,
    /// Between the first sessions of a population that has no schedule.
    pub entry_gap: u64,
    /// Each user's, in bytes a second.
    pub bandwidth: Option<f64>,
    /// The recorder's rows for the scenario's first action, in the measurement and the warm-up.
    pub first_row: usize,
    pub first_warm_up_row: usize,
    /// Actions are recorded from the first of these times, and begin before the second. Both count
    /// from the stage's origin.
    pub span: (u64, u64),
    /// The time of day at the stage's origin, in milliseconds since 1970.
    pub epoch: i64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum UserState {
    #[default]
    Absent,
    Thinking,
    Acting,
}

/// Room for one user. Its number is also that of its connection.
#[derive(Clone, Copy, Default)]
struct UserSlot {
    state: UserState,
    /// When the action is or was due.
    scheduled: u64,
    /// From then on, any further delay of the action is the worker's own.
    ready: u64,
    /// When the action began, plus the time that the worker has since spent on its requests.
    began: u64,
    /// When the action began, or last had a reply.
    progressed: u64,
    /// How long the action should take at most.
    limit: u64,
    row: usize,
    throttle: Option<Throttle>,
}

pub struct UserScheduler {
    config: UserConfig,
    slots: Vec<UserSlot>,
    /// The slots without a user, each with the time from which it can be taken.
    vacant: VecDeque<(usize, u64)>,
    /// One for each slot's user, then one for each slot's throttle.
    timers: Timers,
    /// The users who awaited no reply when they wrote a request in this turn.
    unflushed: Vec<usize>,
    acting: usize,
}

/// A user's stream, and what it needs to be opened or closed.
fn streams<'a>(
    pool: &'a mut Pool,
    now: u64,
    context: &'a mut Context,
) -> (&'a mut Streams, Requests<'a>) {
    pool.streams(now, context).expect("users have streams")
}

fn close(pool: &mut Pool, user: usize, reason: CloseReason, now: u64, context: &mut Context) {
    let (streams, mut requests) = streams(pool, now, context);
    streams.close(user as u32, reason, &mut requests);
}

impl UserScheduler {
    pub fn new(config: UserConfig) -> Self {
        let (count, throttle) = (config.population, config.bandwidth.map(Throttle::new));
        Self {
            slots: vec![UserSlot { throttle, ..UserSlot::default() }; count],
            vacant: (0..count).map(|user| (user, user as u64 * config.entry_gap)).collect(),
            timers: Timers::new(2 * count),
            unflushed: Vec::with_capacity(SEND_BATCH),
            acting: 0,
            config,
        }
    }

    pub(super) fn start(&mut self, origin: u64, pool: &mut Pool, context: &mut Context) {
        let (from, until) = self.config.span;
        self.config.span = (from + origin, (until + origin).min(NEVER));
        self.config.epoch -= (origin / MILLISECOND) as i64;
        self.vacant.iter_mut().for_each(|(_, from)| *from += origin);
        // Set-up has tried the first connection, but a user opens their own.
        let (streams, mut requests) = streams(pool, 0, context);
        streams.release_all(&mut requests);
    }

    pub(super) fn stop(&mut self, now: u64) {
        self.config.span.1 = self.config.span.1.min(now);
        (0..self.slots.len()).for_each(|user| self.wake(user));
    }

    pub(super) fn have_all_left(&self) -> bool {
        self.vacant.len() == self.slots.len()
    }

    /// When the next session can begin, if it is due at `due`.
    pub(super) fn next_entry(&self, due: u64) -> Option<u64> {
        self.vacant.front().map(|&(_, from)| from.max(due)).filter(|&at| at < self.config.span.1)
    }

    pub(in crate::engine) fn count_acting(&self) -> usize {
        self.acting
    }

    pub(super) fn next_timer(&self) -> u64 {
        self.timers.earliest()
    }

    fn tell_time(&mut self, now: u64) {
        self.config.users.now = self.config.epoch + (now / MILLISECOND) as i64;
    }

    fn wake(&mut self, user: usize) {
        if self.slots[user].state != UserState::Absent {
            self.timers.set(user, 0);
        }
    }

    fn set_throttle_timer(&mut self, user: usize, time: u64) {
        self.timers.set(self.slots.len() + user, time);
    }

    /// Admits the sessions that are due, and lets the users whose time has come act.
    #[inline(never)]
    pub(super) fn send(
        &mut self,
        schedule: Option<&mut Schedule>,
        pool: &mut Pool,
        turn: &mut Turn<impl Network>,
    ) {
        let (now, budget) = (turn.now, turn.budget);
        if let Some(schedule) = schedule {
            turn.has_worked |= (0..budget).map_while(|_| self.admit(schedule, now)).count() > 0;
        }
        for _ in 0..budget {
            let Some(timer) = self.timers.take_due(now) else { break };
            turn.has_worked = true;
            match timer.checked_sub(self.slots.len()) {
                Some(user) => {
                    let Some(throttle) = &mut self.slots[user].throttle else { continue };
                    let (allowance, renewal) = throttle.allowance(now);
                    self.set_throttle_timer(user, renewal.unwrap_or(NEVER));
                    turn.network.allow(pool.number_of(user as u32), allowance);
                }
                None if self.slots[timer].state == UserState::Thinking => {
                    self.begin_action(timer, pool, turn)
                }
                None => self.act(timer, pool, turn),
            }
        }
    }

    fn admit(&mut self, schedule: &mut Schedule, now: u64) -> Option<()> {
        let due = schedule.next_due()?;
        let scheduled = if schedule.source.is_paced() { due } else { due.max(now) };
        let ready = self.next_entry(scheduled).filter(|&ready| ready <= now)?;
        let (user, _) = self.vacant.pop_front()?;
        let key = schedule.source.pending()[0].key;
        self.config.users.begin_session(user, key, schedule.window.is_recorded);
        schedule.source.advance(1);
        let slot = &mut self.slots[user];
        (slot.state, slot.scheduled, slot.ready) = (UserState::Thinking, scheduled, ready);
        self.wake(user);
        Some(())
    }

    fn begin_action(&mut self, user: usize, pool: &mut Pool, turn: &mut Turn<impl Network>) {
        let UserConfig { users, span: (recorded_from, end), first_row, first_warm_up_row, .. } =
            &mut self.config;
        let (slot, recorder, now) = (&mut self.slots[user], &mut turn.context.recorder, turn.now);
        if now < slot.ready.min(*end) {
            return self.timers.set(user, slot.ready.min(*end));
        }
        let Some((action, limit)) =
            (slot.scheduled < *end).then(|| users.begin_action(user)).flatten()
        else {
            return self.leave(user, pool, now, turn.context);
        };
        let is_recorded = slot.scheduled >= *recorded_from;
        slot.row = action + if is_recorded { *first_row } else { *first_warm_up_row };
        if slot.ready >= *end {
            recorder.buffer.record_unsent(slot.row, now - slot.scheduled, 1);
            slot.scheduled = users.end_action(user, slot.scheduled, now);
            return self.wake(user);
        }
        slot.limit = limit.map_or(NEVER, |limit| limit.as_nanos() as u64);
        (slot.state, slot.began, slot.progressed) = (UserState::Acting, now, now);
        self.acting += 1;
        slot.throttle.iter_mut().for_each(|throttle| throttle.note_request(now));
        recorder.buffer.counters(slot.row).sent += 1;
        recorder.extend_activity(now);
        match users.prepare_action(user) {
            Ok(()) => self.act(user, pool, turn),
            Err(_) => self.fail_by_scenario(user, pool, now, turn.context),
        }
    }

    fn leave(&mut self, user: usize, pool: &mut Pool, now: u64, context: &mut Context) {
        self.slots[user].state = UserState::Absent;
        self.set_throttle_timer(user, NEVER);
        if self.config.users.has_acted(user) {
            self.vacant.push_front((user, now));
        } else {
            // Otherwise sessions in which nothing can be done would follow each other without end.
            self.vacant.push_back((user, now + MIN_PAUSE));
        }
        let (recorded_from, end) = self.config.span;
        if now >= end && end > recorded_from {
            context.recorder.extend_activity(end);
        }
        let (streams, mut requests) = streams(pool, now, context);
        streams.release(user as u32, &mut requests);
    }

    /// Takes the action as far as it can go without a reply.
    fn act(&mut self, user: usize, pool: &mut Pool, turn: &mut Turn<impl Network>) {
        // The pool times out requests. This is for the wait until one can be sent.
        if !self.config.users.awaits_reply(user) {
            let deadline = pool.deadline_after(self.slots[user].progressed);
            if turn.now >= deadline {
                return self.time_out(user, pool, turn.now, turn.context);
            }
            self.timers.set(user, deadline);
        }
        let (streams, mut requests) = streams(pool, turn.now, turn.context);
        streams.do_pending_io(turn.network, &mut requests);
        match streams.get(user as u32).phase {
            Phase::Down => {
                streams.connect(user as u32, turn.network, &mut requests);
                self.check_stream(user, pool, turn.now, turn.context);
            }
            Phase::Open => self.send_requests(user, pool, turn),
            _ => {}
        }
    }

    fn send_requests(&mut self, user: usize, pool: &mut Pool, turn: &mut Turn<impl Network>) {
        let (now, row) = (turn.now, self.slots[user].row as u32);
        self.tell_time(now);
        loop {
            let is_head = self.config.users.sends_head(user);
            let is_first = !self.config.users.awaits_reply(user);
            let bytes = match self.config.users.next_request(user) {
                Ok(Some(request)) => request,
                Ok(None) => return,
                Err(_) => return self.fail_by_scenario(user, pool, now, turn.context),
            };
            let (connection, command) = (user as u32, is_head.into());
            let request =
                SentRequest { scheduled: now, sent: now, key: 0, id: 0, connection, command, row };
            let copy = |_: &_, _, out: &mut [u8]| {
                out[..bytes.len()].copy_from_slice(bytes);
                bytes.len()
            };
            match pool.write(request, bytes.len(), turn, copy) {
                Ok(_) => {
                    self.config.users.note_sent(user);
                    self.unflushed.extend(is_first.then_some(user));
                }
                Err(SendError::Busy) => return self.timers.set(user, now + 1),
                Err(SendError::Full) => return,
            }
        }
    }

    /// Moves the time from the turn's start to the flush out of the service time.
    pub(in crate::engine) fn note_flushed(
        &mut self,
        now: u64,
        pool: &Pool,
        network: &impl Network,
    ) {
        for user in self.unflushed.drain(..) {
            let flushed_at = network.flushed_at(pool.number_of(user as u32));
            self.slots[user].began += flushed_at.saturating_sub(now);
        }
    }

    /// Whether the connection is one that a user may have.
    pub(in crate::engine) fn has_user(&self, connection: u32) -> bool {
        (connection as usize) < self.slots.len()
    }

    /// The user's stream has opened, or has room again.
    pub(in crate::engine) fn on_usable(&mut self, user: usize, is_new: bool) {
        self.wake(user);
        if is_new && self.slots[user].throttle.is_some() {
            self.set_throttle_timer(user, 0);
        }
    }

    pub(in crate::engine) fn on_bytes(
        &mut self,
        now: u64,
        user: usize,
        mut input: &[u8],
        pool: &mut Pool,
        context: &mut Context,
    ) {
        if let Some(at) =
            self.slots[user].throttle.as_mut().and_then(|it| it.spend(input.len(), now))
        {
            self.set_throttle_timer(user, at);
        }
        self.tell_time(now);
        // Each reply decides how the next is read, so it is taken at once.
        while !input.is_empty() {
            let earlier = context.completions.len();
            let mut reader =
                self.config.users.awaits_reply(user).then(|| self.config.users.reader(user));
            pool.on_bytes(now, user as u32, &mut input, reader.as_mut().map(|it| it as _), context);
            drop(reader);
            self.take_completions(earlier, user, pool, now, context);
        }
    }

    /// A server may close an idle connection, or end a reply by closing.
    pub(in crate::engine) fn on_closed(
        &mut self,
        now: u64,
        user: usize,
        error: ConnectionError,
        pool: &mut Pool,
        context: &mut Context,
    ) {
        let earlier = context.completions.len();
        let stream = streams(pool, now, context).0.get(user as u32);
        // A server may close an idle connection just as a request leaves. Behind a throttle, its
        // end can even be read long after.
        let may_retry = self.slots[user].throttle.is_some() || self.config.users.may_repeat(user);
        let was_idle = may_retry && stream.is_between_replies();
        if stream.phase == Phase::Open && (was_idle || !self.config.users.awaits_reply(user)) {
            close(pool, user, CloseReason::Planned, now, context);
        } else {
            pool.on_closed(now, user as u32, error, context);
        }
        self.take_completions(earlier, user, pool, now, context);
    }

    /// Takes the completions after the `earlier` ones, which are all this user's.
    fn take_completions(
        &mut self,
        earlier: usize,
        user: usize,
        pool: &mut Pool,
        now: u64,
        context: &mut Context,
    ) {
        if let Some(&completion) = context.completions.get(earlier) {
            self.on_completion(&completion, pool, context);
        }
        // Any after the first are for requests that ended with their connection.
        context.completions.truncate(earlier);
        self.check_stream(user, pool, now, context);
    }

    pub(super) fn on_completion(
        &mut self,
        completion: &Completion,
        pool: &mut Pool,
        context: &mut Context,
    ) {
        let (user, now) = (completion.request.connection as usize, completion.at);
        context.recorder.note_reach(completion);
        match completion.outcome {
            _ if self.slots[user].state != UserState::Acting => {}
            Outcome::Answered(reply) => self.on_reply(user, reply, pool, now, context),
            Outcome::TimedOut => self.time_out(user, pool, now, context),
            Outcome::Failed(_) => {}
        }
    }

    fn on_reply(
        &mut self,
        user: usize,
        reply: Reply,
        pool: &mut Pool,
        now: u64,
        context: &mut Context,
    ) {
        let (slot, recorder) = (&mut self.slots[user], &mut context.recorder);
        recorder.buffer.record_status(slot.row, reply.status);
        match self.config.users.take_reply(user, reply.status, &mut recorder.lines) {
            Ok(true) => {
                recorder.buffer.record_reply(
                    slot.row,
                    Reply::default(),
                    slot.scheduled,
                    slot.began,
                    now,
                );
                recorder.buffer.counters(slot.row).over_limit +=
                    u64::from(now - slot.scheduled > slot.limit);
                recorder.extend_activity(now);
                self.end_action(user, now, false, recorder);
            }
            Ok(false) => {
                slot.progressed = now;
                self.wake(user);
            }
            Err(_) => {
                recorder.buffer.counters(slot.row).error_replies += 1;
                self.fail_by_scenario(user, pool, now, context);
            }
        }
    }

    /// If the stream has broken, the action fails. If it ended in good order, the requests that it
    /// left unanswered are sent again.
    fn check_stream(&mut self, user: usize, pool: &mut Pool, now: u64, context: &mut Context) {
        match streams(pool, now, context).0.get(user as u32).phase {
            _ if self.slots[user].state != UserState::Acting => {}
            Phase::Closing { is_orderly: true } => {
                let counters = context.recorder.buffer.counters(self.slots[user].row);
                counters.retries += self.config.users.rewind(user) as u64;
                self.wake(user);
            }
            Phase::Closing { is_orderly: false } => {
                context.recorder.record_error(self.slots[user].row, b"the connection failed");
                self.fail(user, now, &mut context.recorder);
            }
            _ => {}
        }
    }

    fn fail_by_scenario(&mut self, user: usize, pool: &mut Pool, now: u64, context: &mut Context) {
        context.recorder.note_for_row(self.slots[user].row, self.config.users.error());
        context.recorder.record_error(self.slots[user].row, self.config.users.error());
        if self.config.users.awaits_reply(user) {
            close(pool, user, CloseReason::Abandoned, now, context);
        }
        self.fail(user, now, &mut context.recorder);
    }

    fn fail(&mut self, user: usize, now: u64, recorder: &mut Recorder) {
        recorder.extend_activity(now);
        self.end_action(user, now, true, recorder);
    }

    fn time_out(&mut self, user: usize, pool: &mut Pool, now: u64, context: &mut Context) {
        let UserSlot { row, scheduled, began, .. } = self.slots[user];
        context.recorder.buffer.record_timeout(row, scheduled, began, now);
        self.end_action(user, now, true, &mut context.recorder);
        close(pool, user, CloseReason::Abandoned, now, context);
    }

    /// Has the user think until the next action.
    fn end_action(&mut self, user: usize, now: u64, has_failed: bool, recorder: &mut Recorder) {
        let slot = &mut self.slots[user];
        self.acting -= 1;
        recorder.record_own_delay(slot.row, slot.began - slot.ready);
        let due = self.config.users.end_action(user, slot.scheduled, now);
        slot.ready = due.max(if has_failed { now + MIN_PAUSE } else { now });
        // An action can be overdue only if its schedule ignores replies. It then keeps its time.
        (slot.state, slot.scheduled) =
            (UserState::Thinking, if due < now { due } else { slot.ready });
        self.timers.set(user, slot.ready.min(self.config.span.1));
    }
}
