//! From the workers' sheets to the run's measurements.

use std::collections::{BTreeMap, VecDeque};

use super::connect::Connected;
use super::crew::Outcome;
use super::layout::WorkerLayout;
use super::post::{Post, Role};
use super::quota::time_for_count;
use super::rotation::{Filled, Rhythm};
use super::seconds;
use super::span::{LaneRecord, Span};
use crate::engine::Sheet;
use crate::profile::Plan;
use crate::stats::{
    BackendInfo, Counters, GroupSummary, Health, Interval, Measurements, OpStats, Qos,
    ServerSummary, Summary, Timeline, Verdict, Viewing, WorkerSummary,
};
use crate::workload::Pacing;

const MOST_MESSAGES: usize = 5;

/// What one of a worker's cells records.
pub struct CellLabel {
    pub lane: usize,
    pub operation: String,
}

impl CellLabel {
    pub fn all(plan: &Plan, layout: &WorkerLayout) -> Vec<Self> {
        let mut labels: Vec<Self> = Vec::new();
        for (lane, post) in layout.posts_in(Role::Load) {
            for name in plan.groups[post.group].operation_names() {
                if !labels.iter().any(|label| label.lane == lane && label.operation == name) {
                    labels.push(Self { lane, operation: name.into() });
                }
            }
        }
        labels
    }
}

/// All that one worker has handed in.
struct Account {
    labels: Vec<CellLabel>,
    cells: Vec<OpStats>,
    /// Each lane, and what matched none of its requests.
    unmatched: Vec<(Post, Counters)>,
    waiting: VecDeque<Waiting>,
    warm_up_ok: u64,
}

/// A sheet that is in no interval yet.
struct Waiting {
    /// The boundary that it reaches.
    through: u64,
    cells: Vec<OpStats>,
    unmatched: Counters,
}

impl Account {
    /// Makes errors of the requests that a worker had in flight when it panicked.
    fn write_off(&self, last_sheet: &mut Sheet) {
        for (earlier, cell) in self.cells.iter().zip(&mut last_sheet.cells) {
            let mut all = earlier.counters;
            all += &cell.counters;
            cell.counters.errors += all.sent.saturating_sub(all.answered() + all.timeouts);
        }
    }

    fn absorb(&mut self, through: u64, sheet: &mut Sheet) {
        let mut waiting = Waiting { through, cells: Vec::new(), unmatched: Counters::default() };
        for (total, cell) in self.cells.iter_mut().zip(&mut sheet.cells) {
            let tally = cell.take();
            *total += &tally;
            waiting.cells.push(tally);
        }
        for ((_, total), counters) in self.unmatched.iter_mut().zip(&mut sheet.unmatched) {
            *total += counters;
            waiting.unmatched += &std::mem::take(counters);
        }
        if let Some(warm_up) = sheet.cells.get_mut(self.labels.len()) {
            self.warm_up_ok += std::mem::take(&mut warm_up.counters.ok);
        }
        self.waiting.push_back(waiting);
    }

    fn lanes(&self, plan: &Plan) -> impl Iterator<Item = LaneRecord> {
        self.unmatched.iter().enumerate().map(|(lane, (post, _))| {
            let mut tally = OpStats::default();
            let own = self.labels.iter().zip(&self.cells).filter(|(label, _)| label.lane == lane);
            own.for_each(|(_, cell)| tally += cell);
            let is_paced = plan.groups[post.group].pacing != Pacing::Unpaced;
            LaneRecord { rooms: post.lane.rooms() as u64, is_paced, tally }
        })
    }
}

