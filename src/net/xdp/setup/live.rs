//! The path through a real interface, while it is being set up.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::Setup;
use super::echo::Echo;
use super::features::{Feature, Testbed};
use super::proof::{ProofRoute, Prover, Sample};
use super::queues::{QueueSet, Role};
use crate::net::xdp::steering::{Peer, PortPool, Prober, Queues};
use crate::net::xdp::wait::{Carrier, LINK_TIMEOUT};
use crate::net::xdp::xsk::BoundXsk;
use crate::nic::{Filter, Tuner};

/// The fields drop in this order: the sockets close, the program goes, and then the NIC is restored.
pub struct LivePath<'a> {
    pub queues: QueueSet<'a>,
    pub filter: Filter,
    pub tuner: Tuner,
    pub pool: PortPool,
    pub carrier: Carrier<'a>,
    pub peers: &'a [Peer],
    pub setup: &'a Setup<'a>,
    /// How long a reply may take, once the servers have answered.
    pub timeout: Option<Duration>,
    pub routes: Vec<ProofRoute<'a>>,
    /// A packet of the run's full size, if its server answers echoes.
    pub long_echo: Option<Echo>,
}

impl LivePath<'_> {
    /// Waits for the link, and for an answer from every server. Sets `timeout` if they all answer.
    pub fn greet(&mut self) -> Result<()> {
        let mut was_reset = self.carrier.wait()?;
        // A driver may take its link down a moment after the change that calls for it.
        for _ in 0..2 {
            // A switch may forward nothing for a while after the link is back.
            let timeout = if was_reset { LINK_TIMEOUT } else { self.setup.timeout };
            let (queues, interrupt) = (&mut self.queues.sockets[..], self.setup.interrupt);
            let mut prober = Prober::new(Queues { queues, filter: &mut self.filter, interrupt });
            if prober.greet(&mut self.pool, self.peers, timeout)? {
                self.timeout = Some(prober.wait);
                break;
            }
            was_reset = self.carrier.wait()?;
            if !was_reset {
                break;
            }
        }
        Ok(())
    }

    /// Has the proof send packets of `len` bytes to `peer`, if that answers a short echo.
    pub fn plan_echoes(&mut self, peer: &Peer, len: usize) -> Result<()> {
        self.filter.claim_echoes(peer.path.source, peer.target.ip())?;
        let short = Echo::new(peer, 0);
        let Some(queue) = self.prove(0, |prover, _, _| prover.find_echo_queue(&short)).flatten()
        else {
            log::debug!("{} answers no echo, so full-size packets stay untried", peer.target.ip());
            return Ok(());
        };
        if self.queues.roles[queue] == Role::Quiet {
            self.queues.roles[queue] = Role::Echoes;
        }
        self.long_echo = Some(Echo::new(peer, len));
        Ok(())
    }

    /// Runs `work` on a worker's core, unless the servers are silent.
    fn prove<T>(
        &mut self,
        worker: usize,
        work: impl Fn(&mut Prover<BoundXsk>, &[ProofRoute], Option<&Echo>) -> T,
    ) -> Option<T> {
        let origin = Instant::now();
        let (queues, now) = (&mut self.queues.sockets[..], &|| origin.elapsed());
        let mut prover = Prover { queues, timeout: self.timeout?, now };
        let mut outcome = None;
        (self.setup.on_core_of)(worker as u32, &mut || {
            outcome = Some(work(&mut prover, &self.routes, self.long_echo.as_ref()));
        });
        outcome
    }
}

impl Testbed for LivePath<'_> {
    fn switch(&mut self, feature: Feature, is_on: bool) -> Result<()> {
        match feature {
            Feature::ZeroCopy => self.queues.bind(&self.filter, is_on),
            Feature::BusyPolling if is_on => {
                self.queues.set_busy_poll(true)?;
                self.tuner.defer_interrupts()
            }
            Feature::BusyPolling => {
                self.tuner.resume_interrupts();
                // A kernel that refuses to switch it off has refused to switch it on.
                _ = self.queues.set_busy_poll(false);
                Ok(())
            }
        }
    }

    fn sample(&mut self) -> Result<Vec<Sample>> {
        if self.carrier.has_dropped()? {
            match self.timeout {
                Some(_) => self.greet()?,
                None => _ = self.carrier.wait()?,
            }
        }
        let mut samples = Vec::new();
        for index in 0..self.routes.len() {
            self.setup.interrupt.check()?;
            let worker = self.routes[index].sends_on;
            samples.extend(self.prove(worker, |it, routes, echo| it.sample(&routes[index], echo)));
        }
        log::debug!("the path's proof: {samples:?}");
        Ok(samples)
    }
}
