//! Workers that are connected to servers which answer.

use std::net::SocketAddr;
use std::ops::ControlFlow;

use anyhow::anyhow;

use super::connect::{self, Connected};
use super::crew::{self, Outcome};
use super::interrupt::Interrupt;
use super::layout::WorkerLayout;
use super::rotation::{Filled, Rhythm};
use super::{Error, Options, probe};
use crate::engine::Stage;
use crate::nic::Unreachable;
use crate::profile::Plan;

pub struct Session {
    pub(super) connected: Connected,
    /// Last, so that no signal ends the process before the interface is as it was.
    pub(super) interrupt: Interrupt,
}

impl Session {
    /// Tries each address of a target until one answers.
    pub fn open(plan: &Plan, options: &Options) -> Result<Self, Error> {
        let candidates = plan.groups.iter().map(|group| connect::resolve(&group.address));
        let mut candidates = candidates.collect::<Result<Vec<_>, _>>()?;
        let interrupt = Interrupt::catch().map_err(|error| Error::Failed(error.into()))?;
        loop {
            let targets: Vec<_> = candidates.iter().map(|addresses| addresses[0]).collect();
            let (failed, cause) = match attempt(plan, options, &targets, &interrupt)? {
                Ok(connected) => return Ok(Self { connected, interrupt }),
                Err(silence) => silence,
            };
            for addresses in candidates.iter_mut().filter(|addresses| addresses[0] == failed) {
                addresses.remove(0);
            }
            if candidates.iter().any(Vec::is_empty) {
                return Err(Error::Failed(cause));
            }
            log::info!("trying the target's next address: {cause:#}");
        }
    }

    pub(super) fn run_stage(
        &mut self,
        rhythm: Rhythm,
        stage_of: impl FnMut(usize, &WorkerLayout) -> Stage,
        read: impl FnMut(usize, &mut Filled) -> ControlFlow<()>,
    ) -> Result<Vec<Outcome>, Error> {
        crew::run_stage(&mut self.connected.workers, &self.interrupt, rhythm, stage_of, read)
    }
}

/// An address that did not answer, and what to tell the user.
pub type Silence = (SocketAddr, anyhow::Error);

fn attempt(
    plan: &Plan,
    options: &Options,
    targets: &[SocketAddr],
    interrupt: &Interrupt,
) -> Result<Result<Connected, Silence>, Error> {
    match connect::connect(plan, options, targets) {
        Ok(mut connected) => {
            let silence = probe::find_silence(&mut connected.workers, interrupt, plan, targets)?;
            Ok(silence.map_or(Ok(connected), Err))
        }
        Err(Error::Failed(cause)) => {
            let unreachable = cause.downcast_ref::<Unreachable>().map(|it| it.target);
            match targets.iter().find(|target| Some(target.ip()) == unreachable) {
                Some(&target) => Ok(Err((target, cause))),
                None => Err(Error::Failed(cause)),
            }
        }
        Err(other) => Err(other),
    }
}

/// Ends a phase before the measurement if a signal or a fault cut its stage short.
pub fn check_completed(outcomes: &[Outcome], interrupt: &Interrupt) -> Result<(), Error> {
    match outcomes.iter().find_map(|outcome| outcome.stint.fault.clone()) {
        Some(fault) => Err(Error::Failed(anyhow!(fault))),
        None if interrupt.is_raised() => Err(Error::Interrupted),
        None => Ok(()),
    }
}
