//! Virtual users that follow a scenario over HTTP. This decides what they say; the engine, when.

mod cookies;
mod model;
mod needle;
mod reply;
mod request;
mod script;
mod user;
mod video;

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use rand::{Rng, RngCore};
use xgen_codec::{HttpMethod, Observer};

use super::seed::Purpose;
use super::{Seed, Share};
pub use model::*;
pub use needle::Needle;
use reply::{Reader, WRONG_STATUS};
use request::RequestBuffer;
pub use request::percent_encoded;
use script::ActionPicker;
use user::{Failure, LONGEST_LOCATION, Needs, User};
pub use video::{MOST_VIDEOS, Quality, START_UP_SUFFIX, Video, video_actions};

/// One worker's users of one group, by seat.
pub struct UserSet {
    scenario: Arc<Scenario>,
    users: Vec<User>,
    picker: ActionPicker,
    buffer: RequestBuffer,
    scratch: Vec<u8>,
    /// Why the last action to fail did.
    error: Vec<u8>,
    seed: Seed,
    /// In the warm-up, and since.
    sessions: [u64; 2],
}

/// An action has failed; [`UserSet::error`] says why.
#[derive(Clone, Copy, Debug)]
pub struct Failed;

impl UserSet {
    /// `share` numbers the users, so that no two workers have the same.
    pub fn new(spec: &Users, host: &str, seats: usize, share: Share, seed: Seed) -> Self {
        let (scenario, needs) = (&spec.scenario, Needs::of(&spec.scenario));
        let user =
            |seat| User::new(scenario, spec.first_number + seat * share.of + share.index, needs);
        let assigned = scenario.actions.iter().flat_map(|it| it.before.iter().chain(&it.after));
        let recorded = scenario.actions.iter().filter_map(|action| action.record.as_ref());
        let texts = assigned.map(|(_, text)| text).chain(recorded);
        Self {
            users: (0..seats as u64).map(user).collect(),
            picker: ActionPicker::new(scenario, share, spec.quality),
            buffer: RequestBuffer::new(scenario, host),
            scratch: Vec::with_capacity(
                texts.map(Text::longest).fold(LONGEST_LOCATION, usize::max),
            ),
            error: Vec::with_capacity(256),
            scenario: scenario.clone(),
            seed,
            sessions: [0; 2],
        }
    }

    pub fn error(&self) -> &[u8] {
        &self.error
    }

