//! From the workers' sheets to the run's measurements.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::connect::Connected;
use super::crew::Outcome;
use super::layout::WorkerLayout;
use super::post::{Post, Role};
use super::quota::time_for_count;
use super::rotation::{Filled, Rhythm};
use super::seconds;
use super::span::{LaneRecord, Span};
use crate::profile::Plan;
use crate::stats::{
    BackendInfo, Counters, GroupSummary, Health, Interval, IntervalBuffer, Measurements, OpStats,
    Qos, ServerSummary, Summary, Timeline, Verdict, Viewing, WorkerSummary,
};
use crate::workload::Pacing;

const MOST_MESSAGES: usize = 5;

/// What one of a worker's rows records.
pub struct RowLabel {
    pub pool: usize,
    pub operation: String,
}

impl RowLabel {
    pub fn all(plan: &Plan, layout: &WorkerLayout) -> Vec<Self> {
        let mut labels: Vec<Self> = Vec::new();
        for (pool, post) in layout.posts_in(Role::Load) {
            let first = labels.len();
            for name in plan.groups[post.group].operation_names() {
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
    pools: Vec<(Post, OpStats)>,
    /// By row: how many more requests were sent than have ended.
    in_flight: Vec<u64>,
    waiting: VecDeque<Waiting>,
    warm_up_ok: u64,
}

/// A buffer's contents that are in no interval yet.
struct Waiting {
    /// The boundary that it reaches.
    through: u64,
    operations: ByOperation,
    unmatched: Counters,
}

impl WorkerTotals {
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
            self.pools[label.pool].1 += &stats;
            *operations.entry(label.operation.clone()).or_default() += &stats;
        });
        for ((_, total), counters) in self.pools.iter_mut().zip(&mut buffer.pools) {
            total.counters += counters;
            unmatched += &std::mem::take(counters);
        }
        self.waiting.push_back(Waiting { through, operations, unmatched });
    }
}

pub struct Collector<'a> {
    plan: &'a Plan,
    rhythm: Rhythm,
    accounts: Vec<WorkerTotals>,
    operations: ByOperation,
    intervals: Timeline,
    /// Where the next interval starts.
    reported: u64,
}

