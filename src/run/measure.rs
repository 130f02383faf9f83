//! The warm-up and the measurement, which follow one another without a pause.

use std::ops::{ControlFlow, Range};

use super::collect::{Collector, RowLabel};
use super::expiries::Expiries;
use super::layout::WorkerLayout;
use super::post::{GroupValues, Post};
use super::quota::quota;
use super::rotation::Rhythm;
use super::session::Session;
use super::{Error, MILLISECOND, OnProgress, Progress, SECOND, nanos, seconds, users};
use crate::engine::{
    NEVER, RateController, Recorder, Router, Schedule, Sender, Stage, WeightedGroup, Window,
};
use crate::profile::{GroupPlan, Plan};
use crate::stats::{Interval, Measurements};
use crate::workload::{Arrivals, Curve, Pacing, Source};

const LEAST_GRACE: u64 = 20 * MILLISECOND;
/// A run without a duration ends when requests have only timed out for this long.
const LEAST_SILENCE: u64 = 10 * SECOND;

impl Session {
    pub fn measure(
        &mut self,
        plan: &Plan,
        progress: OnProgress<'_>,
    ) -> Result<Measurements, Error> {
        self.reconnect()?;
        let rhythm = rhythm(plan);
        let layouts = self.connected.workers.iter().map(|worker| &worker.layout);
        let mut collector = Collector::new(plan, rhythm, layouts);
        let (values, expiries) = (GroupValues::new(plan), self.expiries.clone());
        let mut watchdog = Watchdog::new(plan);
        if rhythm.start > 0 {
            progress(Progress::Warmup);
        }
        let outcomes = self.run_stage(
            rhythm,
            |_, layout| stage(plan, (&values, &expiries), layout, rhythm),
            |worker, filled| {
                collector.read(worker, filled).map_or(ControlFlow::Continue(()), |interval| {
                    progress(Progress::Interval(interval));
                    watchdog.watch(interval)
                })
            },
        )?;
        let mut measurements = collector.finish(&mut self.connected, outcomes);
        measurements.interrupted = self.interrupt.is_raised();
        if measurements.interrupted && measurements.total.scheduled == 0 {
            return Err(Error::Interrupted);
        }
        for drops in self.lifelines.drops().filter(|_| measurements.failure.is_none()) {
            measurements.verdict.note_drops(&drops, &measurements.total.counters);
        }
        measurements.verdict.warnings.splice(..0, self.connected.warnings.iter().cloned());
        measurements.failure = measurements.failure.or(watchdog.complaint);
        if let Some(last) = measurements.intervals.last() {
            progress(Progress::Interval(last));
        }
        Ok(measurements)
    }
}

pub fn rhythm(plan: &Plan) -> Rhythm {
    let start = nanos(plan.warmup);
    let end = plan.duration.map_or(NEVER, |duration| start + nanos(duration));
    Rhythm { start, every: SECOND, end }
}

pub fn stage(
    plan: &Plan,
    shared: (&GroupValues, &Expiries),
    layout: &WorkerLayout,
    rhythm: Rhythm,
) -> Stage {
    let labels = RowLabel::all(plan, layout);
    let (discarded, has_warm_up) = (labels.len(), rhythm.start > 0);
    let recorder = Recorder::new(discarded, has_warm_up, layout.posts.len());
    let (sources, phases) = (layout.sources(plan), &[false, true][usize::from(!has_warm_up)..]);
    let weighted_groups = weighted_groups(plan, layout, &sources);
    let mut stage = Stage { recorder, weighted_groups, ..Stage::default() };
    for pools in sources {
        // The pools of one source have the same commands in the same places, but rows of their own.
        let mut first_commands = Vec::new();
        for pool in pools.clone() {
            let post = &layout.posts[pool];
            let mut commands = users::readers(plan, post);
            first_commands.clear();
            for &is_recorded in phases {
                first_commands.push(commands.len() as u32);
                post.add_commands(plan, shared, &mut commands, |spec| {
                    let is_own =
                        |label: &RowLabel| label.pool == pool && label.operation == spec.name;
                    labels.iter().position(is_own).filter(|_| is_recorded).unwrap_or(discarded)
                });
            }
            stage.commands.push((pool, commands, nanos(plan.groups[post.group].timeout)));
        }
        let post = &layout.posts[pools.start];
        let schedule = |(&is_recorded, first)| schedule(plan, post, rhythm, is_recorded, first);
        let schedules = phases.iter().zip(first_commands).map(schedule).collect();
        let first_row = labels.iter().position(|label| label.pool == pools.start);
        let (rows, recorder) = ((first_row.unwrap_or(discarded), discarded), &mut stage.recorder);
        let mut sender = sender(plan, post, pools, schedules);
        sender.users = users::scheduler(plan, post, rhythm, rows, recorder);
        sender.rate_controller = rate_controller(plan, post).map(Box::new);
        stage.senders.push(sender);
    }
    stage
}

