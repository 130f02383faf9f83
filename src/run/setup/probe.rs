//! Checking, before the clock starts, that every worker gets an answer from each of its servers.

use std::io::{self, ErrorKind};
use std::ops::ControlFlow;

use anyhow::anyhow;
use xgen_codec::Protocol;

use crate::engine::{Placement, Recorder, Router, Schedule, Sender, Stage, Window};
use crate::net::Endpoint;
use crate::profile::{GroupPlan, Plan};
use crate::run::error::Error;
use crate::run::layout::{Targets, Unanswered, WorkerLayout};
use crate::run::time::{MILLISECOND, nanos};
use crate::run::worker::{Interrupt, IntervalTiming, Worker, check_completed, run_stage};
use crate::stats::with_remedy;
use crate::workload::{Seed, Source, Synthetic};

/// The last attempt waits for the target's own timeout, within these bounds.
const TIMEOUTS: [u64; 3] = [250 * MILLISECOND, 500 * MILLISECOND, 1000 * MILLISECOND];
const MAX_TIMEOUT: u64 = 5000 * MILLISECOND;

pub fn find_unanswered(
    workers: &mut [Worker],
    interrupt: &Interrupt,
    plan: &Plan,
    targets: &Targets,
) -> Result<Option<Unanswered>, Error> {
    let pools_to_probe = |worker: &Worker| {
        let assignments = worker.layout.assignments.iter().enumerate();
        let probed = assignments.filter(|(_, it)| {
            it.prepare_probe(0).is_some()
                && !it.config.stream.as_ref().is_some_and(|it| it.is_unneeded())
        });
        probed.map(|(pool, _)| pool).collect()
    };
    let mut silent: Vec<Vec<usize>> = workers.iter().map(pools_to_probe).collect();
    let max_timeout = plan.groups.iter().map(|group| nanos(group.timeout)).max().unwrap_or(0);
    let mut attempts = TIMEOUTS;
    attempts[2] = max_timeout.clamp(attempts[2], MAX_TIMEOUT);
    for (attempt, timeout) in (1..).zip(attempts) {
        let stage_of = |index: usize, layout: &_| stage(plan, layout, &silent[index], timeout);
        let read = |_, _: &mut _| ControlFlow::Continue(());
        let reports =
            run_stage(workers, interrupt, IntervalTiming::ONE_BUFFER, stage_of, read, || None)?;
        check_completed(&reports, interrupt)?;
        for (worker, pools) in workers.iter_mut().zip(&mut silent) {
            let recorder = worker.engine.recorder();
            let message = recorder.messages().next();
            let rows: Vec<_> = recorder.buffer.all_counters().copied().collect();
            let has_failed = rows.iter().any(|it| it.ok + it.error_replies == 0 && it.errors > 0);
            let mut rows = rows.iter();
            pools.retain(|_| rows.next().is_some_and(|it| it.ok + it.error_replies == 0));
            for &pool in pools.iter() {
                let mut connections = worker.layout.connections_of(pool);
                let error = connections.find_map(|index| worker.event_loop.last_error(index));
                let assignment = &worker.layout.assignments[pool];
                if error.is_some()
                    || has_failed
                    || attempt == attempts.len()
                    || assignment.config.stream.is_some()
                {
                    let (group, target) =
                        (&plan.groups[assignment.group], &assignment.endpoint(targets));
                    let cause = match message.filter(|_| has_failed) {
                        Some(message) => misunderstood(group, target, &message),
                        None => explain(group, target, error),
                    };
                    return Ok(Some((target.clone(), cause)));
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
    let recorder = Recorder::new(pools.len(), false, layout.assignments.len());
    let mut stage = Stage { recorder, ..Stage::default() };
    for (row, &pool) in pools.iter().enumerate() {
        let assignment = &layout.assignments[pool];
        // On a stream, an answer shows that the server has accepted that very connection.
        let (count, timeout) = match &assignment.config.stream {
            Some(stream) => {
                (assignment.config.connections as u64, stream.connect_timeout.min(MAX_TIMEOUT))
            }
            None => (1, timeout),
        };
        let workload = plan.groups[assignment.group].workload.for_preload();
        let generator = Synthetic::new(&workload, assignment.share, 1, Seed(plan.seed));
        let source = Source::new(generator.limited(Some(count)));
        let router = Router::new(Placement::Single, 0..1, &source, 0);
        let schedule = Schedule { source, window: Window { end: timeout, ..Window::UNBOUNDED } };
        stage.commands.push((pool, Vec::from_iter(assignment.prepare_probe(row)), timeout));
        stage.senders.push(Sender::new(pool..pool + 1, vec![schedule], router));
    }
    stage
}

/// The server has answered, or closed, but not in the group's protocol.
fn misunderstood(group: &GroupPlan, target: &Endpoint, message: &str) -> anyhow::Error {
    let mut cause = with_remedy(message);
    // TLS 1.3 has the server judge the client's certificate after the handshake.
    if message.contains("client certificate") {
        return anyhow!("cannot connect to {target}: {cause}");
    }
    if !cause.contains("; ") {
        cause += "; check target.protocol and the port";
    }
    anyhow!(
        "{target} did not answer a {} probe as such a server would: {cause}",
        group.protocol.name()
    )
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
        Protocol::Masstree => " (Masstree has a UDP port for each thread)".into(),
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
