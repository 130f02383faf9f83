//! Making each reply arrive on the queue of the worker that sent its request.
//!
//! Every method comes down to a choice of local ports, each of which is probed before it is used.

mod guided;
mod learned;
mod peer;
mod port_pool;
mod prober;
mod queues;
#[cfg(test)]
mod tests;

use anyhow::Result;

use super::choices::{Steering, Unavailable};
use super::wait::Interrupted;
use crate::nic::{Replies, RssMap, RuleForm, Tuner};
use guided::{Choice, Unguided};
pub use peer::{Demand, Peer, Transport};
pub use port_pool::PortPool;
use prober::Wire;
pub use prober::{BATCH, Prober, Queues};
pub use queues::{QueueLayout, SteeredPort};

pub struct PortPlan {
    pub method: Steering,
    /// By demand. The pool holds their ports.
    pub ports: Vec<Vec<SteeredPort>>,
}

/// Steering that is set up as far as it can be without sending.
pub struct Steerer<'a> {
    wanted: Steering,
    demands: &'a [Demand<'a>],
    shape: QueueLayout,
    ruled: Option<Choice<'a>>,
    rss: Option<RssMap>,
}

impl<'a> Steerer<'a> {
    /// Comes before any socket is bound, since a change can make a driver reset its queues.
    pub fn prepare(
        wanted: Steering,
        demands: &'a [Demand<'a>],
        shape: QueueLayout,
        pool: &mut PortPool,
        tuner: &mut Tuner,
    ) -> Result<Self> {
        let mut steerer = Self { wanted, demands, shape, ruled: None, rss: None };
        steerer.ruled = steerer.try_to(Steering::Ntuple, || steerer.add_rules(pool, tuner))?;
        if steerer.ruled.is_none() {
            steerer.rss = steerer.read_rss(tuner)?;
        }
        Ok(steerer)
    }

    /// Takes the first method that the probes bear out.
    pub fn choose(
        mut self,
        pool: &mut PortPool,
        tuner: &mut Tuner,
        prober: &mut Prober<impl Wire>,
    ) -> Result<PortPlan> {
        let (demands, shape) = (self.demands, self.shape);
        if let Some(choice) = self.ruled.take() {
            let method = Steering::Ntuple;
            if let Some(ports) = self.try_to(method, || choice.confirm(pool, tuner, prober))? {
                return Ok(PortPlan { method, ports });
            }
            tuner.remove_rules();
            self.rss = self.read_rss(tuner)?;
        }
        if let Some(mut map) = self.rss.take() {
            let method = Steering::Rss;
            let confirm =
                || Choice::make(demands, shape, pool, &mut map)?.confirm(pool, &mut map, prober);
            if let Some(ports) = self.try_to(method, confirm)? {
                return Ok(PortPlan { method, ports });
            }
        }
        let method = Steering::Probe;
        if let Some(ports) = self.try_to(method, || learned::learn(demands, shape, pool, prober))? {
            return Ok(PortPlan { method, ports });
        }
        if shape.workers > 1 {
            log::warn!(
                "replies cannot be steered, so workers hand them to each other, which costs speed \
                 and latency; `--steering probe` says why"
            );
        }
        self.give_up(pool, tuner)
    }

    /// Leaves replies to arrive where they will.
    pub fn give_up(self, pool: &mut PortPool, tuner: &mut Tuner) -> Result<PortPlan> {
        tuner.remove_rules();
        let ports = Choice::make(self.demands, self.shape, pool, &mut Unguided)?.ports;
        Ok(PortPlan { method: Steering::HandOver, ports })
    }

    /// Runs a step of a method, unless another is forced. Only a forced one's failure is an error.
    fn try_to<T>(&self, method: Steering, step: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        if ![Steering::Auto, method].contains(&self.wanted) {
            return Ok(None);
        }
        match step() {
            Ok(done) => Ok(Some(done)),
            Err(cause) if cause.is::<Interrupted>() => Err(cause),
            Err(cause) if self.wanted == method => {
                Err(cause.context(Unavailable::new("--steering", method)))
            }
            Err(cause) => {
                log::debug!("no steering by {method}: {cause:#}");
                Ok(None)
            }
        }
    }

    fn add_rules(&self, pool: &mut PortPool, tuner: &mut Tuner) -> Result<Choice<'a>> {
        let mut refusal = None;
        let connections = self.demands.iter().map(|demand| demand.connections).sum();
        for form in RuleForm::in_order(self.shape.workers, connections) {
            tuner.start_rules(form)?;
            match Choice::make(self.demands, self.shape, pool, tuner) {
                Ok(choice) => return Ok(choice),
                Err(cause) => {
                    log::debug!("no rules of the form {form:?}: {cause:#}");
                    refusal = Some(cause);
                }
            }
            tuner.remove_rules();
        }
        Err(refusal.expect("there is a form").context("the NIC takes no form of rule"))
    }

    fn read_rss(&self, tuner: &mut Tuner) -> Result<Option<RssMap>> {
        let flows: Vec<Replies> = self.demands.iter().map(|it| it.peer.replies_to(0)).collect();
        if [Steering::Auto, Steering::Probe].contains(&self.wanted)
            && let Err(cause) = tuner.hash_ports(&flows)
        {
            log::debug!("ports may not move replies: {cause:#}");
        }
        self.try_to(Steering::Rss, || tuner.hash_ports(&flows).and_then(|()| tuner.rss_map()))
    }
}
