//! Building a worker's stage for the warm-up and the measurement.

use super::replay::Replay;
use super::users;
use crate::engine::{
    Cluster, NEVER, RateController, Recorder, Router, Schedule, Sender, Stage, WeightedGroup,
    Window,
};
use crate::profile::{GroupPlan, Plan};
use crate::run::layout::{GroupValues, PoolAssignment, TtlTables, WorkerLayout, quota};
use crate::run::results::RowLabel;
use crate::run::time::{MILLISECOND, SECOND, nanos};
use crate::run::worker::IntervalTiming;
use crate::workload::{Arrivals, Curve, Pacing, Source};
use std::ops::Range;
use xgen_codec::Protocol;

const MIN_GRACE: u64 = 20 * MILLISECOND;

pub fn timing(plan: &Plan) -> IntervalTiming {
    let start = nanos(plan.warmup);
    let end = plan.duration.map_or(NEVER, |duration| start + nanos(duration));
    IntervalTiming { start, every: SECOND, end }
}

pub fn stage(
    plan: &Plan,
    shared: (&GroupValues, &TtlTables),
    layout: &WorkerLayout,
    timing: IntervalTiming,
    mut replay: Option<&mut Replay>,
) -> Stage {
    let labels = RowLabel::all(plan, layout);
    let (rows, has_warm_up) = (labels.len(), timing.start > 0);
    let mut recorder = Recorder::new(rows, has_warm_up, layout.assignments.len());
    recorder.window = timing.start..timing.end;
    let (sources, phases) = (layout.sources(plan), &[false, true][usize::from(!has_warm_up)..]);
    let weighted_groups = weighted_groups(plan, layout, &sources);
    let mut stage = Stage { recorder, weighted_groups, ..Stage::default() };
    for pools in sources {
        // The pools of one source have the same commands in the same places, but rows of their own.
        let mut first_commands = Vec::new();
        for pool in pools.clone() {
            let assignment = &layout.assignments[pool];
            let mut commands = users::readers(plan, assignment);
            first_commands.clear();
            for &is_recorded in phases {
                first_commands.push(commands.len() as u32);
                assignment.add_commands(plan, shared, &mut commands, |spec| {
                    let is_own = |label: &RowLabel| {
                        label.pool == layout.rows_of(pool) && label.operation == spec.name
                    };
                    // The placeholder of a group with users has no row, and is never sent.
                    labels.iter().position(is_own).unwrap_or(0) + if is_recorded { 0 } else { rows }
                });
            }
            stage.commands.push((pool, commands, nanos(plan.groups[assignment.group].timeout)));
        }
        let assignment = &layout.assignments[pools.start];
        let windows = phases
            .iter()
            .zip(first_commands)
            .map(|(&is_recorded, first)| window(plan, assignment, timing, is_recorded, first));
        let schedules = match &mut replay {
            Some(replay) => replay.schedules(windows),
            None => windows.map(|window| schedule(plan, assignment, window)).collect(),
        };
        let first_row = labels.iter().position(|label| label.pool == layout.rows_of(pools.start));
        let first_row = first_row.expect("each pool has an operation");
        let (rows, recorder) = ((first_row, rows + first_row), &mut stage.recorder);
        let mut sender = sender(plan, assignment, pools, schedules);
        sender.users = users::scheduler(plan, assignment, timing, rows, recorder);
        sender.rate_controller = rate_controller(plan, assignment).map(Box::new);
        stage.senders.push(sender);
    }
    stage
}

