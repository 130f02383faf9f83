//! One user's state. Every buffer is allocated when the user is created.

use std::io::Write;

use rand::SeedableRng;

use super::capture::Search;
use super::cookies::{Jar, MAX_COOKIES_LEN};
use super::escape::escape;
use super::failure::Failure;
use super::model::{
    Action, Condition, MAX_VARIABLE_LEN, Piece, Scenario, Script, Source, Step, Text, USER_BYTES,
};
use super::redirect::RedirectState;
use super::video::{Quality, Video};
use crate::workload::seed::Random;

/// How much of a header is kept, its name included.
pub const MAX_HEADER_LEN: usize = MAX_COOKIES_LEN + 512;
const _: () = assert!(size_of::<User>() <= USER_BYTES);

pub struct User {
    pub number: u64,
    pub random: Random,
    pub variables: Vec<Vec<u8>>,
    pub jar: Jar,
    /// The session's key, and how many of its actions have begun and may begin.
    pub key: u64,
    pub actions_begun: u64,
    pub max_actions: u64,
    pub quality: Quality,
    /// The current or latest action. A log's session starts one before its first action.
    pub action: usize,
    pub unique: u64,
    pub other_account: usize,
    /// The step whose reply is awaited, and the first that is not yet sent.
    pub awaited: usize,
    pub unsent: usize,
    pub redirect: RedirectState,
    pub reply: ReplyState,
}

/// What has been seen of the awaited reply.
#[derive(Default)]
pub struct ReplyState {
    /// The header being read, with its name, and whether it was cut to fit.
    pub header: Vec<u8>,
    pub is_cut: bool,
    pub is_mid_line: bool,
    pub is_redirect: bool,
    /// One for each of the step's captures, then one for each of its checks.
    pub searches: Vec<Search>,
    pub failure: Option<&'static str>,
}

impl User {
    pub fn new(scenario: &Scenario, number: u64, needs: BufferNeeds) -> Self {
        Self {
            number,
            random: Random::seed_from_u64(number),
            variables: (0..scenario.variables)
                .map(|_| Vec::with_capacity(MAX_VARIABLE_LEN))
                .collect(),
            jar: Jar::new(scenario.keeps_cookies),
            key: 0,
            actions_begun: 0,
            max_actions: 0,
            quality: Quality::P240,
            action: 0,
            unique: 0,
            other_account: 0,
            awaited: 0,
            unsent: 0,
            redirect: RedirectState::new(needs.redirects),
            reply: ReplyState {
                header: Vec::with_capacity(if needs.headers { MAX_HEADER_LEN } else { 0 }),
                searches: vec![Search::default(); needs.searches],
                ..ReplyState::default()
            },
        }
    }

    pub fn meets(&self, conditions: &[Condition]) -> bool {
        conditions.iter().all(|it| self.variables[it.variable].is_empty() != it.is_set)
    }

    /// Moves to this step, or to the first later one whose conditions hold.
    pub fn go_to_step(&mut self, step: usize, action: &Action) {
        let is_skipped = |&at: &usize| at >= self.unsent && !self.meets(&action.steps[at].when);
        self.awaited = step + (step..action.steps.len()).take_while(is_skipped).count();
        self.unsent = self.unsent.max(self.awaited);
        self.redirect.reset();
        self.reply.header.clear();
        self.reply.searches.fill(Search::default());
        (self.reply.is_cut, self.reply.is_mid_line, self.reply.failure) = (false, false, None);
    }

    pub fn assign(
        &mut self,
        assignments: &[(usize, Text)],
        scenario: &Scenario,
        scratch: &mut Vec<u8>,
    ) -> Result<(), Failure<'static>> {
        for (variable, text) in assignments {
            scratch.clear();
            self.expand(text, scenario, scratch)?;
            if scratch.len() > MAX_VARIABLE_LEN {
                return Err(Failure("a variable takes more than 1,024 bytes", ""));
            }
            self.variables[*variable].clone_from(scratch);
        }
        Ok(())
    }

    /// Appends `text` with its placeholders filled in.
    pub fn expand(
        &self,
        text: &Text,
        scenario: &Scenario,
        out: &mut Vec<u8>,
    ) -> Result<(), Failure<'static>> {
        for piece in &text.0 {
            match *piece {
                Piece::Literal(ref text) => out.extend_from_slice(text.as_bytes()),
                Piece::Value(Source::Variable(index), how) => {
                    escape(&self.variables[index], how, out)?
                }
                Piece::Value(Source::Other(column), how) => {
                    escape(scenario.accounts[self.other_account][column].as_bytes(), how, out)?;
                }
                Piece::Value(Source::Secret, how) => {
                    scenario.secret.iter().try_for_each(|it| escape(it.0.as_bytes(), how, out))?;
                }
                Piece::Value(Source::User, _) => _ = write!(out, "{}", self.number),
                Piece::Value(Source::Key(width), _) => _ = write!(out, "{:0width$}", self.key),
                Piece::Value(Source::Unique, _) => {
                    let digit = |place: u32| (self.unique / 36u64.pow(place) % 36) as u32;
                    out.extend(
                        (0..12).filter_map(|it| char::from_digit(digit(it), 36)).map(|it| it as u8),
                    );
                }
                Piece::Value(Source::ChunkRange, _) => {
                    let (first, last) = self.chunk_range(scenario);
                    _ = write!(out, "{first}-{last}");
                }
            }
        }
        Ok(())
    }

    /// Appends the step's path, or the one that it was redirected to.
    pub fn write_path(
        &self,
        step: &Step,
        scenario: &Scenario,
        out: &mut Vec<u8>,
    ) -> Result<(), Failure<'static>> {
        if self.redirect.count == 0 {
            return self.expand(&step.path, scenario, out);
        }
        out.extend_from_slice(&self.redirect.path);
        Ok(())
    }

    fn chunk_range(&self, scenario: &Scenario) -> (u64, u64) {
        let Script::Video { chunk, .. } = scenario.script else { return (0, 0) };
        Video(self.key).range(self.quality, chunk, self.actions_begun - 1)
    }
}

/// Which buffers a scenario's users need.
#[derive(Clone, Copy, Default)]
pub struct BufferNeeds {
    pub redirects: bool,
    pub headers: bool,
    pub searches: usize,
}

impl BufferNeeds {
    pub fn of(scenario: &Scenario) -> Self {
        let steps = || scenario.actions.iter().flat_map(|action| &action.steps);
        let redirects = steps().any(|step| step.follows_redirects);
        let captures_header = |step: &Step| step.captures.iter().any(|it| it.header.is_some());
        Self {
            redirects,
            headers: redirects || scenario.keeps_cookies || steps().any(captures_header),
            searches: steps()
                .map(|step| step.captures.len() + step.checks.len())
                .max()
                .unwrap_or(0),
        }
    }
}
