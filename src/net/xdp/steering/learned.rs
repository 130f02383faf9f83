//! Choosing ports by trying them, for a NIC that tells nothing or does not do as it tells.

use anyhow::{Result, bail, ensure};

use super::peer::{Demand, Peer};
use super::port_pool::PortPool;
use super::prober::{BATCH, Prober, Wire};
use super::{QueueLayout, SteeredPort};

/// After so many probes, any queue that a worker reads is as good as its own.
const PROBES_FOR_OWN_QUEUES: usize = 4096;
/// If a queue can be reached, so many replies for each queue miss it once in 10^14 tries.
const FRUITLESS_PER_QUEUE: usize = 32;
const PORTS_TRIED_TWICE: usize = 48;

/// One demand's ports so far.
#[derive(Default)]
struct Found {
    own: Vec<SteeredPort>,
    others: Vec<SteeredPort>,
}

pub fn learn(
    demands: &[Demand],
    shape: QueueLayout,
    pool: &mut PortPool,
    prober: &mut Prober<impl Wire>,
) -> Result<Vec<Vec<SteeredPort>>> {
    prober.start_over();
    let mut checked: Vec<&Peer> = Vec::new();
    for Demand { peer, .. } in demands.iter().filter(|demand| demand.peer.is_tcp()) {
        if !checked.iter().any(|other| std::ptr::eq(*other, *peer)) {
            check_that_ports_decide(peer, pool, prober)?;
            checked.push(peer);
        }
    }
    pool.start_over();
    let mut found: Vec<_> = demands.iter().map(|_| Found::default()).collect();
    let (mut cursor, mut sent, mut fruitless) = (0, 0, 0);
    let mut is_choosy = true;
    loop {
        let lack = |(demand, found): (&Demand, &Found)| {
            demand.connections - found.own.len() - if is_choosy { 0 } else { found.others.len() }
        };
        let lacks: Vec<_> = demands.iter().zip(&found).map(lack).collect();
        let Some(first) = lacks.iter().position(|&lack| lack > 0) else {
            return Ok(found.into_iter().map(|it| [it.own, it.others].concat()).collect());
        };
        let Demand { worker, peer, .. } = demands[first];
        let mut probes = Vec::new();
        while probes.len() < BATCH.min(2 * lacks[first] * shape.queues as usize)
            && let Some(port) = pool.reserve(peer, &mut cursor, |_| true)?
        {
            probes.push((peer, port));
        }
        if probes.is_empty() {
            if !is_choosy {
                bail!("the local ports ran out; widen net.ipv4.ip_local_port_range");
            }
            is_choosy = false;
            continue;
        }
        sent += probes.len();
        for (&(_, port), queue) in probes.iter().zip(prober.ask(pool, &probes)?) {
            let Some(queue) = queue else { continue };
            let spare = offer(demands, &mut found, peer, shape, SteeredPort { port, queue });
            fruitless = if spare == Some(port) { fruitless + 1 } else { 0 };
            spare.into_iter().for_each(|port| pool.release(port));
        }
        if fruitless > FRUITLESS_PER_QUEUE * shape.queues as usize {
            if !is_choosy {
                bail!("no port brings the replies of {} to worker {worker}'s queue", peer.target);
            }
            (is_choosy, fruitless) = (false, 0);
        }
        is_choosy &= sent < PROBES_FOR_OWN_QUEUES;
    }
}

/// On veth the sender picks the queue, and Linux picks anew for each TCP connection.
fn check_that_ports_decide(
    peer: &Peer,
    pool: &mut PortPool,
    prober: &mut Prober<impl Wire>,
) -> Result<()> {
    pool.start_over();
    let (mut probes, mut cursor) = (Vec::new(), 0);
    while probes.len() < PORTS_TRIED_TWICE
        && let Some(port) = pool.reserve(peer, &mut cursor, |_| true)?
    {
        probes.push((peer, port));
    }
    let reached = prober.ask(pool, &probes)?;
    let answered = probes.into_iter().zip(reached).filter(|(_, queue)| queue.is_some());
    let (probes, first): (Vec<_>, Vec<_>) = answered.unzip();
    let second = prober.ask(pool, &probes)?;
    ensure!(
        first.iter().zip(&second).all(|(first, second)| second.is_none() || first == second),
        "the TCP replies of {} change queue from one connection to the next on the same port",
        peer.target
    );
    Ok(())
}

/// Gives the port to a demand that it helps. Returns the port that is left over, if any is.
fn offer(
    demands: &[Demand],
    found: &mut [Found],
    peer: &Peer,
    shape: QueueLayout,
    steered: SteeredPort,
) -> Option<u16> {
    let worker = shape.reader_of(steered.queue);
    for (demand, found) in demands.iter().zip(found) {
        if demand.worker != worker || !std::ptr::eq(demand.peer, peer) {
            continue;
        }
        let is_full = found.own.len() + found.others.len() == demand.connections;
        if steered.queue == worker && found.own.len() < demand.connections {
            found.own.push(steered);
            return found.others.pop_if(|_| is_full).map(|steered| steered.port);
        }
        if !is_full {
            found.others.push(steered);
            return None;
        }
    }
    Some(steered.port)
}
