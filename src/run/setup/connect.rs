//! Opening every stream before the clock starts, and closing them in good order at the end.

use std::ops::ControlFlow;

use anyhow::anyhow;
use xgen_codec::Protocol;

use crate::engine::{ConnectionError, Goal, Recorder, Stage};
use crate::run::error::Error;
use crate::run::layout::{Targets, Unanswered, WorkerLayout};
use crate::run::worker::{Interrupt, IntervalTiming, Worker, check_completed, run_stage};
use crate::stats::with_remedy;

pub fn connect_all(
    workers: &mut [Worker],
    interrupt: &Interrupt,
    targets: &Targets,
) -> Result<Option<Unanswered>, Error> {
    run_until(Goal::Connect, workers, interrupt)?;
    let mut served = Vec::new();
    for worker in workers.iter() {
        let pools = worker.layout.assignments.iter().enumerate();
        let open = pools.filter(|&(pool, _)| worker.engine.count_streams(pool).0 > 0);
        served.extend(open.map(|(_, assignment)| assignment.endpoint(targets)));
    }
    Ok(workers.iter_mut().find_map(|worker| {
        let (pool, was_kept_waiting) = worker.engine.refused_pool()?;
        let target = worker.layout.assignments[pool].endpoint(targets);
        // Others' connections may have filled the server's queue.
        if was_kept_waiting && served.contains(&target) {
            return None;
        }
        let message = worker.engine.recorder().messages().next().unwrap_or_default();
        // With SASL on, memcached hangs up on whoever has not logged in.
        let may_need_login = message == ConnectionError::Closed.text()
            && worker.layout.assignments[pool].config.protocol == Protocol::MemcachedBinary;
        let hint = if may_need_login { "; if it needs a login, set target.username" } else { "" };
        let cause = anyhow!("cannot connect to {target}: {}{hint}", with_remedy(&message));
        Some((target, cause))
    }))
}

pub fn disconnect_all(workers: &mut [Worker]) {
    if let Err(error) = run_until(Goal::Disconnect, workers, &Interrupt::default()) {
        log::debug!("cannot close the connections: {error:?}");
    }
}

fn run_until(goal: Goal, workers: &mut [Worker], interrupt: &Interrupt) -> Result<(), Error> {
    let mut assignments = workers.iter().flat_map(|worker| &worker.layout.assignments);
    if assignments.all(|assignment| assignment.config.stream.is_none()) {
        return Ok(());
    }
    let stage_of = |_, layout: &WorkerLayout| {
        let recorder = Recorder::new(0, false, layout.assignments.len());
        Stage { goal, recorder, ..Stage::default() }
    };
    let read = |_, _: &mut _| ControlFlow::Continue(());
    check_completed(
        &run_stage(workers, interrupt, IntervalTiming::ONE_BUFFER, stage_of, read, || None)?,
        interrupt,
    )
}
