//! From the workers' buffers to the run's measurements.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::span::{PoolRecord, Span};
use crate::profile::Plan;
use crate::run::layout::{PoolAssignment, Role, WorkerLayout, time_for_count};
use crate::run::setup::Connected;
use crate::run::time::seconds;
use crate::run::worker::{FilledBuffer, IntervalTiming, WorkerReport};
use crate::stats::{
    Counters, GroupSummary, Health, Interval, IntervalBuffer, Measurements, OpStats, Qos,
    ServerSummary, Summary, Timeline, Verdict, Viewing, WorkerSummary,
};
use crate::workload::Pacing;

const MAX_MESSAGES: usize = 5;

/// What one of a worker's rows records.
pub struct RowLabel {
    pub pool: usize,
    pub operation: String,
}

impl RowLabel {
    pub fn all(plan: &Plan, layout: &WorkerLayout) -> Vec<Self> {
        let mut labels: Vec<Self> = Vec::new();
        for (pool, assignment) in layout.pools_in(Role::Load) {
            let first = labels.len();
            for name in plan.groups[assignment.group].operation_names() {
                if labels[first..].iter().all(|label| label.operation != name) {
                    labels.push(Self { pool, operation: name.into() });
                }
            }
        }
        labels
    }
}

type ByOperation = BTreeMap<String, OpStats>;

/// All that one worker has handed in.
struct WorkerTotals {
    labels: Vec<RowLabel>,
    pools: Vec<PoolAssignment>,
    /// With a row for each pool. There may be many, and this is their smallest form.
    by_pool: IntervalBuffer,
    /// By row: how many more requests were sent than have ended.
    in_flight: Vec<u64>,
    unreported: VecDeque<Unreported>,
    warm_up_ok: u64,
}

/// A buffer's contents that are in no interval yet.
struct Unreported {
    /// The boundary that it reaches.
    through: u64,
    operations: ByOperation,
    unmatched: Counters,
}

impl WorkerTotals {
    fn pools_where(
        &self,
        matches: impl Fn(&PoolAssignment) -> bool,
    ) -> impl Iterator<Item = (&PoolAssignment, OpStats)> {
        let pools =
            self.pools.iter().enumerate().filter(move |(_, assignment)| matches(assignment));
        pools.map(|(pool, assignment)| (assignment, self.by_pool.stats(pool)))
    }

    /// If the worker has panicked, the requests that it had in flight become errors.
    fn absorb(&mut self, through: u64, buffer: &mut IntervalBuffer, has_panicked: bool) {
        let (mut operations, mut unmatched) = (ByOperation::new(), Counters::default());
        buffer.drain_rows(|row, mut stats| {
            let Some(label) = self.labels.get(row) else {
                return self.warm_up_ok += stats.counters.ok;
            };
            let (counters, in_flight) = (&mut stats.counters, &mut self.in_flight[row]);
            *in_flight = (*in_flight + counters.sent)
                .saturating_sub(counters.answered() + counters.timeouts);
            counters.errors += if has_panicked { *in_flight } else { 0 };
            self.by_pool.add(label.pool, &stats);
            *operations.entry(label.operation.clone()).or_default() += &stats;
        });
        for (pool, counters) in buffer.pools.iter_mut().enumerate() {
            *self.by_pool.counters(pool) += counters;
            unmatched += &std::mem::take(counters);
        }
        self.unreported.push_back(Unreported { through, operations, unmatched });
    }
}

pub struct Collector<'a> {
    plan: &'a Plan,
    timing: IntervalTiming,
    workers: Vec<WorkerTotals>,
    operations: ByOperation,
    intervals: Timeline,
    /// Where the next interval starts.
    reported: u64,
}

