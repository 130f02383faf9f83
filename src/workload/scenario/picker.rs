//! What a user does next, and when.

use rand::Rng;
use rand_distr::Exp1;

use super::model::{Scenario, Script, Think, Transitions};
use super::user::User;
use super::video::{Quality, Video};
use crate::workload::Share;

/// Draws an index by weight; `None` if no weight is positive.
fn weighted(weights: impl Iterator<Item = f64> + Clone, user: &mut User) -> Option<usize> {
    let mut point = user.random.random::<f64>() * weights.clone().sum::<f64>();
    let mut candidates = weights.enumerate().filter(|&(_, weight)| weight > 0.0);
    let last = candidates.clone().last();
    candidates
        .find(|&(_, weight)| (point -= weight, point < 0.0).1)
        .or(last)
        .map(|(index, _)| index)
}

pub struct ActionPicker {
    /// By log: how many sessions this worker has taken from it.
    taken: Vec<u64>,
    share: Share,
    best_quality: Quality,
    /// By action: whether the current user may take it.
    eligible: Vec<bool>,
}

impl ActionPicker {
    pub fn new(scenario: &Scenario, share: Share, best_quality: Quality) -> Self {
        let (logs, choices) = match &scenario.script {
            Script::Logs(logs) => (logs.len(), 0),
            _ => (0, scenario.actions.len()),
        };
        Self { taken: vec![0; logs], share, best_quality, eligible: vec![false; choices] }
    }

    pub fn begin_session(&mut self, scenario: &Scenario, user: &mut User) {
        user.actions_begun = 0;
        user.max_actions = match scenario.script {
            Script::Mix { length, .. } => length.unwrap_or(u64::MAX),
            Script::Logs(ref logs) => {
                let log = weighted(logs.iter().map(|log| log.weight), user).unwrap_or(0);
                let (sessions, turn) =
                    (&logs[log].sessions, self.taken[log] * self.share.of + self.share.index);
                self.taken[log] += 1;
                let session = &sessions[(turn % sessions.len() as u64) as usize];
                user.action = session.start.wrapping_sub(1);
                session.len() as u64
            }
            Script::Video { chunk, .. } => {
                user.quality = self.best_quality.min(Video(user.key).best_quality());
                Video(user.key).chunks_watched(user.quality, chunk, user.random.random())
            }
        };
    }

    /// `None` ends the session.
    pub fn next_action(&mut self, scenario: &Scenario, user: &mut User) -> Option<usize> {
        let is_first = user.actions_begun == 0;
        let first = match &scenario.script {
            _ if user.actions_begun == user.max_actions => return None,
            Script::Logs(_) => return Some(user.action.wrapping_add(1)),
            Script::Video { .. } => {
                return Some(2 * user.quality as usize + usize::from(!is_first));
            }
            Script::Mix { first, .. } => first,
        };
        for (eligible, action) in self.eligible.iter_mut().zip(&scenario.actions) {
            *eligible = user.meets(&action.requires);
        }
        let table: Option<&Transitions> =
            if is_first { first } else { &scenario.actions[user.action].next }.as_ref();
        let weight = |(index, &is_eligible): (usize, &bool)| match is_eligible {
            true => table.map_or(scenario.actions[index].weight, |table| table.weights[index]),
            false => 0.0,
        };
        let weights =
            self.eligible.iter().enumerate().map(weight).chain(table.map(|table| table.exit));
        weighted(weights, user).filter(|&index| index < scenario.actions.len())
    }
}

/// When the next action is due, after one that was due at `scheduled` and has ended `now`.
pub fn next_due(scenario: &Scenario, user: &mut User, scheduled: u64, now: u64) -> u64 {
    let after = |from: u64, seconds: f64| from + (seconds * 1e9).round() as u64;
    if let Script::Video { chunk, prefetch } = scenario.script
        && user.actions_begun >= prefetch.into()
    {
        // Playback does not wait for a slow server.
        return after(scheduled, chunk.as_secs_f64());
    }
    match scenario.actions[user.action].think {
        Think::Fixed(time) => after(now, time.as_secs_f64()),
        Think::Exponential(mean) => {
            after(now, mean.as_secs_f64() * user.random.sample::<f64, _>(Exp1))
        }
        Think::Uniform(least, most) => {
            after(now, user.random.random_range(least.as_secs_f64()..=most.as_secs_f64()))
        }
        Think::Paced(time) => after(scheduled, time.as_secs_f64()).max(now),
    }
}
