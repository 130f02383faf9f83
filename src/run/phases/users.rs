//! Setting up a group's virtual users on a worker.

use std::time::{Duration, UNIX_EPOCH};

use xgen_codec::{Command, Framing, HttpMethod, HttpRequest, Operation, Protocol};

use crate::engine::{PreparedCommand, Recorder, UserConfig, UserScheduler};
use crate::profile::Plan;
use crate::run::layout::PoolAssignment;
use crate::run::time::nanos;
use crate::run::worker::IntervalTiming;
use crate::workload::Pacing;
use crate::workload::scenario::{UserSet, Users};

/// For each worker. Pages that no line reaches are never touched.
const MAX_RECORDED_BYTES: usize = 256 << 20;
/// So that a population does not overflow the server's queue of new connections.
const MIN_ENTRY_GAP: u64 = 100_000;
/// The warm-up, the measurement and verification have the branches before it.
const USERS_BRANCH: u64 = 3;

/// Until then, some of a fixed population have yet to appear.
pub fn time_to_gather(plan: &Plan) -> Duration {
    let time =
        |it: &Users| it.scenario.ramp_up.max(Duration::from_nanos(it.population * MIN_ENTRY_GAP));
    plan.groups.iter().flat_map(|group| &group.users).map(time).max().unwrap_or_default()
}

/// The commands that read the reply to a GET and to a HEAD, if the group has users.
pub fn readers(plan: &Plan, assignment: &PoolAssignment) -> Vec<PreparedCommand> {
    let reader = |method| {
        let operation = Operation::Http(HttpRequest::new(method, "host", "/"));
        let command = Command::new(Protocol::Http, Framing::Stream, &operation);
        PreparedCommand::plain(command.expect("the request is well-formed"), 0, 0)
    };
    let users = plan.groups[assignment.group].users.iter();
    users.flat_map(|_| [HttpMethod::Get, HttpMethod::Head].map(reader)).collect()
}

/// The rows are those of the scenario's first action, in the measurement and the warm-up.
pub fn scheduler(
    plan: &Plan,
    assignment: &PoolAssignment,
    timing: IntervalTiming,
    (first_row, first_warm_up_row): (usize, usize),
    recorder: &mut Recorder,
) -> Option<Box<UserScheduler>> {
    let group = &plan.groups[assignment.group];
    let (users, slots) = (group.users.as_ref()?, assignment.config.connections);
    let population = match group.pacing {
        Pacing::Unpaced => slots.min(assignment.share.part_of(users.population) as usize),
        // Another machine's share of the arrivals may leave none of the population to this one.
        _ => slots.min(assignment.share.part_of(users.population).max(1) as usize),
    };
    let entry_gap = match group.pacing {
        Pacing::Unpaced => {
            (nanos(users.scenario.ramp_up) / population.max(1) as u64).max(MIN_ENTRY_GAP)
        }
        _ => 0,
    };
    if users.scenario.actions.iter().any(|action| action.record.is_some()) {
        recorder.lines.reserve_exact(MAX_RECORDED_BYTES);
    }
    let seed = assignment.seed(plan).branch(USERS_BRANCH);
    Some(Box::new(UserScheduler::new(UserConfig {
        users: UserSet::new(users, assignment.host(plan), population, assignment.share, seed),
        population,
        entry_gap,
        bandwidth: users.bandwidth,
        first_row,
        first_warm_up_row,
        epoch: UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64,
        span: (timing.start, timing.end),
    })))
}
