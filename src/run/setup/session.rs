//! Workers that are connected to servers which answer.

use std::ops::ControlFlow;
use std::time::Duration;

use anyhow::anyhow;

use super::backends::{Connected, Wait, open_backends};
use super::connect::{connect_all, disconnect_all};
use super::options::{BackendChoice, Options};
use super::probe::find_unanswered;
use super::tls_hint::tls_hint;
use crate::engine::Stage;
use crate::net::xdp::{BusyPoll, Steering, Unavailable};
use crate::nic::{LinkMonitor, Unreachable};
use crate::profile::Plan;
use crate::run::cluster::Clusters;
use crate::run::error::Error;
use crate::run::layout::{Role, Targets, TtlTables, Unanswered, WorkerLayout};
use crate::run::worker::{
    FilledBuffer, Interrupt, IntervalTiming, Worker, WorkerReport, cores, replace_faults, run_stage,
};
use crate::stats::remedy_for;

/// How long XDP's set-up waits for a first reply. At first that is brief, since the engine's probe
/// can say why a target is silent. If it is not silent after all, set-up has a second try.
const TIMEOUTS: [Duration; 2] = [Duration::from_millis(300), Duration::from_secs(8)];

const MAX_DRAIN_ROUNDS: usize = 10;
/// For the threads that no probe reaches.
const PAUSE_AFTER_DRAIN: Duration = Duration::from_millis(200);

pub struct Session {
    pub(in crate::run) connected: Connected,
    pub(in crate::run) targets: Targets,
    pub(in crate::run) clusters: Clusters,
    pub(in crate::run) ttls: TtlTables,
    pub(in crate::run) links: LinkMonitor,
    /// Last, so that no signal ends the process before the interface is as it was.
    pub(in crate::run) interrupt: Interrupt,
}

impl Session {
    /// Tries each address of a target until one answers. From here on, SIGINT and SIGTERM end
    /// whatever the session is doing.
    pub fn open(plan: &Plan, options: &Options) -> Result<Self, Error> {
        let mut clusters = match options.backend {
            BackendChoice::Mirror => Clusters::pretend(plan)?,
            BackendChoice::Socket => Clusters::discover(plan, None)?,
            _ => Clusters::discover(plan, options.interface.as_deref())?,
        };
        let plan = &*clusters.with_nodes(plan);
        let ttls = TtlTables::new(plan)?;
        let mut targets = Targets::resolve(plan)?;
        let interrupt = Interrupt::catch().map_err(|error| Error::Failed(error.into()))?;
        loop {
            let (failed, cause) = match attempt_until_steered(plan, options, &targets, &interrupt) {
                Ok(Ok(connected)) => {
                    let attached = connected.info.interface.as_deref();
                    let links = LinkMonitor::to(targets.addresses(), attached);
                    clusters
                        .watch(&cores::free_of(connected.workers.iter().map(|it| it.layout.cpu)))?;
                    return Ok(Self { connected, targets, clusters, ttls, links, interrupt });
                }
                Ok(Err((endpoint, cause))) => (endpoint.address(), cause),
                Err(Error::Failed(cause)) => (None, cause),
                Err(other) => return Err(other),
            };
            let unreachable = cause.downcast_ref::<Unreachable>().map(|it| it.target);
            if !targets
                .give_up(|address| Some(address) == failed || Some(address.ip()) == unreachable)
            {
                return Err(Error::Failed(cause));
            }
            log::info!("trying the target's next address: {cause:#}");
        }
    }

    /// Waits until the servers have worked off what an earlier measurement left them. A probe
    /// queues behind that.
    pub fn drain(&mut self, plan: &Plan) -> Result<(), Error> {
        let (plan, mut silence) = (&*self.clusters.with_nodes(plan), None);
        for _ in 0..MAX_DRAIN_ROUNDS {
            self.reconnect()?;
            silence =
                find_unanswered(&mut self.connected.workers, &self.interrupt, plan, &self.targets)?;
            std::thread::sleep(PAUSE_AFTER_DRAIN);
            if silence.is_none() {
                break;
            }
        }
        silence.map_or(Ok(()), |(_, cause)| Err(self.explain(cause)))
    }

    /// Opens the streams that an earlier phase lost.
    pub(in crate::run) fn reconnect(&mut self) -> Result<(), Error> {
        let refusal = connect_all(&mut self.connected.workers, &self.interrupt, &self.targets)?;
        refusal.map_or(Ok(()), |(_, cause)| Err(self.explain(cause)))
    }

