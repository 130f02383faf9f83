//! From the workers' buffers to the run's measurements.

use std::collections::{BTreeMap, BTreeSet};

use super::totals::{ByOperation, WorkerTotals};
use crate::engine::SILENCE;
use crate::profile::{GroupPlan, Plan};
use crate::run::layout::{PoolAssignment, Role, WorkerLayout};
use crate::run::setup::Session;
use crate::run::time::seconds;
use crate::run::worker::{FilledBuffer, IntervalTiming, Worker, WorkerReport};
use crate::stats::{
    Allowance, Condition, Evidence, GroupSummary, Health, Interval, LatencyGoal, Measurements,
    OpStats, Qos, ServerSummary, Summary, Timeline, TlsSummary, Verdict, Viewing, WorkerSummary,
    excused,
};
use crate::workload::Pacing;

const MAX_MESSAGES: usize = 5;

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
        Self {
            plan,
            timing,
            workers: layouts.map(|layout| WorkerTotals::new(plan, layout)).collect(),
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
                sum += &buffer.unmatched;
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

    pub fn finish(&mut self, session: &mut Session, reports: Vec<WorkerReport>) -> Measurements {
        let (connected, start) = (&mut session.connected, self.timing.start);
        let active = |(worker, report): (&mut Worker, &WorkerReport)| {
            worker.engine.recorder().last_activity().saturating_sub(report.run.origin + start)
        };
        let active: Vec<_> = connected.workers.iter_mut().zip(&reports).map(active).collect();
        let elapsed = active.iter().copied().max().unwrap_or(0).min(self.timing.end - start);
        let (mut healths, mut lines, elapsed_s) = (Vec::new(), Vec::new(), seconds(elapsed));
        for (index, (worker, report)) in connected.workers.iter_mut().zip(&reports).enumerate() {
            let (totals, end) = (&mut self.workers[index], report.run.origin + start + elapsed);
            worker.engine.record_unfinished(end);
            let starved = worker.engine.starved();
            let recorder = worker.engine.recorder();
            totals.absorb(u64::MAX, &mut recorder.buffer, worker.is_broken);
            totals.outages =
                (0..totals.pools.len()).map(|pool| recorder.outage(pool, end)).collect();
            lines.append(&mut recorder.lines);
            healths.push(Health {
                // The wait for lost replies must not make a saturated worker look idle.
                busy: share(report.run.busy, active[index]),
                preempted: share(report.preempted, report.run.finished),
                local_drops: report.local_drops,
                unusable_frames: report.unusable_frames,
                tcp: report.tcp,
                starved,
                ..recorder.take_health()
            });
        }
        // A run can outlast its last reply, waiting for those that never come.
        let finished = reports.iter().map(|it| it.run.finished.saturating_sub(start)).max();
        self.close_interval(
            u64::MAX,
            if elapsed > self.reported { elapsed } else { finished.unwrap_or(0) },
        );
        let intervals = std::mem::take(&mut self.intervals).into_intervals();

        let summary = |stats: &OpStats| Summary::of(stats, elapsed_s);
        let total = self.sum(|_, _| true);
        let groups = self.plan.groups.iter().enumerate().map(|(index, group)| GroupSummary {
            name: group.name.clone(),
            summary: summary(&self.sum(|_, assignment| assignment.group == index)),
        });
        let workers = reports.iter().zip(&healths).enumerate();
        let workers = workers.map(|(index, (report, health))| WorkerSummary {
            cpu: report.cpu,
            queue: connected.attachment.as_ref().map(|_| index as u32),
            handed_off: report.run.handed_off,
            local_drops: report.local_drops,
            retransmits: report.tcp.retransmits,
            busy: health.busy,
            shard: None,
            host: None,
            summary: summary(&self.sum(|worker, _| worker == index)),
        });
        let workers = workers.collect();
        let operations =
            self.operations.iter().map(|(name, it)| (name.clone(), summary(it))).collect();
        let failure = reports.iter().find_map(|report| report.run.fault.clone());
        let mut closed_loops =
            self.plan.groups.iter().filter(|group| group.pacing == Pacing::Unpaced);
        let evidence = Evidence {
            intervals: &intervals,
            interfaces: &Vec::from_iter(session.links.drops()),
            elapsed_s,
            sent_in_warm_up: self.workers.iter().map(|totals| totals.sent_in_warm_up).sum(),
            has_closed_loop: closed_loops.clone().next().is_some(),
            hides_connects: closed_loops.any(|group| group.users.is_none()),
            ..Evidence::new(&total, &healths)
        };
        let allow = |index: usize, stats: &OpStats| Allowance {
            out_of_reach: share(self.outage_against(&self.plan.qos[index]), elapsed),
            excused: excused(&evidence, &self.plan.qos[index], stats),
        };
        let judge = |condition: &Condition| {
            let outage = self.hidden_outage(condition.operation.as_deref(), true, false);
            let own_part = 1.0 / self.plan.shard.of as f64;
            condition.judge((&summary(&total), &operations), own_part, share(outage, elapsed))
        };
        let conditions = self.plan.conditions.iter().map(judge).collect();
        let qos = Qos::judge(&self.plan.qos, &total, &self.operations, allow);
        let started_at = reports.first().map(|report| report.started_at + seconds(start));
        let handshakes = connected.workers.iter_mut().map(|it| it.event_loop.take_handshakes());
        let handshakes = Vec::from_iter(handshakes.flatten());
        Measurements {
            started_at,
            trace: None,
            slot_moves: Vec::new(),
            tls: TlsSummary::sum(handshakes.iter()).expect("they were encoded just now"),
            qos: Qos::with_conditions(qos, conditions),
            verdict: if failure.is_some() {
                Verdict::of_fault()
            } else {
                Verdict::judge(&evidence)
            },
            elapsed_s,
            interrupted: false,
            shards: None,
            backend: connected.info.clone(),
            total: summary(&total),
            groups: groups.collect(),
            video: Viewing::by_quality(&operations),
            operations,
            lines,
            workers,
            failure,
            error_messages: error_messages(&mut connected.workers),
            errors_by_kind: errors_by_kind(&mut connected.workers, total.counters.errors),
            servers: self.servers(session, elapsed_s),
            intervals,
        }
    }

    /// How many requests of each operation each pool has sent, with the warm-up's.
    pub fn sent(&self) -> impl Iterator<Item = (&PoolAssignment, &str, u64)> {
        self.workers.iter().flat_map(WorkerTotals::sent)
    }

    fn servers(&self, session: &Session, elapsed_s: f64) -> Vec<ServerSummary> {
        // The empty address is that of a cluster's spare pools.
        let (mut seen, plan) = (BTreeSet::from([""]), session.clusters.with_nodes(self.plan));
        let addresses = plan.groups.iter().enumerate().flat_map(|(group, plan)| {
            plan.addresses.iter().enumerate().map(move |(server, address)| (group, server, address))
        });
        let summary = |(group, server, address): (usize, usize, &String)| {
            let is_own = |assignment: &PoolAssignment| assignment.address(&plan) == address;
            let mut resolved =
                session.targets.addresses_of(group, server).iter().map(|it| it.to_string());
            ServerSummary {
                address: address.clone(),
                resolved: resolved.next(),
                unused_addresses: resolved.collect(),
                out_of_reach_s: Some(seconds(self.mean_outage(is_own, false))),
                summary: Summary::of(&self.sum(|_, assignment| is_own(assignment)), elapsed_s),
                ..ServerSummary::default()
            }
        };
        addresses.filter(|&(.., address)| seen.insert(address.as_str())).map(summary).collect()
    }

    fn outage_against(&self, target: &LatencyGoal) -> u64 {
        let is_strict = target.latency().is_some_and(|limit| limit.as_nanos() <= SILENCE.into());
        self.hidden_outage(target.operation.as_deref(), target.latency_us.is_some(), is_strict)
    }

    /// The longest outage of a server that the operation goes to, among the groups whose requests
    /// do not show it, since they have no fixed schedule. Without an operation, that is among all
    /// groups if `covers_all`, and otherwise among virtual users.
    fn hidden_outage(&self, operation: Option<&str>, covers_all: bool, with_silence: bool) -> u64 {
        let hides = |group: &GroupPlan| {
            let has_schedule = matches!(
                group.pacing,
                Pacing::Paced { adaptive: None, .. } | Pacing::Recorded { .. }
            );
            let is_covered = match operation {
                Some(name) => group.operation_names().any(|it| it == name),
                None => covers_all || group.users.is_some(),
            };
            is_covered && !has_schedule
        };
        let groups = self.plan.groups.iter().enumerate().filter(|(_, group)| hides(group));
        let servers =
            groups.flat_map(|(index, group)| (0..group.addresses.len()).map(move |it| (index, it)));
        // A closed loop shows a silence in only the few requests that were in flight.
        let counts_silence = |group: &GroupPlan| {
            group.pacing == Pacing::Unpaced && group.users.is_none() && with_silence
        };
        let outage = |server: (usize, usize)| {
            let is_own = |it: &PoolAssignment| (it.group, it.server) == server;
            self.mean_outage(is_own, counts_silence(&self.plan.groups[server.0]))
        };
        servers.map(outage).max().unwrap_or(0)
    }

    fn mean_outage(&self, matches: impl Fn(&PoolAssignment) -> bool, with_silence: bool) -> u64 {
        let pools = self.workers.iter().flat_map(|totals| totals.pools.iter().zip(&totals.outages));
        let own = pools.filter(|(it, _)| it.role == Role::Load && matches(it));
        let own: Vec<_> =
            own.map(|(_, it)| it.out_of_reach + if with_silence { it.silent } else { 0 }).collect();
        own.iter().sum::<u64>() / own.len().max(1) as u64
    }

    /// The sum of the pools that match, which are shown with their worker's number.
    fn sum(&self, matches: impl Fn(usize, &PoolAssignment) -> bool) -> OpStats {
        let mut sum = OpStats::default();
        for (worker, totals) in self.workers.iter().enumerate() {
            let own = (0..totals.pools.len()).filter(|&pool| matches(worker, &totals.pools[pool]));
            own.for_each(|pool| sum += &totals.stats(pool));
        }
        sum
    }
}

fn error_messages(workers: &mut [Worker]) -> Vec<String> {
    let mut messages = Vec::new();
    for message in workers.iter_mut().flat_map(|worker| worker.engine.recorder().messages()) {
        if messages.len() < MAX_MESSAGES && !messages.contains(&message) {
            messages.push(message);
        }
    }
    messages
}

fn errors_by_kind(workers: &mut [Worker], errors: u64) -> BTreeMap<String, u64> {
    let mut kinds = BTreeMap::new();
    for (kind, count) in
        workers.iter_mut().flat_map(|worker| worker.engine.recorder().error_kinds())
    {
        *kinds.entry(kind).or_default() += count;
    }
    if let others @ 1.. = errors.saturating_sub(kinds.values().sum()) {
        *kinds.entry("other".into()).or_default() += others;
    }
    kinds
}

fn share(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}
