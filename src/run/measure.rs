//! The warm-up and the measurement, which follow one another without a pause.

use std::ops::{ControlFlow, Range};

use super::collect::{Collector, RowLabel};
use super::expiries::TtlTables;
use super::layout::WorkerLayout;
use super::post::{GroupValues, PoolAssignment};
use super::quota::quota;
use super::rotation::IntervalTiming;
use super::session::Session;
use super::{Error, MILLISECOND, OnProgress, Progress, SECOND, nanos, seconds, users};
use crate::engine::{
    NEVER, RateController, Recorder, Router, Schedule, Sender, Stage, WeightedGroup, Window,
};
use crate::profile::{GroupPlan, Plan};
use crate::stats::{Interval, Measurements};
use crate::workload::{Arrivals, Curve, Pacing, Source};

const MIN_GRACE: u64 = 20 * MILLISECOND;
/// A run without a duration ends when requests have only timed out for this long.
const MIN_SILENCE: u64 = 10 * SECOND;

impl Session {
    pub fn measure(
        &mut self,
        plan: &Plan,
        progress: OnProgress<'_>,
    ) -> Result<Measurements, Error> {
        self.reconnect()?;
        let timing = timing(plan);
        let layouts = self.connected.workers.iter().map(|worker| &worker.layout);
        let mut collector = Collector::new(plan, timing, layouts);
        let (values, ttls) = (GroupValues::new(plan), self.ttls.clone());
        let mut watchdog = Watchdog::new(plan);
        if timing.start > 0 {
            progress(Progress::Warmup);
        }
        let reports = self.run_stage(
            timing,
            |_, layout| stage(plan, (&values, &ttls), layout, timing),
            |worker, filled| {
                collector.read(worker, filled).map_or(ControlFlow::Continue(()), |interval| {
                    progress(Progress::Interval(interval));
                    watchdog.watch(interval)
                })
            },
        )?;
        let mut measurements = collector.finish(&mut self.connected, reports);
        measurements.interrupted = self.interrupt.is_raised();
        if measurements.interrupted && measurements.total.scheduled == 0 {
            return Err(Error::Interrupted);
        }
        for drops in self.links.drops().filter(|_| measurements.failure.is_none()) {
            measurements.verdict.note_drops(&drops, &measurements.total.counters);
        }
        measurements.verdict.warnings.splice(..0, self.connected.warnings.iter().cloned());
        measurements.failure = measurements.failure.or(watchdog.error);
        if let Some(last) = measurements.intervals.last() {
            progress(Progress::Interval(last));
        }
        Ok(measurements)
    }
}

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
) -> Stage {
    let labels = RowLabel::all(plan, layout);
    let (discarded, has_warm_up) = (labels.len(), timing.start > 0);
    let recorder = Recorder::new(discarded, has_warm_up, layout.assignments.len());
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
                    let is_own =
                        |label: &RowLabel| label.pool == pool && label.operation == spec.name;
                    labels.iter().position(is_own).filter(|_| is_recorded).unwrap_or(discarded)
                });
            }
            stage.commands.push((pool, commands, nanos(plan.groups[assignment.group].timeout)));
        }
        let assignment = &layout.assignments[pools.start];
        let schedule =
            |(&is_recorded, first)| schedule(plan, assignment, timing, is_recorded, first);
        let schedules = phases.iter().zip(first_commands).map(schedule).collect();
        let first_row = labels.iter().position(|label| label.pool == pools.start);
        let (rows, recorder) = ((first_row.unwrap_or(discarded), discarded), &mut stage.recorder);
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
    let resubmitted = if has_follow_ups { assignment.config.credits() } else { 0 };
    let (servers, last) =
        (assignment.server..assignment.server + pools.len(), &schedules[schedules.len() - 1]);
    let router = Router::new(assignment.placement(plan), servers, &last.source, resubmitted);
    Sender::new(pools, schedules, router)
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
pub fn schedule(
    plan: &Plan,
    assignment: &PoolAssignment,
    timing: IntervalTiming,
    is_recorded: bool,
    first_command: u32,
) -> Schedule {
    let group = &plan.groups[assignment.group];
    let seed = assignment.seed(plan).branch(is_recorded.into());
    let arrivals = match &group.pacing {
        Pacing::Unpaced => None,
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
    if !is_recorded {
        let steady_for = assignment.adaptive(plan).is_none().then_some(timing.start);
        let window = Window { first_command, is_recorded, start: 0, end: timing.start, grace: 0 };
        return Schedule { source: Source::new(generator.for_warm_up(steady_for)), window };
    }
    // A counted run does not sit out its duration for requests that a schedule will never bring.
    let stop = group.pacing.stops_at().filter(|_| plan.requests.is_some());
    let length = stop.map_or(u64::MAX, |time| (time * 1e9) as u64);
    let end = timing.end.min(timing.start.saturating_add(length));
    // A request due just before the end is not lost because its connection was busy just then.
    let grace = ((timing.end - timing.start) / 50).max(MIN_GRACE).min(nanos(group.timeout));
    let grace = grace + (timing.end - end);
    Schedule {
        source: Source::new(generator.limited(quota(plan, assignment))),
        window: Window { first_command, is_recorded, start: timing.start, end, grace },
    }
}

/// Ends a run that only a request count bounds, once the server has fallen silent.
struct Watchdog {
    limit_s: f64,
    /// When the first failure since the last answer came.
    silent_since_s: Option<f64>,
    error: Option<String>,
}

impl Watchdog {
    fn new(plan: &Plan) -> Self {
        let timeouts = plan.groups.iter().map(|group| 2 * nanos(group.timeout));
        let timeout = plan.duration.map_or(timeouts.fold(MIN_SILENCE, u64::max), |_| NEVER);
        Self { limit_s: seconds(timeout), silent_since_s: None, error: None }
    }

    fn watch(&mut self, interval: &Interval) -> ControlFlow<()> {
        let counters = &interval.summary.counters;
        let lost = counters.connect_failures + counters.resets;
        if counters.ok > 0 || (counters.errors > 0 && lost == 0) {
            self.silent_since_s = None;
        } else if counters.timeouts + lost > 0 {
            let since = *self.silent_since_s.get_or_insert(interval.start_s);
            let silence = interval.end_s() - since;
            if silence >= self.limit_s {
                self.error.get_or_insert_with(|| {
                    format!("no request was answered for {silence:.0} s; check the server")
                });
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }
}
