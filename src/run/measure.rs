//! The warm-up and the measurement, which follow one another without a pause.

use std::ops::{ControlFlow, Range};

use super::collect::{CellLabel, Collector};
use super::expiries::Expiries;
use super::layout::WorkerLayout;
use super::post::{Pools, Post, Role};
use super::quota::quota;
use super::rotation::Rhythm;
use super::session::Session;
use super::{Error, MILLISECOND, OnProgress, Progress, SECOND, nanos, seconds, users};
use crate::engine::{Feed, Governor, Ledger, Member, NEVER, Sheet, Stage};
use crate::profile::{GroupPlan, Plan};
use crate::stats::{Interval, Measurements};
use crate::workload::{Arrivals, Curve, Pacing, Route};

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
        let (pools, expiries) = (Pools::new(plan), self.expiries.clone());
        let mut watchdog = Watchdog::new(plan);
        if rhythm.start > 0 {
            progress(Progress::Warmup);
        }
        let outcomes = self.run_stage(
            rhythm,
            |_, layout| stage(plan, (&pools, &expiries), layout, rhythm),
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
    shared @ (pools, _): (&Pools, &Expiries),
    layout: &WorkerLayout,
    rhythm: Rhythm,
) -> Stage {
    let labels = CellLabel::all(plan, layout);
    let discarded = labels.len();
    let cells = discarded + usize::from(rhythm.start > 0);
    let ledger = Ledger::new(Sheet::new(cells, layout.posts.len()), discarded);
    let (members, companions) = (members(plan, layout), companions(plan, layout));
    let mut stage = Stage { ledger, members, companions, ..Stage::default() };
    for (lane, post) in layout.posts_in(Role::Load) {
        let first_cell = labels.iter().position(|label| label.lane == lane).unwrap_or(discarded);
        users::add_crowd(plan, (lane, post), rhythm, (first_cell, discarded), &mut stage);
        stage.governors.extend(governor(plan, post).map(|governor| (lane, governor)));
        for recorded in [false, true].into_iter().filter(|&recorded| recorded || rhythm.start > 0) {
            stage.feeds.push(feed(plan, pools, lane, post, rhythm, recorded, stage.commands.len()));
            post.add_commands(plan, shared, &mut stage.commands, |spec| {
                let is_own = |label: &CellLabel| label.lane == lane && label.operation == spec.name;
                let cell = labels.iter().position(is_own).filter(|_| recorded);
                cell.unwrap_or(discarded)
            });
        }
    }
    stage
}

fn members(plan: &Plan, layout: &WorkerLayout) -> Vec<Member> {
    let member = |(index, group): (usize, &GroupPlan)| {
        let weight = group.weight.filter(|_| group.pacing == Pacing::Unpaced)?;
        let own = layout.posts_in(Role::Load).filter(|(_, post)| post.group == index);
        Some(Member::new(own.map(|(lane, _)| lane).collect(), weight * group.copies_per_request()))
    };
    plan.groups.iter().enumerate().filter_map(member).collect()
}

/// A schedule keeps a paced group's lanes together.
fn companions(plan: &Plan, layout: &WorkerLayout) -> Vec<Range<usize>> {
    let firsts = layout.posts_in(Role::Load).filter(|(_, post)| {
        let is_unpaced = plan.groups[post.group].pacing == Pacing::Unpaced;
        is_unpaced && post.route != Route::All && post.server == 0
    });
    firsts.map(|(lane, post)| lane..lane + plan.groups[post.group].addresses.len()).collect()
}

fn governor(plan: &Plan, post: &Post) -> Option<Governor> {
    let Pacing::Paced { rate, adaptive: Some(it), .. } = &plan.groups[post.group].pacing else {
        return None;
    };
    let part = post.part.fraction();
    let bounds = (it.min_rate * part, it.max_rate * part);
    Some(Governor::new(rate.initial() * part, bounds, nanos(it.target_latency)))
}

/// The warm-up has a stream of its own, so that its length does not change what is measured, and
/// so that it does not warm the server for exactly those keys.
fn feed(
    plan: &Plan,
    pools: &Pools,
    lane: usize,
    post: &Post,
    rhythm: Rhythm,
    recorded: bool,
    first_command: usize,
) -> Feed {
    let group = &plan.groups[post.group];
    let (seed, timeout) = (post.seed(plan).branch(recorded.into()), nanos(group.timeout));
    let arrivals = match &group.pacing {
        Pacing::Unpaced => None,
        Pacing::Paced { rate, gaps, .. } => {
            let whole = if recorded { rate } else { &Curve::constant(rate.initial()) };
            let stagger = post.share.index as f64 / post.share.of as f64;
            Some(Arrivals::new(&whole.rescaled(0.0, post.part.fraction()), *gaps, stagger, seed))
        }
    };
    let mut requests = post.requests(plan, pools, seed).paced(arrivals);
    if post.adaptive(plan).is_some() {
        requests = requests.steerable();
    }
    if !recorded {
        let steady_for = post.adaptive(plan).is_none().then_some(rhythm.start);
        return Feed {
            recorded,
            end: rhythm.start,
            ..Feed::burst(lane, requests.for_warm_up(steady_for), first_command, timeout)
        };
    }
    let quota = quota(plan, post).unwrap_or(u64::MAX);
    // A counted run does not sit out its duration for requests that a schedule will never bring.
    let stop = group.pacing.stops_at().filter(|_| plan.requests.is_some());
    let length = stop.map_or(u64::MAX, |time| (time * 1e9) as u64);
    let end = rhythm.end.min(rhythm.start.saturating_add(length));
    // A request due just before the end is not lost because its connection was busy just then.
    let grace = ((rhythm.end - rhythm.start) / 50).max(LEAST_GRACE).min(timeout);
    Feed {
        start: rhythm.start,
        end,
        grace: grace + (rhythm.end - end),
        ..Feed::burst(lane, requests.limited(quota), first_command, timeout)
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