/// `post` is that of the first of the pools.
pub fn sender(plan: &Plan, post: &Post, pools: Range<usize>, schedules: Vec<Schedule>) -> Sender {
    let has_follow_ups = post.workload(plan).operations.iter().any(|it| it.follow_up.is_some());
    let resubmitted = if has_follow_ups { post.config.credits() } else { 0 };
    let (servers, last) = (post.server..post.server + pools.len(), &schedules[schedules.len() - 1]);
    let router = Router::new(post.placement(plan), servers, &last.source, resubmitted);
    Sender::new(pools, schedules, router)
}

fn weighted_groups(
    plan: &Plan,
    layout: &WorkerLayout,
    sources: &[Range<usize>],
) -> Vec<WeightedGroup> {
    let weighted = |(index, group): (usize, &GroupPlan)| {
        let weight = group.weight.filter(|_| group.pacing == Pacing::Unpaced)?;
        let own = (0..sources.len()).filter(|&it| layout.posts[sources[it].start].group == index);
        Some(WeightedGroup::new(own.collect(), weight * group.copies_per_request()))
    };
    plan.groups.iter().enumerate().filter_map(weighted).collect()
}

fn rate_controller(plan: &Plan, post: &Post) -> Option<RateController> {
    let Pacing::Paced { rate, adaptive: Some(it), .. } = &plan.groups[post.group].pacing else {
        return None;
    };
    let part = post.part.fraction();
    let bounds = (it.min_rate * part, it.max_rate * part);
    Some(RateController::new(rate.initial() * part, bounds, nanos(it.target_latency)))
}

/// The warm-up has a source of its own, so that its length does not change what is measured, and
/// so that it does not warm the server for exactly those keys.
pub fn schedule(
    plan: &Plan,
    post: &Post,
    rhythm: Rhythm,
    is_recorded: bool,
    first_command: u32,
) -> Schedule {
    let group = &plan.groups[post.group];
    let seed = post.seed(plan).branch(is_recorded.into());
    let arrivals = match &group.pacing {
        Pacing::Unpaced => None,
        Pacing::Paced { rate, gaps, .. } => {
            let whole = if is_recorded { rate } else { &Curve::constant(rate.initial()) };
            let stagger = post.share.index as f64 / post.share.of as f64;
            Some(Arrivals::new(&whole.rescaled(0.0, post.part.fraction()), *gaps, stagger, seed))
        }
    };
    let mut generator = post.generator(plan, seed).paced(arrivals);
    if post.adaptive(plan).is_some() {
        generator = generator.adaptive();
    }
    if !is_recorded {
        let steady_for = post.adaptive(plan).is_none().then_some(rhythm.start);
        let window = Window { first_command, is_recorded, start: 0, end: rhythm.start, grace: 0 };
        return Schedule { source: Source::new(generator.for_warm_up(steady_for)), window };
    }
    // A counted run does not sit out its duration for requests that a schedule will never bring.
    let stop = group.pacing.stops_at().filter(|_| plan.requests.is_some());
    let length = stop.map_or(u64::MAX, |time| (time * 1e9) as u64);
    let end = rhythm.end.min(rhythm.start.saturating_add(length));
    // A request due just before the end is not lost because its connection was busy just then.
    let grace = ((rhythm.end - rhythm.start) / 50).max(LEAST_GRACE).min(nanos(group.timeout));
    let grace = grace + (rhythm.end - end);
    Schedule {
        source: Source::new(generator.limited(quota(plan, post))),
        window: Window { first_command, is_recorded, start: rhythm.start, end, grace },
    }
}

/// Ends a run that only a request count bounds, once the server has fallen silent.
struct Watchdog {
    patience_s: f64,
    /// When the first failure since the last answer came.
    silent_since_s: Option<f64>,
    complaint: Option<String>,
}

impl Watchdog {
    fn new(plan: &Plan) -> Self {
        let timeouts = plan.groups.iter().map(|group| 2 * nanos(group.timeout));
        let patience = plan.duration.map_or(timeouts.fold(LEAST_SILENCE, u64::max), |_| NEVER);
        Self { patience_s: seconds(patience), silent_since_s: None, complaint: None }
    }

    fn watch(&mut self, interval: &Interval) -> ControlFlow<()> {
        let counters = &interval.summary.counters;
        let lost = counters.connect_failures + counters.resets;
        if counters.ok > 0 || (counters.errors > 0 && lost == 0) {
            self.silent_since_s = None;
        } else if counters.timeouts + lost > 0 {
            let since = *self.silent_since_s.get_or_insert(interval.start_s);
            let silence = interval.end_s() - since;
            if silence >= self.patience_s {
                self.complaint.get_or_insert_with(|| {
                    format!("no request was answered for {silence:.0} s; check the server")
                });
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }
}