/// `assignment` is that of the first of the pools.
pub fn sender(
    plan: &Plan,
    assignment: &PoolAssignment,
    pools: Range<usize>,
    schedules: Vec<Schedule>,
) -> Sender {
    let has_follow_ups =
        assignment.workload(plan).operations.iter().any(|it| it.follow_up.is_some());
    let has_retries = assignment.config.protocol == Protocol::Http
        && plan.groups[assignment.group].users.is_none();
    let credits = assignment.config.credits();
    let resubmitted =
        if (has_follow_ups || has_retries) && assignment.node().is_none() { credits } else { 0 };
    let servers = assignment.server..assignment.server + pools.len();
    // A warm-up is never limited to a count, and only the first schedule holds a trace at first.
    let typical = &schedules[if schedules[0].source.is_trace() { 0 } else { schedules.len() - 1 }];
    let router = Router::new(assignment.placement(plan), servers, &typical.source, resubmitted);
    let keys_len = typical.source.max_keys_len();
    let cluster =
        assignment.node().map(|it| Cluster::new(it.0.clone(), pools.len(), credits, keys_len));
    let mut sender = Sender::new(pools, schedules, router);
    sender.cluster = cluster.map(Box::new);
    sender
}

fn weighted_groups(
    plan: &Plan,
    layout: &WorkerLayout,
    sources: &[Range<usize>],
) -> Vec<WeightedGroup> {
    let weighted = |(index, group): (usize, &GroupPlan)| {
        let weight = group.weight.filter(|_| group.pacing == Pacing::Unpaced)?;
        let own =
            (0..sources.len()).filter(|&it| layout.assignments[sources[it].start].group == index);
        Some(WeightedGroup::new(own.collect(), weight * group.copies_per_request()))
    };
    plan.groups.iter().enumerate().filter_map(weighted).collect()
}

fn rate_controller(plan: &Plan, assignment: &PoolAssignment) -> Option<RateController> {
    let Pacing::Paced { rate, adaptive: Some(it), .. } = &plan.groups[assignment.group].pacing
    else {
        return None;
    };
    let part = assignment.portion.fraction();
    let bounds = (it.min_rate * part, it.max_rate * part);
    Some(RateController::new(rate.initial() * part, bounds, nanos(it.target_latency)))
}

/// The warm-up has a source of its own, so that its length does not change what is measured, and
/// so that it does not warm the server for exactly those keys.
pub fn schedule(plan: &Plan, assignment: &PoolAssignment, window: Window) -> Schedule {
    let (group, is_recorded) = (&plan.groups[assignment.group], window.is_recorded);
    let seed = assignment.seed(plan).branch(is_recorded.into());
    let arrivals = match &group.pacing {
        Pacing::Unpaced | Pacing::Recorded { .. } => None,
        Pacing::Paced { rate, gaps, .. } => {
            let whole = if is_recorded { rate } else { &Curve::constant(rate.initial()) };
            let stagger = assignment.share.index as f64 / assignment.share.of as f64;
            Some(Arrivals::new(
                &whole.rescaled(0.0, assignment.portion.fraction()),
                *gaps,
                stagger,
                seed,
            ))
        }
    };
    let mut generator = assignment.generator(plan, seed).paced(arrivals);
    if assignment.adaptive(plan).is_some() {
        generator = generator.adaptive();
    }
    let generator = match is_recorded {
        true => generator.limited(quota(plan, assignment)),
        false => generator.for_warm_up(assignment.adaptive(plan).is_none().then_some(window.end)),
    };
    Schedule { source: Source::new(generator), window }
}

pub fn window(
    plan: &Plan,
    assignment: &PoolAssignment,
    timing: IntervalTiming,
    is_recorded: bool,
    first_command: u32,
) -> Window {
    let group = &plan.groups[assignment.group];
    if !is_recorded {
        return Window { first_command, is_recorded, start: 0, end: timing.start, grace: 0 };
    }
    // A counted run does not sit out its duration for requests that a schedule will never bring.
    let stop = group.pacing.stops_at().filter(|_| plan.requests.is_some());
    let length = stop.map_or(u64::MAX, |time| (time * 1e9) as u64);
    let end = timing.end.min(timing.start.saturating_add(length));
    // A request due just before the end is not lost because its connection was busy just then.
    let grace = ((timing.end - timing.start) / 50).max(MIN_GRACE).min(nanos(group.timeout));
    let grace = grace + (timing.end - end);
    Window { first_command, is_recorded, start: timing.start, end, grace }
}
