//! The users of one group on one worker, as the engine drives them.

use std::sync::Arc;
use std::time::Duration;

use rand::{Rng, RngCore};
use xgen_codec::{HttpMethod, Observer};

use super::failure::{Failed, Failure};
use super::model::{MAX_LOCATION_LEN, Scenario, Text, Users};
use super::picker::{self, ActionPicker};
use super::reply::{CookieContext, ReplyReader};
use super::request::{self, RequestBuffer};
use super::user::{BufferNeeds, User};
use crate::workload::seed::Purpose;
use crate::workload::{Seed, Share};

/// Each user has a slot, which its successors reuse.
pub struct UserSet {
    scenario: Arc<Scenario>,
    users: Vec<User>,
    picker: ActionPicker,
    buffer: RequestBuffer,
    scratch: Vec<u8>,
    /// The message of the latest failure.
    error: Vec<u8>,
    seed: Seed,
    has_tls: bool,
    /// Sessions begun in the warm-up, and in the measurement.
    sessions: [u64; 2],
    /// For cookies: milliseconds since 1970.
    pub now: i64,
}

impl UserSet {
    /// `share` numbers the users, so that no two workers have the same.
    pub fn new(spec: &Users, host: &str, slots: usize, share: Share, seed: Seed) -> Self {
        let (scenario, needs) = (&spec.scenario, BufferNeeds::of(&spec.scenario));
        let user =
            |slot| User::new(scenario, spec.first_number + slot * share.of + share.index, needs);
        let assigned = scenario.actions.iter().flat_map(|it| it.before.iter().chain(&it.after));
        let recorded = scenario.actions.iter().filter_map(|action| action.record.as_ref());
        let texts = assigned.map(|(_, text)| text).chain(recorded);
        Self {
            users: (0..slots as u64).map(user).collect(),
            picker: ActionPicker::new(scenario, share, spec.quality),
            buffer: RequestBuffer::new(scenario, host),
            scratch: Vec::with_capacity(
                texts.map(Text::max_len).fold(MAX_LOCATION_LEN, usize::max),
            ),
            error: Vec::with_capacity(256),
            scenario: scenario.clone(),
            seed,
            has_tls: spec.has_tls,
            sessions: [0; 2],
            now: 0,
        }
    }

    pub fn error(&self) -> &[u8] {
        &self.error
    }

    /// Starts a user with no state but their row of the users file. The worker's `n`th session
    /// makes the same choices whatever the timing.
    pub fn begin_session(&mut self, slot: usize, key: u64, is_recorded: bool) {
        let (user, accounts) = (&mut self.users[slot], &self.scenario.accounts);
        let sessions = &mut self.sessions[usize::from(is_recorded)];
        *sessions += 1;
        (user.key, user.random) = (
            key,
            self.seed.branch(is_recorded.into()).branch(*sessions).random(Purpose::Operations),
        );
        user.jar.clear();
        user.variables.iter_mut().for_each(Vec::clear);
        let account =
            user.number.checked_rem(accounts.len() as u64).map(|row| &accounts[row as usize]);
        for (variable, column) in user.variables.iter_mut().zip(account.into_iter().flatten()) {
            variable.extend_from_slice(column.as_bytes());
        }
        self.picker.begin_session(&self.scenario, user);
    }

    /// The row and the limit of the user's next action, or `None` if the session is over.
    pub fn begin_action(&mut self, slot: usize) -> Option<(usize, Option<Duration>)> {
        let (user, scenario) = (&mut self.users[slot], &*self.scenario);
        user.action = self.picker.next_action(scenario, user)?;
        user.actions_begun += 1;
        user.unique = user.random.next_u64();
        if let count @ 2.. = scenario.accounts.len() as u64 {
            user.other_account =
                ((user.number + user.random.random_range(1..count)) % count) as usize;
        }
        let action = &scenario.actions[user.action];
        Some((action.row, action.limit))
    }

    /// Must follow [`Self::begin_action`].
    pub fn prepare_action(&mut self, slot: usize) -> Result<(), Failed> {
        let user = &mut self.users[slot];
        let action = &self.scenario.actions[user.action];
        let assigned = user.assign(&action.before, &self.scenario, &mut self.scratch);
        user.unsent = 0;
        user.go_to_step(0, action);
        assigned.map_err(|failure| {
            failure.describe(&self.scenario.rows[action.row], 0, &mut self.error)
        })
    }

