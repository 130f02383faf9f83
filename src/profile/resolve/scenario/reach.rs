//! Finds operations that no user can reach, by exploring every state of a session.

use std::collections::HashSet;

use crate::workload::scenario::{Action, Condition, Text, Transitions};

/// With more states than this, the search stops and the scenario is accepted.
const MAX_STATES: usize = 100_000;

#[derive(Default)]
pub struct Reach {
    /// The first action that no user can reach.
    pub unreachable: Option<usize>,
    /// Whether there is always another action, and never an exit.
    pub is_endless: bool,
}

/// The first `columns` variables are set from the start. There are at most 64 variables in all.
pub fn walk(actions: &[Action], first: Option<&Transitions>, columns: usize) -> Reach {
    let conditions = actions.iter().flat_map(|action| &action.requires);
    let watched = conditions.fold(0, |bits, it| bits | 1 << it.variable);
    // A state is the last action (if it has a `next` table), a bit for each variable that is set,
    // and whether the session has just begun.
    let mut pending =
        vec![(None, (0..columns).fold(0u64, |bits, it| bits | 1 << it) & watched, true)];
    let (mut seen, mut reached) = (HashSet::new(), vec![false; actions.len()]);
    let mut is_endless = true;
    while let Some((last, set, is_first)) = pending.pop() {
        if seen.len() > MAX_STATES {
            return Reach::default();
        }
        let table =
            if is_first { first } else { last.and_then(|it: usize| actions[it].next.as_ref()) };
        let holds = |it: &Condition| (set >> it.variable & 1 == 1) == it.is_set;
        let mut has_next = false;
        for (index, action) in actions.iter().enumerate() {
            if table.map_or(action.weight, |it| it.weights[index]) > 0.0
                && action.requires.iter().all(holds)
            {
                (reached[index], has_next) = (true, true);
                let last = action.next.as_ref().map(|_| index);
                let states = [false, true].map(|finds_optional| {
                    (last, after(action, set, finds_optional) & watched, false)
                });
                pending.extend(states.into_iter().filter(|&state| seen.insert(state)));
            }
        }
        is_endless &= has_next && table.is_none_or(|it| it.exit == 0.0);
    }
    Reach { unreachable: reached.iter().position(|is_reached| !is_reached), is_endless }
}

/// The variables that are set after `action`. With `finds_optional`, optional captures and
/// conditional requests succeed too.
fn after(action: &Action, set: u64, finds_optional: bool) -> u64 {
    let assign = |set: u64, (variable, text): &(usize, Text)| {
        set & !(1 << variable) | u64::from(!text.0.is_empty()) << variable
    };
    let mut set = action.before.iter().fold(set, assign);
    for step in action.steps.iter().filter(|step| finds_optional || step.when.is_empty()) {
        set = step
            .captures
            .iter()
            .filter(|it| finds_optional || !it.is_optional)
            .fold(set, |set, it| set | 1 << it.variable);
    }
    action.after.iter().fold(set, assign)
}
