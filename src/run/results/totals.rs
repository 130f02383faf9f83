//! All that one worker has handed in.

use std::collections::{BTreeMap, VecDeque};

use crate::engine::Outages;
use crate::profile::Plan;
use crate::run::layout::{PoolAssignment, Role, WorkerLayout};
use crate::stats::{IntervalBuffer, OpStats, Times};

/// What one of a worker's rows records.
pub struct RowLabel {
    pub pool: usize,
    pub operation: String,
}

impl RowLabel {
    pub fn all(plan: &Plan, layout: &WorkerLayout) -> Vec<Self> {
        let mut labels: Vec<Self> = Vec::new();
        for (pool, assignment) in
            layout.pools_in(Role::Load).filter(|it| layout.rows_of(it.0) == it.0)
        {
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

pub type ByOperation = BTreeMap<String, OpStats>;

pub struct WorkerTotals {
    labels: Vec<RowLabel>,
    pub pools: Vec<PoolAssignment>,
    /// With a row for each pool. There may be many, and this is their smallest form.
    by_pool: IntervalBuffer,
    /// By pool.
    connects: Vec<Times>,
    /// By pool: how long its server was out of reach.
    pub outages: Vec<Outages>,
    /// By row: how many more requests were sent than have ended.
    in_flight: Vec<u64>,
    pub unreported: VecDeque<Unreported>,
    pub sent_in_warm_up: u64,
    /// By row, with the warm-up's.
    sent: Vec<u64>,
}

/// A buffer's contents that are in no interval yet.
pub struct Unreported {
    /// The boundary that it reaches.
    pub through: u64,
    pub operations: ByOperation,
    /// What belongs to no request.
    pub unmatched: OpStats,
}

impl WorkerTotals {
    pub fn new(plan: &Plan, layout: &WorkerLayout) -> Self {
        let (labels, pools) = (RowLabel::all(plan, layout), layout.assignments.clone());
        Self {
            in_flight: vec![0; labels.len()],
            sent: vec![0; labels.len()],
            labels,
            by_pool: IntervalBuffer::untouched(pools.len()),
            connects: vec![Times::default(); pools.len()],
            outages: vec![Outages::default(); pools.len()],
            pools,
            unreported: VecDeque::new(),
            sent_in_warm_up: 0,
        }
    }

    /// How many requests of each operation each pool has sent, with the warm-up's.
    pub fn sent(&self) -> impl Iterator<Item = (&PoolAssignment, &str, u64)> {
        let rows = self.labels.iter().zip(&self.sent);
        rows.map(|(label, &count)| (&self.pools[label.pool], label.operation.as_str(), count))
    }

    pub fn stats(&self, pool: usize) -> OpStats {
        OpStats { connect: self.connects[pool].clone(), ..self.by_pool.stats(pool) }
    }

    /// If the worker has panicked, the requests that it had in flight become errors.
    pub fn absorb(&mut self, through: u64, buffer: &mut IntervalBuffer, has_panicked: bool) {
        let (mut operations, mut unmatched) = (ByOperation::new(), OpStats::default());
        for pool in 0..buffer.pools.len() {
            let (counters, connects) =
                (std::mem::take(&mut buffer.pools[pool]), buffer.connects(pool));
            *self.by_pool.counters(pool) += &counters;
            self.connects[pool] += &connects;
            unmatched.counters += &counters;
            unmatched.connect += &connects;
        }
        buffer.drain_rows(|row, mut stats| {
            self.sent[row % self.labels.len()] += stats.counters.sent;
            if let Some(in_flight) = self.in_flight.get_mut(row) {
                let counters = &mut stats.counters;
                *in_flight = (*in_flight + counters.sent)
                    .saturating_sub(counters.answered() + counters.timeouts);
                counters.errors += if has_panicked { *in_flight } else { 0 };
            } else {
                // The warm-up's replies count toward the rate if they came within the window.
                self.sent_in_warm_up += stats.counters.sent;
                stats = OpStats { ok_in_window: stats.ok_in_window, ..OpStats::default() };
            }
            let label = &self.labels[row % self.labels.len()];
            self.by_pool.add(label.pool, &stats);
            *operations.entry(label.operation.clone()).or_default() += &stats;
        });
        self.unreported.push_back(Unreported { through, operations, unmatched });
    }
}
