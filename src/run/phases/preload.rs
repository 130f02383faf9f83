//! Storing every key once before the run.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use anyhow::anyhow;

use super::progress::{OnProgress, Progress};
use super::stage::sender;
use crate::engine::{NEVER, Placement, Recorder, Schedule, Stage, Window};
use crate::profile::Plan;
use crate::run::error::Error;
use crate::run::layout::{GroupValues, PoolAssignment, Role, TtlTables, WorkerLayout};
use crate::run::setup::Session;
use crate::run::time::{MILLISECOND, SECOND, nanos};
use crate::run::worker::{FilledBuffer, IntervalTiming, check_completed};
use crate::stats::{Counters, IntervalBuffer, with_remedy};
use crate::workload::{Share, Source};

const TIMING: IntervalTiming = IntervalTiming { start: 0, every: 200 * MILLISECOND, end: NEVER };
/// A set that is lost is sent again in the next round.
const ROUNDS: usize = 6;
/// For each worker and round.
const MAX_LOST: usize = 1 << 18;
/// The first round gives up early on a datagram, since a lost one holds up its place in the window.
const FIRST_TIMEOUT: u64 = 500 * MILLISECOND;
const MAX_SILENCE: u64 = 5 * SECOND;

/// A group, and one of its servers. Those among which keys are hashed are all filled at once.
type GroupServer = (usize, usize);

pub fn preload(session: &mut Session, plan: &Plan, progress: OnProgress<'_>) -> Result<(), Error> {
    let plan = &*session.clusters.with_nodes(plan);
    let workers = session.connected.workers.iter();
    let assignments = workers.flat_map(|worker| worker.layout.pools_in(Role::Preload));
    let mut goals = BTreeMap::<_, u64>::new();
    for (_, assignment) in
        assignments.filter(|(_, it)| it.server == 0 || !plan.groups[it.group].hashes_keys())
    {
        *goals.entry((assignment.group, assignment.server)).or_default() +=
            keys_of(plan, assignment);
    }
    let total = goals.values().fold(0, |total: u64, &keys| total.saturating_add(keys));
    let mut count = Count { stored: 0, total, last_stored_in: 0, progress };
    goals
        .into_iter()
        .try_for_each(|(server, keys)| preload_server(session, plan, server, keys, &mut count))
}

fn preload_server(
    session: &mut Session,
    plan: &Plan,
    server: GroupServer,
    keys: u64,
    count: &mut Count,
) -> Result<(), Error> {
    let goal = count.stored.saturating_add(keys);
    let (group, values) = (&plan.groups[server.0], GroupValues::new(plan));
    let address = if group.hashes_keys() { "a server" } else { &group.addresses[server.1] };
    let ttls = session.ttls.clone();
    // By worker, after the first round.
    let mut lost: Vec<Vec<u64>> = Vec::new();
    let mut remedy = "check the server and the network";
    for _ in 0..ROUNDS {
        count.last_stored_in = 0;
        let stage_of = |worker: usize, layout: &_| {
            stage(plan, (&values, &ttls), server, layout, lost.get(worker))
        };
        let mut timeouts = 0;
        let reports =
            session.run_stage(TIMING, stage_of, |_, filled| count.read(filled, &mut timeouts))?;
        check_completed(&reports, &session.interrupt)?;
        remedy = reports.iter().find_map(|it| it.tcp.black_hole()).unwrap_or(remedy);
        lost.clear();
        for worker in &mut session.connected.workers {
            let recorder = worker.engine.recorder();
            if let Some(message) = recorder.messages().next() {
                return Err(Error::Failed(anyhow!(
                    "{address} refused to store a key during the preload: {}",
                    with_remedy(&message)
                )));
            }
            timeouts += count.add(&mut recorder.buffer).timeouts;
            lost.push(std::mem::take(&mut recorder.lost_keys));
        }
        if count.stored == goal {
            return Ok(());
        }
        let to_retry: u64 = lost.iter().map(|keys| keys.len() as u64).sum();
        if to_retry < timeouts || count.stored + to_retry < goal {
            break;
        }
    }
    Err(Error::Failed(anyhow!(
        "the preload stored only {} of {} keys, because {address} stopped answering or too \
             many requests were lost; {remedy}",
        count.stored,
        count.total
    )))
}

struct Count<'a> {
    stored: u64,
    total: u64,
    /// The latest period of the round in which a key was stored.
    last_stored_in: u64,
    progress: OnProgress<'a>,
}

impl Count<'_> {
    fn read(&mut self, filled: &mut FilledBuffer, timeouts: &mut u64) -> ControlFlow<()> {
        let counters = self.add(&mut filled.buffer);
        *timeouts += counters.timeouts;
        if counters.ok > 0 {
            self.last_stored_in = self.last_stored_in.max(filled.through);
        }
        let silence = filled.through.saturating_sub(self.last_stored_in) * TIMING.every;
        if counters.errors > 0 || silence > MAX_SILENCE {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    }

    fn add(&mut self, buffer: &mut IntervalBuffer) -> Counters {
        let counters = std::mem::take(buffer.counters(0));
        if counters.ok > 0 {
            self.stored += counters.ok;
            (self.progress)(Progress::Preload { stored: self.stored, total: self.total });
        }
        counters
    }
}

/// How many keys an assignment stores.
fn keys_of(plan: &Plan, assignment: &PoolAssignment) -> u64 {
    let keys = &plan.groups[assignment.group].workload.keys;
    let drawn = assignment.share.part_of(keys.count);
    let Placement::Shard { servers } = assignment.placement(plan) else { return drawn };
    let shard = Share { index: assignment.server as u64, of: servers as u64 };
    // Which of its turns fall to the server repeats after as many turns as there are servers.
    let is_own =
        |&turn: &u64| shard.has(keys.start + assignment.share.index + turn * assignment.share.of);
    (0..shard.of).filter(is_own).map(|index| Share { index, of: shard.of }.part_of(drawn)).sum()
}

/// The worker's share of the server's keys, or else those of them that were `lost`.
fn stage(
    plan: &Plan,
    shared: (&GroupValues, &TtlTables),
    server: GroupServer,
    layout: &WorkerLayout,
    lost: Option<&Vec<u64>>,
) -> Stage {
    let mut stage =
        Stage { recorder: Recorder::new(1, false, layout.assignments.len()), ..Stage::default() };
    stage.recorder.lost_keys.reserve_exact(MAX_LOST);
    for (pool, assignment) in
        layout.pools_in(Role::Preload).filter(|(_, it)| (it.group, it.server) == server)
    {
        let generator = assignment.generator(plan, assignment.seed(plan));
        let source = Source::new(match lost {
            None => generator
                .limited(Some(assignment.share.part_of(assignment.workload(plan).keys.count))),
            Some(keys) => generator.of_keys(keys),
        });
        let full_timeout =
            nanos(plan.groups[assignment.group].timeout).clamp(FIRST_TIMEOUT, MAX_SILENCE);
        let timeout = if lost.is_none() && assignment.config.stream.is_none() {
            FIRST_TIMEOUT
        } else {
            full_timeout
        };
        let group = &plan.groups[assignment.group];
        let pools = pool..pool + if group.hashes_keys() { group.addresses.len() } else { 1 };
        for pool in pools.clone() {
            let mut commands = Vec::new();
            layout.assignments[pool].add_commands(plan, shared, &mut commands, |_| 0);
            stage.commands.push((pool, commands, timeout));
        }
        let schedule = Schedule { source, window: Window::UNBOUNDED };
        stage.senders.push(sender(plan, assignment, pools, vec![schedule]));
    }
    stage
}
