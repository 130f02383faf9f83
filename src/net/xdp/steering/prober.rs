//! Finding out which queue the replies to a port reach.
//!
//! A port is retired if its probe gets no reply. So every port that a connection gets has
//! had its reply, and none is on its way that could pass for the reply to a request.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use smoltcp::wire::TcpSeqNumber;

use super::peer::Peer;
use super::port_pool::PortPool;
use crate::net::xdp::frame::Packet;
use crate::net::xdp::rings::Rings;
use crate::net::xdp::wait::InterruptCheck;
use crate::nic::Filter;

/// The most probes in flight. A server's socket buffer holds as many, and so does any queue.
pub const BATCH: usize = 128;
/// Together, at most 20,000 probes a second.
const BURST: usize = 8;
const PAUSE: Duration = Duration::from_micros(400);
const MIN_WAIT: Duration = Duration::from_millis(100);
const MAX_WAIT: Duration = Duration::from_secs(2);
const MAX_SILENT_BATCHES: u32 = 20;
/// For each method.
const TIME_LIMIT: Duration = Duration::from_secs(30);

pub type Probe<'a> = (&'a Peer, u16);

pub trait Wire {
    /// Sends each probe once, and returns the queue of each reply that came within `wait`.
    fn exchange(&mut self, probes: &[Probe], wait: Duration) -> Result<Vec<Option<u32>>>;
}

/// Every queue of an interface, in order.
pub struct Queues<'a, R> {
    pub queues: &'a mut [R],
    pub filter: &'a mut Filter,
    pub interrupt: InterruptCheck<'a>,
}

impl<R: Rings> Wire for Queues<'_, R> {
    fn exchange(&mut self, probes: &[Probe], wait: Duration) -> Result<Vec<Option<u32>>> {
        for &(peer, port) in probes {
            let flow = peer.replies_to(port);
            self.filter.claim(flow.to, flow.from, flow.protocol)?;
        }
        let mut reached = vec![None; probes.len()];
        let mut bursts = probes.chunks(BURST);
        let mut deadline = Instant::now() + wait;
        while reached.contains(&None) && !self.interrupt.is_interrupted() {
            for &(peer, port) in bursts.next().unwrap_or_default() {
                // A probe that finds no room is as good as lost.
                self.queues[0]
                    .write(|frame| peer.write_probe(port, TcpSeqNumber(rand::random()), frame));
                deadline = Instant::now() + wait;
            }
            self.queues[0].transmit();
            let is_last_look = bursts.len() == 0 && Instant::now() >= deadline;
            std::thread::sleep(PAUSE);
            let mut resets = Vec::new();
            for (number, queue) in (0..).zip(&mut *self.queues) {
                for _ in 0..BATCH {
                    if !queue.poll() {
                        break;
                    }
                    queue.read(|frame| {
                        if let Some(packet) = Packet::locate(frame)
                            && let Some(at) =
                                probes.iter().position(|it| it.1 == packet.destination_port)
                        {
                            reached[at] = Some(number);
                            let reset = probes[at].0.reset_for(packet.segment(frame));
                            resets.extend(reset.map(|sequence| (probes[at], sequence)));
                        }
                        true
                    });
                }
            }
            for ((peer, port), sequence) in resets {
                self.queues[0].write(|out| peer.write_reset(port, sequence, out));
            }
            self.queues[0].transmit();
            if is_last_look {
                break;
            }
        }
        probes.iter().try_for_each(|&(_, port)| self.filter.release(port))?;
        self.interrupt.check()?;
        Ok(reached)
    }
}

pub struct Prober<W> {
    pub wire: W,
    /// How long a reply may take.
    pub wait: Duration,
    silent_batches: u32,
    began: Instant,
}

impl<W: Wire> Prober<W> {
    pub fn new(wire: W) -> Self {
        Self { wire, wait: MIN_WAIT, silent_batches: 0, began: Instant::now() }
    }

    /// Whether every peer answers within about `timeout`. Learns how long a reply may take.
    pub fn greet(
        &mut self,
        pool: &mut PortPool,
        peers: &[Peer],
        timeout: Duration,
    ) -> Result<bool> {
        let mut cursor = 0;
        for peer in peers {
            let (mut wait, mut waited) = (MIN_WAIT, Duration::ZERO);
            loop {
                let Some(port) = pool.reserve(peer, &mut cursor, |_| true)? else {
                    return Ok(false);
                };
                let sent = Instant::now();
                if self.wire.exchange(&[(peer, port)], wait)?[0].is_some() {
                    self.wait = (3 * sent.elapsed()).clamp(self.wait, MAX_WAIT);
                    pool.release(port);
                    break;
                }
                pool.retire(port);
                waited += wait;
                if waited >= timeout {
                    return Ok(false);
                }
                wait = MAX_WAIT.min(2 * wait);
            }
        }
        Ok(true)
    }

    /// Gives the next method its own allowance of time and silence.
    pub fn start_over(&mut self) {
        (self.silent_batches, self.began) = (0, Instant::now());
    }

    /// The queue that each port's reply reached. A port without one is retired.
    pub fn ask(&mut self, pool: &mut PortPool, probes: &[Probe]) -> Result<Vec<Option<u32>>> {
        ensure!(self.silent_batches < MAX_SILENT_BATCHES, "the probes got no replies");
        ensure!(self.began.elapsed() < TIME_LIMIT, "probing took over {TIME_LIMIT:?}");
        let reached = self.wire.exchange(probes, self.wait)?;
        for (&(_, port), _) in probes.iter().zip(&reached).filter(|(_, queue)| queue.is_none()) {
            pool.retire(port);
        }
        let is_silent = reached.iter().all(Option::is_none);
        self.silent_batches = if is_silent { self.silent_batches + 1 } else { 0 };
        Ok(reached)
    }
}
