//! Storing every key once before the run.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use anyhow::anyhow;

use super::expiries::Expiries;
use super::layout::WorkerLayout;
use super::measure::sender;
use super::post::{GroupValues, Post, Role};
use super::rotation::{Filled, Rhythm};
use super::session::{Session, check_completed};
use super::{Error, MILLISECOND, OnProgress, Progress, SECOND, nanos};
use crate::engine::{NEVER, Placement, Recorder, Schedule, Stage, Window};
use crate::profile::Plan;
use crate::stats::{Counters, IntervalBuffer};
use crate::workload::{Share, Source};

const RHYTHM: Rhythm = Rhythm { start: 0, every: 200 * MILLISECOND, end: NEVER };
/// A set that is lost is sent again in the next round.
const ROUNDS: usize = 6;
/// For each worker and round.
const MOST_LOST: usize = 1 << 18;
/// The first round gives up early on a datagram, since a lost one holds up its place in the window.
const FIRST_TIMEOUT: u64 = 500 * MILLISECOND;
const LONGEST_SILENCE: u64 = 5 * SECOND;

/// A group, and one of its servers.
type Which = (usize, usize);

impl Session {
    pub fn preload(&mut self, plan: &Plan, progress: OnProgress<'_>) -> Result<(), Error> {
        let workers = self.connected.workers.iter();
        let posts = workers.flat_map(|worker| worker.layout.posts_in(Role::Preload));
        let mut goals = BTreeMap::<_, u64>::new();
        for (_, post) in posts {
            *goals.entry((post.group, post.server)).or_default() += keys_of(plan, post);
        }
        let total = goals.values().fold(0, |total: u64, &keys| total.saturating_add(keys));
        let mut count = Count { stored: 0, total, last_stored_in: 0, progress };
        goals
            .into_iter()
            .try_for_each(|(which, keys)| self.preload_server(plan, which, keys, &mut count))
    }

    fn preload_server(
        &mut self,
        plan: &Plan,
        which: Which,
        keys: u64,
        count: &mut Count,
    ) -> Result<(), Error> {
        let goal = count.stored.saturating_add(keys);
        let (address, values) = (&plan.groups[which.0].addresses[which.1], GroupValues::new(plan));
        let expiries = self.expiries.clone();
        // By worker, after the first round.
        let mut lost: Vec<Vec<u64>> = Vec::new();
        for _ in 0..ROUNDS {
            count.last_stored_in = 0;
            let stage_of = |worker: usize, layout: &_| {
                stage(plan, (&values, &expiries), which, layout, lost.get(worker))
            };
            let mut timeouts = 0;
            let outcomes =
                self.run_stage(RHYTHM, stage_of, |_, filled| count.read(filled, &mut timeouts))?;
            check_completed(&outcomes, &self.interrupt)?;
            lost.clear();
            for worker in &mut self.connected.workers {
                let recorder = worker.engine.recorder();
                if let Some(message) = recorder.messages().next() {
                    return Err(Error::Failed(anyhow!(
                        "{address} refused to store a key during the preload: {message}; check \
                         its memory and its limit on an item's size"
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
             many requests were lost; check the server and the network",
            count.stored,
            count.total
        )))
    }
}

struct Count<'a> {
    stored: u64,
    total: u64,
    /// The latest period of the round in which a key was stored.
    last_stored_in: u64,
    progress: OnProgress<'a>,
}

impl Count<'_> {
    fn read(&mut self, filled: &mut Filled, timeouts: &mut u64) -> ControlFlow<()> {
        let counters = self.add(&mut filled.buffer);
        *timeouts += counters.timeouts;
        if counters.ok > 0 {
            self.last_stored_in = self.last_stored_in.max(filled.through);
        }
        let silence = filled.through.saturating_sub(self.last_stored_in) * RHYTHM.every;
        if counters.errors > 0 || silence > LONGEST_SILENCE {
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

/// How many keys a post stores.
fn keys_of(plan: &Plan, post: &Post) -> u64 {
    let keys = &plan.groups[post.group].workload.keys;
    let drawn = post.share.part_of(keys.count);
    let Placement::Shard { servers } = post.placement(plan) else { return drawn };
    let shard = Share { index: post.server as u64, of: servers as u64 };
    // Which of its turns fall to the server repeats after as many turns as there are servers.
    let is_own = |&turn: &u64| shard.has(keys.start + post.share.index + turn * post.share.of);
    (0..shard.of).filter(is_own).map(|index| Share { index, of: shard.of }.part_of(drawn)).sum()
}

/// The worker's share of the server's keys, or else those of them that were `lost`.
fn stage(
    plan: &Plan,
    shared: (&GroupValues, &Expiries),
    which: Which,
    layout: &WorkerLayout,
    lost: Option<&Vec<u64>>,
) -> Stage {
    let mut stage =
        Stage { recorder: Recorder::new(1, false, layout.posts.len()), ..Stage::default() };
    stage.recorder.lost_keys.reserve_exact(MOST_LOST);
    for (pool, post) in
        layout.posts_in(Role::Preload).filter(|(_, it)| (it.group, it.server) == which)
    {
        let generator = post.generator(plan, post.seed(plan));
        let source = Source::new(match lost {
            None => generator.limited(Some(post.share.part_of(post.workload(plan).keys.count))),
            Some(keys) => generator.of_keys(keys),
        });
        let patient = nanos(plan.groups[post.group].timeout).clamp(FIRST_TIMEOUT, LONGEST_SILENCE);
        let timeout =
            if lost.is_none() && post.config.stream.is_none() { FIRST_TIMEOUT } else { patient };
        let (schedule, mut commands) = (Schedule { source, window: Window::UNBOUNDED }, Vec::new());
        post.add_commands(plan, shared, &mut commands, |_| 0);
        stage.commands.push((pool, commands, timeout));
        stage.senders.push(sender(plan, post, pool..pool + 1, vec![schedule]));
    }
    stage
}
