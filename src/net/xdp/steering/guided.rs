//! Choosing ports by what the NIC says it will do, and checking that it does.

use anyhow::{Context, Result, ensure};

use super::peer::Demand;
use super::port_pool::PortPool;
use super::prober::{BATCH, Prober, Wire};
use super::{QueueLayout, SteeredPort};
use crate::nic::{Replies, RssMap, Tuner};

pub trait Guide {
    /// The queue that this flow would reach if `worker` had its port.
    fn predict(&self, flow: &Replies, worker: u32) -> Option<u32>;

    /// Makes the prediction come true.
    fn arrange(&mut self, _flow: &Replies, _queue: u32) -> Result<()> {
        Ok(())
    }
}

/// Any port will do.
pub struct Unguided;

impl Guide for Unguided {
    fn predict(&self, _flow: &Replies, worker: u32) -> Option<u32> {
        Some(worker)
    }
}

impl Guide for RssMap {
    fn predict(&self, flow: &Replies, _worker: u32) -> Option<u32> {
        Some(self.queue_of(flow))
    }
}

impl Guide for Tuner {
    fn predict(&self, flow: &Replies, worker: u32) -> Option<u32> {
        self.can_steer(flow, worker).then_some(worker)
    }

    fn arrange(&mut self, flow: &Replies, queue: u32) -> Result<()> {
        self.steer(flow, queue)
    }
}

/// Ports for every demand, not yet confirmed.
pub struct Choice<'a> {
    demands: &'a [Demand<'a>],
    shape: QueueLayout,
    /// For each demand, among the ports for its worker's own queue and for its other ones.
    cursors: Vec<[usize; 2]>,
    pub ports: Vec<Vec<SteeredPort>>,
}

impl<'a> Choice<'a> {
    pub fn make(
        demands: &'a [Demand<'a>],
        shape: QueueLayout,
        pool: &mut PortPool,
        guide: &mut impl Guide,
    ) -> Result<Self> {
        pool.start_over();
        let mut choice =
            Self { demands, shape, cursors: vec![[0; 2]; demands.len()], ports: Vec::new() };
        for (index, demand) in demands.iter().enumerate() {
            let ports = (0..demand.connections).map(|_| choice.pick(index, pool, guide));
            let ports = ports.collect::<Result<_>>()?;
            choice.ports.push(ports);
        }
        Ok(choice)
    }

    fn pick(
        &mut self,
        index: usize,
        pool: &mut PortPool,
        guide: &mut impl Guide,
    ) -> Result<SteeredPort> {
        let Demand { worker, peer, .. } = self.demands[index];
        let predict = |port| guide.predict(&peer.replies_to(port), worker);
        let is_read = |queue| self.shape.reader_of(queue) == worker;
        let [own, others] = &mut self.cursors[index];
        let port = match pool.reserve(peer, own, |port| predict(port) == Some(worker))? {
            None => pool.reserve(peer, others, |port| predict(port).is_some_and(is_read))?,
            port => port,
        };
        let port = port.context(
            "no local port is free; use fewer connections, or widen net.ipv4.ip_local_port_range",
        )?;
        let queue = predict(port).expect("the port was chosen for its queue");
        guide.arrange(&peer.replies_to(port), queue)?;
        Ok(SteeredPort { port, queue })
    }

    /// Probes every port, and replaces those whose probe is lost.
    pub fn confirm(
        mut self,
        pool: &mut PortPool,
        guide: &mut impl Guide,
        prober: &mut Prober<impl Wire>,
    ) -> Result<Vec<Vec<SteeredPort>>> {
        prober.start_over();
        let places = |(index, it): (usize, &Demand)| (0..it.connections).map(move |at| (index, at));
        let mut unconfirmed: Vec<_> = self.demands.iter().enumerate().flat_map(places).collect();
        while !unconfirmed.is_empty() {
            let batch = unconfirmed.split_off(unconfirmed.len().saturating_sub(BATCH));
            let probe = |&(index, at): &(usize, usize)| {
                (self.demands[index].peer, self.ports[index][at].port)
            };
            let reached = prober.ask(pool, &batch.iter().map(probe).collect::<Vec<_>>())?;
            for ((index, at), reached) in batch.into_iter().zip(reached) {
                let SteeredPort { port, queue } = self.ports[index][at];
                if let Some(reached) = reached {
                    ensure!(
                        reached == queue,
                        "a reply to port {port} came on queue {reached} instead of {queue}"
                    );
                } else {
                    self.ports[index][at] = self.pick(index, pool, guide)?;
                    unconfirmed.push((index, at));
                }
            }
        }
        Ok(self.ports)
    }
}