    /// A warning, if set-up went on without some streams.
    pub(in crate::run) fn unopened(&self) -> Option<String> {
        let of_worker = |worker: &Worker| -> usize {
            worker
                .layout
                .pools_in(Role::Load)
                .map(|(pool, _)| worker.engine.count_streams(pool).1)
                .sum()
        };
        let count: usize = self.connected.workers.iter().map(of_worker).sum();
        (count > 0).then(|| {
            format!(
                "{count} connections were not open at the start, since the server did not accept \
                 them; xgen kept trying, but use fewer if it takes only a few at a time"
            )
        })
    }

    /// A server that cannot be reached is not to blame if the link has failed.
    fn explain(&self, silence: anyhow::Error) -> Error {
        Error::Failed(self.links.fault().map_or(silence, anyhow::Error::msg))
    }

    pub(in crate::run) fn run_stage(
        &mut self,
        timing: IntervalTiming,
        stage_of: impl FnMut(usize, &WorkerLayout) -> Stage,
        read: impl FnMut(usize, &mut FilledBuffer) -> ControlFlow<()>,
    ) -> Result<Vec<WorkerReport>, Error> {
        self.links.mark();
        let (workers, find_fault) = (&mut self.connected.workers, self.links.periodic_check());
        let mut reports = run_stage(workers, &self.interrupt, timing, stage_of, read, find_fault)?;
        replace_faults(&mut reports, self.links.fault());
        Ok(reports)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // After a panic a worker's state is not to be trusted.
        if !std::thread::panicking()
            && !self.connected.workers.iter().any(|worker| worker.is_broken)
        {
            disconnect_all(&mut self.connected.workers);
        }
    }
}

fn attempt_until_steered(
    plan: &Plan,
    options: &Options,
    targets: &Targets,
    interrupt: &Interrupt,
) -> Result<Result<Connected, Unanswered>, Error> {
    let attempt = |timeout| attempt(plan, options, targets, Wait { interrupt, timeout });
    let met_silence = |outcome: &Result<Connected, _>| {
        outcome
            .as_ref()
            .is_ok_and(|it| it.attachment.as_ref().is_some_and(|it| it.proof.is_empty()))
    };
    let mut outcome = attempt(TIMEOUTS[0])?;
    if met_silence(&outcome) {
        drop(outcome);
        outcome = attempt(TIMEOUTS[1])?;
    }
    if met_silence(&outcome)
        && let Ok(connected) = &mut outcome
    {
        let cause = "the probes of XDP's set-up got no reply in time";
        if ![Steering::Auto, Steering::HandOver].contains(&options.steering) {
            return Err(Error::Usage(
                Unavailable::new("--steering", options.steering).because(cause),
            ));
        }
        if options.busy_poll == BusyPoll::On {
            return Err(Error::Usage(Unavailable::new("--busy-poll", "on").because(cause)));
        }
        connected
            .warnings
            .push(format!("replies are not steered, and the path is unproven: {cause}"));
    }
    Ok(outcome)
}

fn attempt(
    plan: &Plan,
    options: &Options,
    targets: &Targets,
    wait: Wait,
) -> Result<Result<Connected, Unanswered>, Error> {
    let mut connected = open_backends(plan, options, targets, wait)?;
    let workers = &mut connected.workers;
    let silence = match connect_all(workers, wait.interrupt, targets)? {
        None => find_unanswered(workers, wait.interrupt, plan, targets)?,
        refusal => refusal,
    };
    let Some((target, cause)) = silence else { return Ok(Ok(connected)) };
    disconnect_all(workers);
    let mut assignments = workers.iter().flat_map(|worker| &worker.layout.assignments);
    // A host that has taken no connection would only be waited for again, and a refusal that has a
    // remedy was understood.
    let text = cause.to_string();
    let may_be_tls = ["no route", "timed out"].iter().all(|it| !text.contains(it))
        && remedy_for(&text).is_none();
    if let Some(it) = assignments.find(|it| may_be_tls && it.endpoint(targets) == target)
        && let Some(hint) = tls_hint(plan, targets, it.group, it.server)
    {
        return Ok(Err((target, anyhow!(hint))));
    }
    // Nothing at all has come through XDP, so the fault may lie on this side.
    let unproven = connected.attachment.as_ref().filter(|it| it.proof.is_empty());
    let hint =
        unproven.map_or("", |_| "; if `--backend socket` reaches it, try `xgen doctor --target`");
    Ok(Err((target, anyhow!("{cause:#}{hint}"))))
}
