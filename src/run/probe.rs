//! Checking, before the clock starts, that every worker gets an answer from each of its servers.

use std::io::{self, ErrorKind};
use std::ops::ControlFlow;

use anyhow::anyhow;
use xgen_codec::Protocol;

use super::crew::{self, Worker};
use super::interrupt::Interrupt;
use super::layout::WorkerLayout;
use super::rotation::Rhythm;
use super::session::{Silence, check_completed};
use super::targets::Targets;
use super::{Error, MILLISECOND, nanos};
use crate::engine::{Placement, Recorder, Router, Schedule, Sender, Stage, Window};
use crate::net::Endpoint;
use crate::profile::{GroupPlan, Plan};
use crate::workload::{Seed, Source, Synthetic};

/// The last attempt waits for the target's own timeout, within these bounds.
const PATIENCE: [u64; 3] = [250 * MILLISECOND, 500 * MILLISECOND, 1000 * MILLISECOND];
const MOST_PATIENCE: u64 = 5000 * MILLISECOND;

pub fn find_silence(
    workers: &mut [Worker],
    interrupt: &Interrupt,
    plan: &Plan,
    targets: &Targets,
) -> Result<Option<Silence>, Error> {
    let lanes_to_probe = |worker: &Worker| {
        let posts = worker.layout.posts.iter().enumerate();
        let probed = posts.filter(|(_, post)| post.prepare_probe(0).is_some());
        probed.map(|(lane, _)| lane).collect()
    };
    let mut silent: Vec<Vec<usize>> = workers.iter().map(lanes_to_probe).collect();
    let longest_timeout = plan.groups.iter().map(|group| nanos(group.timeout)).max().unwrap_or(0);
    let mut attempts = PATIENCE;
    attempts[2] = longest_timeout.clamp(attempts[2], MOST_PATIENCE);
    for (attempt, patience) in (1..).zip(attempts) {
        let stage_of = |index: usize, layout: &_| stage(plan, layout, &silent[index], patience);
        let read = |_, _: &mut _| ControlFlow::Continue(());
        let outcomes =
            crew::run_stage(workers, interrupt, Rhythm::ONE_SHEET, stage_of, read, || None)?;
        check_completed(&outcomes, interrupt)?;
        for (worker, lanes) in workers.iter_mut().zip(&mut silent) {
            let mut rows = worker.engine.recorder().buffer.all_counters();
            lanes.retain(|_| rows.next().is_some_and(|counters| counters.answered() == 0));
            for &lane in lanes.iter() {
                let mut connections = worker.layout.connections_of(lane);
                let error = connections.find_map(|index| worker.driver.last_error(index));
                let post = &worker.layout.posts[lane];
                if error.is_some() || attempt == attempts.len() || post.config.stream.is_some() {
                    let (group, target) = (&plan.groups[post.group], &targets.of(post));
                    return Ok(Some((target.clone(), explain(group, target, error))));
                }
            }
        }
        if silent.iter().all(Vec::is_empty) {
            break;
        }
    }
    Ok(None)
}

/// Probes from each of these pools, each of which has a row of its own.
fn stage(plan: &Plan, layout: &WorkerLayout, pools: &[usize], timeout: u64) -> Stage {
    let recorder = Recorder::new(pools.len(), false, layout.posts.len());
    let mut stage = Stage { recorder, ..Stage::default() };
    for (row, &pool) in pools.iter().enumerate() {
        let post = &layout.posts[pool];
        // On a stream, an answer shows that the server has accepted that very connection.
        let (count, timeout) = match &post.config.stream {
            Some(stream) => {
                (post.config.connections as u64, stream.connect_timeout.min(MOST_PATIENCE))
            }
            None => (1, timeout),
        };
        let workload = plan.groups[post.group].workload.for_preload();
        let generator = Synthetic::new(&workload, post.share, 1, Seed(plan.seed));
        let source = Source::new(generator.limited(Some(count)));
        let router = Router::new(Placement::Single, 0..1, &source, 0);
        let schedule = Schedule { source, window: Window { end: timeout, ..Window::UNBOUNDED } };
        stage.commands.push((pool, Vec::from_iter(post.prepare_probe(row)), timeout));
        stage.senders.push(Sender::new(pool..pool + 1, vec![schedule], router));
    }
    stage
}

fn explain(group: &GroupPlan, target: &Endpoint, error: Option<io::Error>) -> anyhow::Error {
    let protocol = group.protocol.name();
    let Endpoint::Udp(target) = target else {
        return anyhow!(
            "{target} accepted a connection but did not answer a {protocol} probe; check the \
             protocol, and that the server is not stuck or at its limit on connections"
        );
    };
    let advice = match group.protocol {
        Protocol::MemcachedText | Protocol::MemcachedBinary | Protocol::MemcachedMeta => {
            format!(" (memcached has it off by default, and needs `-U {}`)", target.port())
        }
        Protocol::Masstree => " (Masstree needs `--udp`, and has a port for each thread)".into(),
        _ => String::new(),
    };
    match error {
        Some(error) if error.kind() == ErrorKind::ConnectionRefused => anyhow!(
            "nothing listens on UDP at {target}; check the address, and that the server speaks \
             UDP{advice}"
        ),
        Some(error) => {
            anyhow!("cannot reach {target}: {error}; check the address, the route and any firewall")
        }
        None => anyhow!(
            "{target} did not answer a {protocol} probe over UDP; check the address, any \
             firewall, and that the server speaks UDP{advice}"
        ),
    }
}