impl<'a> Collector<'a> {
    pub fn new<'l>(
        plan: &'a Plan,
        rhythm: Rhythm,
        layouts: impl Iterator<Item = &'l WorkerLayout>,
    ) -> Self {
        let account = |layout: &WorkerLayout| {
            let labels = RowLabel::all(plan, layout);
            WorkerTotals {
                in_flight: vec![0; labels.len()],
                labels,
                pools: layout.posts.iter().map(|post| (post.clone(), OpStats::default())).collect(),
                waiting: VecDeque::new(),
                warm_up_ok: 0,
            }
        };
        Self {
            plan,
            rhythm,
            accounts: layouts.map(account).collect(),
            operations: ByOperation::new(),
            intervals: Timeline::default(),
            reported: 0,
        }
    }

    /// Returns the interval that this sheet completes: one ends where every worker has a boundary.
    pub fn read(&mut self, worker: usize, filled: &mut Filled) -> Option<&Interval> {
        let through = filled.through;
        self.accounts[worker].absorb(through, &mut filled.buffer, false);
        let has_boundary =
            |account: &WorkerTotals| account.waiting.iter().any(|it| it.through == through);
        self.accounts
            .iter()
            .all(has_boundary)
            .then(|| self.close_interval(through, through * self.rhythm.every))
    }

    fn close_interval(&mut self, through: u64, end: u64) -> &Interval {
        let (mut sum, mut operations) = (OpStats::default(), BTreeMap::<_, OpStats>::new());
        for account in &mut self.accounts {
            let due = account.waiting.partition_point(|it| it.through <= through);
            for sheet in account.waiting.drain(..due) {
                sum.counters += &sheet.unmatched;
                for (name, stats) in sheet.operations {
                    *self.operations.entry(name.clone()).or_default() += &stats;
                    *operations.entry(name).or_default() += &stats;
                }
            }
        }
        operations.values().for_each(|tally| sum += tally);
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

    pub fn finish(mut self, connected: &mut Connected, outcomes: Vec<Outcome>) -> Measurements {
        let start = self.rhythm.start;
        let (mut elapsed, mut finished) = (0, 0);
        let (mut healths, mut error_messages, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        for ((account, worker), outcome) in
            self.accounts.iter_mut().zip(&mut connected.workers).zip(&outcomes)
        {
            let (recorder, stint) = (worker.engine.recorder(), &outcome.stint);
            account.absorb(u64::MAX, &mut recorder.buffer, worker.is_broken);
            let active = recorder.last_activity().saturating_sub(stint.origin + start);
            elapsed = elapsed.max(active);
            finished = finished.max(stint.finished.saturating_sub(start));
            healths.push(Health {
                // The wait for lost replies must not make a saturated worker look idle.
                busy: share(stint.busy, active),
                preempted: share(outcome.preempted, stint.finished),
                local_drops: outcome.local_drops,
                unusable_frames: outcome.unusable_frames,
                ..recorder.take_health()
            });
            lines.append(&mut recorder.lines);
            for message in recorder.messages() {
                if error_messages.len() < MOST_MESSAGES && !error_messages.contains(&message) {
                    error_messages.push(message);
                }
            }
        }
        let span = self.span(elapsed, &outcomes);
        let (end, elapsed_s) = (span.end(), seconds(span.elapsed()));
        // A run can outlast its last reply, waiting for those that never come.
        self.close_interval(u64::MAX, if end > self.reported { end } else { finished });

        let summary = |tally: &OpStats| Summary::of(tally, elapsed_s);
        let total = self.sum(|_, _| true);
        let groups = self.plan.groups.iter().enumerate().map(|(index, group)| GroupSummary {
            name: group.name.clone(),
            summary: summary(&self.sum(|_, post| post.group == index)),
        });
        let mut seen = BTreeSet::new();
        let addresses = self.plan.groups.iter().flat_map(|group| &group.addresses);
        let servers =
            addresses.filter(|&address| seen.insert(address)).map(|address| ServerSummary {
                address: address.clone(),
                summary: summary(&self.sum(|_, post| post.address(self.plan) == address)),
            });
        let workers = outcomes.iter().zip(&healths).enumerate();
        let workers = workers.map(|(index, (outcome, health))| WorkerSummary {
            cpu: outcome.cpu,
            queue: connected.attachment.as_ref().map(|_| index as u32),
            handed_off: outcome.stint.handed_off,
            local_drops: outcome.local_drops,
            retransmits: outcome.retransmits,
            busy: health.busy,
            shard: None,
            host: None,
            summary: summary(&self.sum(|worker, _| worker == index)),
        });
        let (groups, servers, workers) = (groups.collect(), servers.collect(), workers.collect());
        let operations =
            self.operations.iter().map(|(name, it)| (name.clone(), summary(it))).collect();
        let intervals = self.intervals.into_intervals();
        let failure = outcomes.iter().find_map(|outcome| outcome.stint.fault.clone());
        Measurements {
            started_at: outcomes.first().map(|outcome| outcome.started_at + seconds(start)),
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

    fn span<'s>(&'s self, last_activity: u64, outcomes: &[Outcome]) -> Span<'s> {
        let duration = self.rhythm.end - self.rhythm.start;
        let for_count = time_for_count(self.plan).map_or(u64::MAX, |time| (time * 1e9) as u64);
        let warm_up_ok: u64 = self.accounts.iter().map(|account| account.warm_up_ok).sum();
        let ok_before_start = outcomes.iter().map(|outcome| outcome.stint.ok_before_start).sum();
        let pool = |(post, tally): &'s (Post, OpStats)| {
            let is_paced = self.plan.groups[post.group].pacing != Pacing::Unpaced;
            LaneRecord { rooms: post.config.credits() as u64, is_paced, tally }
        };
        Span {
            warm_up: self.rhythm.start,
            duration,
            length: duration.min(for_count),
            last_activity,
            lanes: self.accounts.iter().flat_map(|account| &account.pools).map(pool).collect(),
            ok_before_start,
            carried_over: warm_up_ok.saturating_sub(ok_before_start),
            ok_after_end: outcomes.iter().map(|outcome| outcome.ok_after_end).sum(),
        }
    }

    /// The sum of the pools that match, which are shown with their worker's number.
    fn sum(&self, matches: impl Fn(usize, &Post) -> bool) -> OpStats {
        let mut sum = OpStats::default();
        for (worker, totals) in self.accounts.iter().enumerate() {
            let own = totals.pools.iter().filter(|(post, _)| matches(worker, post));
            own.for_each(|(_, stats)| sum += stats);
        }
        sum
    }
}

fn share(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}

/// The measurements of a run that failed before it began.
pub fn nothing(backend: BackendInfo, failure: String) -> Measurements {
    let nothing = OpStats::default();
    let (total, verdict) = (Summary::of(&nothing, 0.0), Verdict::judge(&nothing, &[], &[]));
    Measurements { failure: Some(failure), backend, total, verdict, ..Measurements::default() }
}