pub struct Collector<'a> {
    plan: &'a Plan,
    rhythm: Rhythm,
    accounts: Vec<Account>,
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
            let labels = CellLabel::all(plan, layout);
            Account {
                cells: vec![OpStats::default(); labels.len()],
                labels,
                unmatched: layout
                    .posts
                    .iter()
                    .map(|post| (post.clone(), Counters::default()))
                    .collect(),
                waiting: VecDeque::new(),
                warm_up_ok: 0,
            }
        };
        Self {
            plan,
            rhythm,
            accounts: layouts.map(account).collect(),
            intervals: Timeline::default(),
            reported: 0,
        }
    }

    /// Returns the interval that this sheet completes: one ends where every worker has a boundary.
    pub fn read(&mut self, worker: usize, filled: &mut Filled) -> Option<&Interval> {
        let through = filled.through;
        self.accounts[worker].absorb(through, &mut filled.sheet);
        let has_boundary =
            |account: &Account| account.waiting.iter().any(|it| it.through == through);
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
                for (label, tally) in account.labels.iter().zip(&sheet.cells) {
                    *operations.entry(label.operation.clone()).or_default() += tally;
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
            let (ledger, stint) = (&mut worker.engine.ledger, &outcome.stint);
            if worker.is_broken {
                account.write_off(&mut ledger.sheet);
            }
            account.absorb(u64::MAX, &mut ledger.sheet);
            let active = ledger.last_activity.saturating_sub(stint.origin + start);
            elapsed = elapsed.max(active);
            finished = finished.max(stint.finished.saturating_sub(start));
            healths.push(Health {
                // The wait for lost replies must not make a saturated worker look idle.
                busy: share(stint.busy, active),
                preempted: share(outcome.preempted, stint.finished),
                local_drops: outcome.local_drops,
                unusable_frames: outcome.unusable_frames,
                own_delay: ledger.own_delay.take(),
                scheduled_gaps: ledger.gaps.scheduled.take(),
                actual_gaps: ledger.gaps.actual.take(),
            });
            lines.append(&mut ledger.lines);
            for message in ledger.messages() {
                if error_messages.len() < MOST_MESSAGES && !error_messages.contains(&message) {
                    error_messages.push(message);
                }
            }
        }
        let views = self.views();
        let span = self.span(elapsed, &outcomes);
        let (end, elapsed_s) = (span.end(), seconds(span.elapsed()));
        // A run can outlast its last reply, waiting for those that never come.
        self.close_interval(u64::MAX, if end > self.reported { end } else { finished });

        let summary = |tally: &OpStats| Summary::of(tally, elapsed_s);
        let groups = self.plan.groups.iter().zip(&views.groups);
        let workers = views.workers.iter().zip(&outcomes).zip(&healths).enumerate();
        let workers = workers.map(|(index, ((tally, outcome), health))| WorkerSummary {
            cpu: outcome.cpu,
            queue: connected.attachment.as_ref().map(|_| index as u32),
            handed_off: outcome.stint.handed_off,
            local_drops: outcome.local_drops,
            retransmits: outcome.retransmits,
            busy: health.busy,
            shard: None,
            host: None,
            summary: summary(tally),
        });
        let operations =
            views.operations.iter().map(|(name, it)| (name.clone(), summary(it))).collect();
        let intervals = self.intervals.into_intervals();
        let failure = outcomes.iter().find_map(|outcome| outcome.stint.fault.clone());
        Measurements {
            started_at: outcomes.first().map(|outcome| outcome.started_at + seconds(start)),
            qos: Qos::judge(&self.plan.qos, &views.total, &views.operations),
            elapsed_s,
            interrupted: false,
            shards: None,
            backend: connected.info.clone(),
            total: summary(&views.total),
            groups: groups
                .map(|(group, it)| GroupSummary { name: group.name.clone(), summary: summary(it) })
                .collect(),
            video: Viewing::by_quality(&operations),
            operations,
            lines,
            servers: (views.servers.iter())
                .map(|(address, it)| ServerSummary {
                    address: address.clone(),
                    summary: summary(it),
                })
                .collect(),
            workers: workers.collect(),
            verdict: match failure {
                Some(_) => Verdict::of_fault(),
                None => Verdict::judge(&views.total, &healths, &intervals),
            },
            failure,
            intervals,
            error_messages,
        }
    }

    fn span(&self, last_activity: u64, outcomes: &[Outcome]) -> Span {
        let duration = self.rhythm.end - self.rhythm.start;
        let for_count = time_for_count(self.plan).map_or(u64::MAX, |time| (time * 1e9) as u64);
        let warm_up_ok: u64 = self.accounts.iter().map(|account| account.warm_up_ok).sum();
        let ok_before_start = outcomes.iter().map(|outcome| outcome.stint.ok_before_start).sum();
        Span {
            warm_up: self.rhythm.start,
            duration,
            length: duration.min(for_count),
            last_activity,
            lanes: self.accounts.iter().flat_map(|account| account.lanes(self.plan)).collect(),
            ok_before_start,
            carried_over: warm_up_ok.saturating_sub(ok_before_start),
            ok_after_end: outcomes.iter().map(|outcome| outcome.ok_after_end).sum(),
        }
    }

    fn views(&self) -> Views {
        let groups = vec![OpStats::default(); self.plan.groups.len()];
        let mut views = Views { groups, ..Views::default() };
        for address in self.plan.groups.iter().flat_map(|group| &group.addresses) {
            if views.servers.iter().all(|(known, _)| known != address) {
                views.servers.push((address.clone(), OpStats::default()));
            }
        }
        for account in &self.accounts {
            let mut worker = OpStats::default();
            for (label, tally) in account.labels.iter().zip(&account.cells) {
                worker += tally;
                views.add(self.plan, &account.unmatched[label.lane].0, tally);
                *views.operations.entry(label.operation.clone()).or_default() += tally;
            }
            for (post, counters) in &account.unmatched {
                worker.counters += counters;
                views.add(self.plan, post, &OpStats { counters: *counters, ..OpStats::default() });
            }
            views.total += &worker;
            views.workers.push(worker);
        }
        views
    }
}

/// The same cells, summed in several ways.
#[derive(Default)]
struct Views {
    total: OpStats,
    groups: Vec<OpStats>,
    operations: BTreeMap<String, OpStats>,
    /// In the plan's order.
    servers: Vec<(String, OpStats)>,
    workers: Vec<OpStats>,
}

impl Views {
    fn add(&mut self, plan: &Plan, post: &Post, tally: &OpStats) {
        self.groups[post.group] += tally;
        let server = self.servers.iter_mut().find(|(address, _)| address == post.address(plan));
        server.expect("every address is listed").1 += tally;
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
