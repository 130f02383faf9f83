//! Opening every stream before the clock starts, and closing them in good order at the end.

use std::ops::ControlFlow;

use anyhow::anyhow;

use super::Error;
use super::crew::{self, Worker};
use super::interrupt::Interrupt;
use super::layout::WorkerLayout;
use super::rotation::Rhythm;
use super::session::{Silence, check_completed};
use super::targets::Targets;
use crate::engine::{Goal, Ledger, Sheet, Stage};

pub fn connect_all(
    workers: &mut [Worker],
    interrupt: &Interrupt,
    targets: &Targets,
) -> Result<Option<Silence>, Error> {
    pursue(Goal::Connect, workers, interrupt)?;
    Ok(workers.iter().find_map(|worker| {
        let ledger = &worker.engine.ledger;
        let target = targets.of(&worker.layout.posts[ledger.refused_lane?]);
        let cause = anyhow!(
            "cannot connect to {target}: {}; check the address, any firewall, and the server's \
             protocol, password and limit on connections",
            ledger.messages().next().unwrap_or_default()
        );
        Some((target, cause))
    }))
}

pub fn disconnect_all(workers: &mut [Worker]) {
    if let Err(error) = pursue(Goal::Disconnect(false), workers, &Interrupt::default()) {
        log::debug!("cannot close the connections: {error:?}");
    }
}

fn pursue(goal: Goal, workers: &mut [Worker], interrupt: &Interrupt) -> Result<(), Error> {
    let mut posts = workers.iter().flat_map(|worker| &worker.layout.posts);
    if posts.all(|post| post.lane.stream.is_none()) {
        return Ok(());
    }
    let stage_of = |_, layout: &WorkerLayout| {
        let ledger = Ledger::new(Sheet::new(0, layout.posts.len()), 0);
        Stage { goal, ledger, ..Stage::default() }
    };
    let read = |_, _: &mut _| ControlFlow::Continue(());
    check_completed(
        &crew::run_stage(workers, interrupt, Rhythm::ONE_SHEET, stage_of, read, || None)?,
        interrupt,
    )
}