    /// Seats a user who knows nothing but their row of the users file. The worker's `n`th session
    /// makes the same choices whatever the timing.
    pub fn begin_session(&mut self, seat: usize, key: u64, is_recorded: bool) {
        let (user, accounts) = (&mut self.users[seat], &self.scenario.accounts);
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
    pub fn begin_action(&mut self, seat: usize) -> Option<(usize, Option<Duration>)> {
        let (user, scenario) = (&mut self.users[seat], &*self.scenario);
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
    pub fn prepare_action(&mut self, seat: usize) -> Result<(), Failed> {
        let user = &mut self.users[seat];
        let action = &self.scenario.actions[user.action];
        let assigned = assign(&action.before, user, &self.scenario, &mut self.scratch);
        user.unsent = 0;
        turn_to(0, action, user);
        assigned.map_err(|failure| complain(&mut self.error, &self.scenario, action, failure, 0))
    }

    /// Writes the request that may be sent now, if there is one.
    pub fn next_request(&mut self, seat: usize) -> Result<Option<&[u8]>, Failed> {
        let user = &mut self.users[seat];
        let action = &self.scenario.actions[user.action];
        let Some(step) = action.steps.get(user.unsent) else { return Ok(None) };
        if user.unsent > user.awaited && !action.steps[user.awaited].is_pipelined_with(step) {
            return Ok(None);
        }
        match self.buffer.write(step, user, &self.scenario) {
            Ok(()) => Ok(Some(&self.buffer.request)),
            Err(failure) => Err(complain(&mut self.error, &self.scenario, action, failure, 0)),
        }
    }

    pub fn note_sent(&mut self, seat: usize) {
        self.users[seat].unsent += 1;
    }

    /// Takes back the requests that are unanswered, since their connection has ended.
    pub fn rewind(&mut self, seat: usize) {
        self.users[seat].unsent = self.users[seat].awaited;
    }

    pub fn awaits_reply(&self, seat: usize) -> bool {
        self.users[seat].unsent > self.users[seat].awaited
    }

    /// Whether the awaited reply is to a HEAD, and what must see it.
    pub fn reader(&mut self, seat: usize) -> (bool, impl Observer) {
        let user = &mut self.users[seat];
        let step = &self.scenario.actions[user.action].steps[user.awaited];
        (
            step.method == HttpMethod::Head,
            Reader { user, step, keeps_cookies: self.scenario.keeps_cookies },
        )
    }

    /// The awaited reply is whole. Returns whether the action is too, and adds what it records to
    /// `lines`, within their capacity.
    pub fn take_reply(
        &mut self,
        seat: usize,
        status: u16,
        lines: &mut Vec<u8>,
    ) -> Result<bool, Failed> {
        let (user, scenario, scratch) = (&mut self.users[seat], &*self.scenario, &mut self.scratch);
        let action = &scenario.actions[user.action];
        let step = &action.steps[user.awaited];
        let judged =
            Reader { user, step, keeps_cookies: false }.finish(status, &self.buffer.host, scratch);
        let outcome = judged.and_then(|is_step_done| {
            if is_step_done {
                turn_to(user.awaited + 1, action, user);
            } else {
                user.unsent = user.awaited;
            }
            let is_done = user.awaited == action.steps.len();
            if is_done {
                assign(&action.after, user, scenario, scratch)?;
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
        outcome.map_err(|failure| complain(&mut self.error, scenario, action, failure, status))
    }

    /// When the next action is due, after one that was due at `scheduled`.
    pub fn end_action(&mut self, seat: usize, scheduled: u64, now: u64) -> u64 {
        self.rewind(seat);
        script::next_due(&self.scenario, &mut self.users[seat], scheduled, now)
    }

    pub fn has_acted(&self, seat: usize) -> bool {
        self.users[seat].actions_begun > 0
    }
}

/// Goes on to this step, or to the first after it whose conditions hold.
fn turn_to(step: usize, action: &Action, user: &mut User) {
    let is_skipped = |&at: &usize| at >= user.unsent && !user.meets(&action.steps[at].when);
    user.awaited = step + (step..action.steps.len()).take_while(is_skipped).count();
    user.unsent = user.unsent.max(user.awaited);
    (user.redirect.count, user.redirect.dropped_body) = (0, false);
    user.reading.reset();
}

fn assign(
    assignments: &[(usize, Text)],
    user: &mut User,
    scenario: &Scenario,
    scratch: &mut Vec<u8>,
) -> Result<(), Failure<'static>> {
    for (variable, text) in assignments {
        scratch.clear();
        text.write(user, scenario, scratch)?;
        if scratch.len() > LONGEST_VALUE {
            return Err(Failure("a variable takes more than 1,024 bytes", ""));
        }
        user.variables[*variable].clone_from(scratch);
    }
    Ok(())
}

fn record(
    text: &Text,
    user: &User,
    scenario: &Scenario,
    scratch: &mut Vec<u8>,
    lines: &mut Vec<u8>,
) -> Result<(), Failure<'static>> {
    scratch.clear();
    text.write(user, scenario, scratch)?;
    if lines.len() + scratch.len() >= lines.capacity() {
        return Err(Failure("there is no room to record another line", ""));
    }
    lines.extend(scratch.iter().chain(b"\n"));
    Ok(())
}

#[cold]
fn complain(
    out: &mut Vec<u8>,
    scenario: &Scenario,
    action: &Action,
    Failure(words, subject): Failure<'_>,
    status: u16,
) -> Failed {
    out.resize(out.capacity(), 0);
    // What does not fit is cut off.
    let mut room = &mut out[..];
    _ = write!(room, "{}: {words}", scenario.rows[action.row]);
    _ = match words {
        WRONG_STATUS => write!(room, " {status}"),
        _ if subject.is_empty() => Ok(()),
        _ => write!(room, " {subject:?}"),
    };
    let unused = room.len();
    out.truncate(out.len() - unused);
    Failed
}