    /// Writes the request that may be sent now, if there is one.
    pub fn next_request(&mut self, slot: usize) -> Result<Option<&[u8]>, Failed> {
        let user = &mut self.users[slot];
        let action = &self.scenario.actions[user.action];
        let Some(step) = action.steps.get(user.unsent) else { return Ok(None) };
        if user.unsent > user.awaited && !action.steps[user.awaited].is_pipelined_with(step) {
            return Ok(None);
        }
        match self.buffer.write(step, user, &self.scenario, self.now) {
            Ok(()) => Ok(Some(&self.buffer.request)),
            Err(failure) => {
                Err(failure.describe(&self.scenario.rows[action.row], 0, &mut self.error))
            }
        }
    }

    /// Whether the next request to be sent is a HEAD.
    pub fn sends_head(&self, slot: usize) -> bool {
        let user = &self.users[slot];
        let step = self.scenario.actions[user.action].steps.get(user.unsent);
        step.is_some_and(|step| step.method == HttpMethod::Head)
    }

    pub fn note_sent(&mut self, slot: usize) {
        self.users[slot].unsent += 1;
    }

    /// Marks the unanswered requests as unsent, because their connection has ended. Returns
    /// how many there are.
    pub fn rewind(&mut self, slot: usize) -> usize {
        let user = &mut self.users[slot];
        std::mem::replace(&mut user.unsent, user.awaited) - user.awaited
    }

    /// Whether sending the unanswered requests twice would do no harm.
    pub fn may_repeat(&self, slot: usize) -> bool {
        let user = &self.users[slot];
        (user.awaited..user.unsent).all(|step| {
            request::method(&self.scenario.actions[user.action].steps[step], user).is_idempotent()
        })
    }

    pub fn awaits_reply(&self, slot: usize) -> bool {
        self.users[slot].unsent > self.users[slot].awaited
    }

    /// The observer to parse the awaited reply with.
    pub fn reader(&mut self, slot: usize) -> impl Observer {
        let user = &mut self.users[slot];
        let step = &self.scenario.actions[user.action].steps[user.awaited];
        let (scenario, RequestBuffer { host, request: scratch, .. }) =
            (&*self.scenario, &mut self.buffer);
        let cookies = scenario.keeps_cookies.then_some(CookieContext {
            scenario,
            host,
            has_tls: self.has_tls,
            now: self.now,
            scratch,
        });
        ReplyReader { user, step, cookies }
    }

    /// Call this when the awaited reply is whole. Returns whether the action is done, and appends
    /// any line that it records to `lines`, which never grows past its capacity.
    pub fn take_reply(
        &mut self,
        slot: usize,
        status: u16,
        lines: &mut Vec<u8>,
    ) -> Result<bool, Failed> {
        let (user, scenario, scratch) = (&mut self.users[slot], &*self.scenario, &mut self.scratch);
        let action = &scenario.actions[user.action];
        let step = &action.steps[user.awaited];
        let checked = ReplyReader { user, step, cookies: None }.finish(
            status,
            (&self.buffer.host, self.has_tls),
            scratch,
        );
        let outcome = checked.and_then(|is_step_done| {
            if is_step_done {
                user.go_to_step(user.awaited + 1, action);
            } else {
                user.unsent = user.awaited;
            }
            let is_done = user.awaited == action.steps.len();
            if is_done {
                user.assign(&action.after, scenario, scratch)?;
                action
                    .record
                    .iter()
                    .try_for_each(|text| record(text, user, scenario, scratch, lines))?;
            }
            Ok(is_done)
        });
        if outcome.is_err() && user.awaited < user.unsent {
            user.awaited += 1;
        }
        outcome.map_err(|failure| {
            failure.describe(&scenario.rows[action.row], status, &mut self.error)
        })
    }

    /// When the next action is due, after one that was due at `scheduled`.
    pub fn end_action(&mut self, slot: usize, scheduled: u64, now: u64) -> u64 {
        self.rewind(slot);
        picker::next_due(&self.scenario, &mut self.users[slot], scheduled, now)
    }

    pub fn has_acted(&self, slot: usize) -> bool {
        self.users[slot].actions_begun > 0
    }
}

fn record(
    text: &Text,
    user: &User,
    scenario: &Scenario,
    scratch: &mut Vec<u8>,
    lines: &mut Vec<u8>,
) -> Result<(), Failure<'static>> {
    scratch.clear();
    user.expand(text, scenario, scratch)?;
    if lines.len() + scratch.len() >= lines.capacity() {
        return Err(Failure("there is no room to record another line", ""));
    }
    lines.extend(scratch.iter().chain(b"\n"));
    Ok(())
}
