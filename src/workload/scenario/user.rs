//! What one user remembers. All of it has its room from the start.

use rand::SeedableRng;

use super::cookies::{JAR_BYTES, Jar};
use super::reply::Reading;
use super::{Condition, LONGEST_VALUE, Quality, Scenario, Script, Step, Video};
use crate::workload::seed::Random;

/// The most bytes in a path that a redirect leads to.
pub const LONGEST_LOCATION: usize = 2048;

/// Why an action failed: fixed words, and the name or text that they are about.
#[derive(Clone, Copy, Debug)]
pub struct Failure<'a>(pub &'static str, pub &'a str);

pub struct User {
    pub number: u64,
    pub random: Random,
    pub variables: Vec<Vec<u8>>,
    pub jar: Jar,
    /// The session's key, and how many of its actions have begun and may begin.
    pub key: u64,
    pub actions_begun: u64,
    pub most_actions: u64,
    pub quality: Quality,
    /// The action in progress or the last one; in a log, the one before the next.
    pub action: usize,
    pub unique: u64,
    pub other_account: usize,
    /// The step whose reply is awaited, and the first that is not yet sent.
    pub awaited: usize,
    pub unsent: usize,
    pub redirect: RedirectState,
    pub reading: Reading,
}

/// The redirects that the awaited step has led to.
pub struct RedirectState {
    pub count: u8,
    /// Whether one of them turned the request into a GET.
    pub dropped_body: bool,
    /// The path last requested, if the step follows redirects.
    pub path: Vec<u8>,
}

impl User {
    pub fn new(scenario: &Scenario, number: u64, needs: Needs) -> Self {
        let path = Vec::with_capacity(if needs.redirects { LONGEST_LOCATION } else { 0 });
        Self {
            number,
            random: Random::seed_from_u64(number),
            variables: (0..scenario.variables).map(|_| Vec::with_capacity(LONGEST_VALUE)).collect(),
            jar: Jar::new(scenario.keeps_cookies),
            key: 0,
            actions_begun: 0,
            most_actions: 0,
            quality: Quality::P240,
            action: 0,
            unique: 0,
            other_account: 0,
            awaited: 0,
            unsent: 0,
            redirect: RedirectState { count: 0, dropped_body: false, path },
            reading: Reading::new(needs),
        }
    }

    pub fn meets(&self, conditions: &[Condition]) -> bool {
        conditions.iter().all(|it| self.variables[it.variable].is_empty() != it.is_set)
    }

    pub fn chunk_range(&self, scenario: &Scenario) -> (u64, u64) {
        let Script::Video { chunk, .. } = scenario.script else { return (0, 0) };
        Video(self.key).range(self.quality, chunk, self.actions_begun - 1)
    }
}

impl Scenario {
    /// Roughly.
    pub fn bytes_per_user(&self) -> usize {
        let cookies = if self.keeps_cookies { 2 * JAR_BYTES } else { 0 };
        size_of::<User>() + self.variables * LONGEST_VALUE + cookies
    }
}

/// What a scenario's users need room for.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    pub redirects: bool,
    pub headers: bool,
    pub searches: usize,
}

impl Needs {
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
