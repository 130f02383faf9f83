//! Opening every stream before the clock starts, and closing them in good order at the end.

use std::ops::ControlFlow;

use anyhow::anyhow;

use crate::engine::{Goal, Recorder, Stage};
use crate::run::error::Error;
use crate::run::layout::{Targets, Unanswered, WorkerLayout};
use crate::run::worker::{Interrupt, IntervalTiming, Worker, check_completed, run_stage};

pub fn connect_all(
    workers: &mut [Worker],
    interrupt: &Interrupt,
    targets: &Targets,
) -> Result<Option<Unanswered>, Error> {
    run_until(Goal::Connect, workers, interrupt)?;
    Ok(workers.iter_mut().find_map(|worker| {
        let target = targets.of(&worker.layout.assignments[worker.engine.refused_pool()?]);
        let cause = anyhow!(
            "cannot connect to {target}: {}; check the address, any firewall, and the server's \
             protocol, password and limit on connections",
            worker.engine.recorder().messages().next().unwrap_or_default()
        );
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