impl<'a> Collector<'a> {
    pub fn new<'l>(
        plan: &'a Plan,
        timing: IntervalTiming,
        layouts: impl Iterator<Item = &'l WorkerLayout>,
    ) -> Self {
        let totals = |layout: &WorkerLayout| {
            let labels = RowLabel::all(plan, layout);
            WorkerTotals {
                in_flight: vec![0; labels.len()],
                labels,
                pools: layout.assignments.clone(),
                by_pool: IntervalBuffer::untouched(layout.assignments.len()),
                unreported: VecDeque::new(),
                warm_up_ok: 0,
            }
        };
        Self {
            plan,
            timing,
            workers: layouts.map(totals).collect(),
            operations: ByOperation::new(),
            intervals: Timeline::default(),
            reported: 0,
        }
    }

    /// Returns the interval that this buffer completes: one ends where every worker has a boundary.
    pub fn read(&mut self, worker: usize, filled: &mut FilledBuffer) -> Option<&Interval> {
        let through = filled.through;
        self.workers[worker].absorb(through, &mut filled.buffer, false);
        let has_boundary =
            |totals: &WorkerTotals| totals.unreported.iter().any(|it| it.through == through);
        self.workers
            .iter()
            .all(has_boundary)
            .then(|| self.close_interval(through, through * self.timing.every))
    }

    fn close_interval(&mut self, through: u64, end: u64) -> &Interval {
        let (mut sum, mut operations) = (OpStats::default(), BTreeMap::<_, OpStats>::new());
        for totals in &mut self.workers {
            let due = totals.unreported.partition_point(|it| it.through <= through);
            for buffer in totals.unreported.drain(..due) {
                sum.counters += &buffer.unmatched;
                for (name, stats) in buffer.operations {
                    *self.operations.entry(name.clone()).or_default() += &stats;
                    *operations.entry(name).or_default() += &stats;
                }
            }
        }
        operations.values().for_each(|stats| sum += stats);
        let start = std::mem::replace(&mut self.reported, end);
        let (start_s, length_s) = (seconds(start), seconds(end.saturating_sub(start)));
        let offered_per_s = self.plan.offered_between(start_s, start_s + length_s);
        self.intervals.push(Interval {
            start_s,
            length_s,
            offered_per_s,
            operations,
            summary: Summary::of(&sum, length_s),
        })
    }

    pub fn finish(mut self, connected: &mut Connected, reports: Vec<WorkerReport>) -> Measurements {
        let start = self.timing.start;
        let (mut elapsed, mut finished) = (0, 0);
        let (mut healths, mut error_messages, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        for ((totals, worker), report) in
            self.workers.iter_mut().zip(&mut connected.workers).zip(&reports)
        {
            let (recorder, run) = (worker.engine.recorder(), &report.run);
            totals.absorb(u64::MAX, &mut recorder.buffer, worker.is_broken);
            let active = recorder.last_activity().saturating_sub(run.origin + start);
            elapsed = elapsed.max(active);
            finished = finished.max(run.finished.saturating_sub(start));
            healths.push(Health {
                // The wait for lost replies must not make a saturated worker look idle.
                busy: share(run.busy, active),
                preempted: share(report.preempted, run.finished),
                local_drops: report.local_drops,
                unusable_frames: report.unusable_frames,
                ..recorder.take_health()
            });
            lines.append(&mut recorder.lines);
            for message in recorder.messages() {
                if error_messages.len() < MAX_MESSAGES && !error_messages.contains(&message) {
                    error_messages.push(message);
                }
            }
        }
        let span = self.span(elapsed, &reports);
        let (end, elapsed_s) = (span.end(), seconds(span.elapsed()));
        // A run can outlast its last reply, waiting for those that never come.
        self.close_interval(u64::MAX, if end > self.reported { end } else { finished });

        let summary = |stats: &OpStats| Summary::of(stats, elapsed_s);
        let total = self.sum(|_, _| true);
        let groups = self.plan.groups.iter().enumerate().map(|(index, group)| GroupSummary {
            name: group.name.clone(),
            summary: summary(&self.sum(|_, assignment| assignment.group == index)),
        });
        let mut seen = BTreeSet::new();
        let addresses = self.plan.groups.iter().flat_map(|group| &group.addresses);
        let servers =
            addresses.filter(|&address| seen.insert(address)).map(|address| ServerSummary {
                address: address.clone(),
                summary: summary(
                    &self.sum(|_, assignment| assignment.address(self.plan) == address),
                ),
            });
        let workers = reports.iter().zip(&healths).enumerate();
        let workers = workers.map(|(index, (report, health))| WorkerSummary {
            cpu: report.cpu,
            queue: connected.attachment.as_ref().map(|_| index as u32),
            handed_off: report.run.handed_off,
            local_drops: report.local_drops,
            retransmits: report.retransmits,
            busy: health.busy,
            shard: None,
            host: None,
            summary: summary(&self.sum(|worker, _| worker == index)),
        });
        let (groups, servers, workers) = (groups.collect(), servers.collect(), workers.collect());
        let operations =
            self.operations.iter().map(|(name, it)| (name.clone(), summary(it))).collect();
        let intervals = self.intervals.into_intervals();
        let failure = reports.iter().find_map(|report| report.run.fault.clone());
        Measurements {
            started_at: reports.first().map(|report| report.started_at + seconds(start)),
            qos: Qos::judge(&self.plan.qos, &total, &self.operations),
            elapsed_s,
            interrupted: false,
            shards: None,
            backend: connected.info.clone(),
            total: summary(&total),
            groups,
            video: Viewing::by_quality(&operations),
            operations,
            lines,
            servers,
            workers,
            verdict: match failure {
                Some(_) => Verdict::of_fault(),
                None => Verdict::judge(&total, &healths, &intervals),
            },
            failure,
            intervals,
            error_messages,
        }
    }

    fn span(&self, last_activity: u64, reports: &[WorkerReport]) -> Span {
        let duration = self.timing.end - self.timing.start;
        let for_count = time_for_count(self.plan).map_or(u64::MAX, |time| (time * 1e9) as u64);
        let warm_up_ok: u64 = self.workers.iter().map(|totals| totals.warm_up_ok).sum();
        let ok_before_start = reports.iter().map(|report| report.run.ok_before_start).sum();
        let pool = |(assignment, stats): (&PoolAssignment, OpStats)| {
            let is_paced = self.plan.groups[assignment.group].pacing != Pacing::Unpaced;
            PoolRecord::new(assignment.config.credits() as u64, is_paced, &stats)
        };
        Span {
            warm_up: self.timing.start,
            duration,
            length: duration.min(for_count),
            last_activity,
            pools: self
                .workers
                .iter()
                .flat_map(|totals| totals.pools_where(|_| true))
                .map(pool)
                .collect(),
            ok_before_start,
            carried_over: warm_up_ok.saturating_sub(ok_before_start),
            ok_after_end: reports.iter().map(|report| report.ok_after_end).sum(),
        }
    }

    /// The sum of the pools that match, which are shown with their worker's number.
    fn sum(&self, matches: impl Fn(usize, &PoolAssignment) -> bool) -> OpStats {
        let mut sum = OpStats::default();
        for (worker, totals) in self.workers.iter().enumerate() {
            let own = totals.pools_where(|assignment| matches(worker, assignment));
            own.for_each(|(_, stats)| sum += &stats);
        }
        sum
    }
}

fn share(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}
