//! From an interface's name to one back end for each worker.

mod assemble;
mod config;
mod echo;
mod features;
mod live;
mod peers;
mod proof;
mod queues;
#[cfg(test)]
mod tests;

use std::time::Instant;

use anyhow::{Result, ensure};
use socket2::Socket;

use super::choices::{BusyPoll, Steering, Unavailable, XdpMode};
use super::steering::{Demand, PortPlan, PortPool, Prober, QueueLayout, Queues, Steerer};
use super::wait::{Carrier, LINK_TIMEOUT};
use crate::net::EndpointConfig;
use crate::nic::{self, AttachMode, Filter, Interface, Tuner, Unreachable};
use crate::stats::{BackendInfo, StepDown};
pub use assemble::Networks;
use assemble::Ports;
pub use config::Setup;
use features::{Feature, Testbed, try_feature};
use live::LivePath;
use peers::Peers;
use proof::ProofRoute;
pub use proof::{Answers, Sample};
use queues::{QueueSet, Role};

/// The XDP program and every change to the NIC stay for as long as this lives.
pub struct Attachment {
    _filter: Filter,
    _tuner: Tuner,
    /// Bound and never connected, to keep TCP's ports from everybody else.
    _held_ports: Vec<Socket>,
    pub info: BackendInfo,
    /// How each queue did in its final state. Empty if a server did not answer in time, which
    /// leaves the path unsteered and unproven.
    pub proof: Vec<Sample>,
}

/// Worker `i` sends on queue `i`, and receives on the queues that [`QueueLayout`] gives it.
pub fn open(
    interface: &Interface,
    workers: &[Vec<EndpointConfig>],
    setup: &Setup,
) -> Result<(Attachment, Networks)> {
    let shape = check(interface, workers)?;
    let mut carrier = Carrier::new(interface, setup.interrupt)?;
    let peers = resolve_peers(interface, workers, &mut carrier)?;
    let demands = peers.demands(workers);
    let wanted = match setup.steering {
        Steering::Auto if shape.queues == 1 => Steering::HandOver,
        wanted => wanted,
    };
    let steers = wanted != Steering::HandOver;
    let role = |queue| if queue < shape.workers || !steers { Role::Active } else { Role::Quiet };
    let near = |queue, work: &mut dyn FnMut()| (setup.on_core_of)(shape.reader_of(queue), work);
    let queues = QueueSet::new(interface, workers, &near, (0..shape.queues).map(role).collect())?;

    // A NIC that another program uses is left as it is.
    nic::check_unoccupied(interface)?;
    let mut path = LivePath {
        queues,
        filter: Filter::load(interface)?,
        tuner: Tuner::open(interface)?,
        pool: PortPool::ephemeral()?,
        carrier,
        peers: peers.all(),
        setup,
        timeout: None,
        routes: Vec::new(),
        long_echo: None,
    };
    let mut step_downs = Vec::new();
    let is_native = attach(&mut path, interface, &mut step_downs)?;
    if let Err(cause) = path.tuner.disable_moderation() {
        log::warn!("the NIC may hold replies back, which adds to latency: {cause:#}");
    }
    let steerer = Steerer::prepare(wanted, &demands, shape, &mut path.pool, &mut path.tuner)?;
    path.queues.bind(&path.filter, false)?;
    path.greet()?;
    let port_plan = steer(&mut path, steerer, steers)?;

    let ports =
        Ports::claim((&demands, workers), &port_plan.ports, &mut path.pool, &mut path.filter)?;
    path.routes = routes(&demands, &port_plan, shape);
    let longest = workers.iter().flatten().max_by_key(|config| peers.max_packet_len(config));
    let longest = longest.expect("a worker has connections");
    path.plan_echoes(peers.of(longest), peers.max_packet_len(longest))?;
    let mut proof = path.sample()?;
    // veth has neither feature, so nothing is given up there.
    let is_driver = is_native && !interface.is_veth()?;
    let zero_copy = take_zero_copy(&mut path, interface, is_driver, &mut proof, &mut step_downs)?;
    let busy_poll =
        take_busy_polling(&mut path, interface, is_driver, &mut proof, &mut step_downs)?;
    if let Some(cores) = setup.own_cores.as_ref().filter(|_| !busy_poll)
        && let Err(cause) = path.tuner.move_interrupts_off(cores)
    {
        log::warn!("the NIC's interrupts may share the workers' cores: {cause:#}");
    }
    path.filter.release(nic::ECHO_ID)?;

    let info = BackendInfo {
        tcp_acks: None,
        name: "xdp".into(),
        zero_copy,
        steering: match port_plan.method {
            Steering::HandOver if shape.workers == 1 => "one-worker".into(),
            method => method.to_string(),
        },
        interface: Some(interface.name.clone()),
        mode: Some(match (zero_copy, is_native) {
            (true, _) => "zero-copy".into(),
            (false, true) => "native".into(),
            (false, false) => "generic".into(),
        }),
        driver: Some(interface.driver.clone()),
        busy_poll: Some(busy_poll),
        huge_pages: Some(path.queues.sockets[..workers.len()].iter().all(|it| it.has_huge_pages())),
        frame_size: Some(path.queues.sockets[0].layout().frame_size),
        step_downs,
    };
    let (networks, held) = ports.into_networks(path.queues, workers, &peers, setup)?;
    Ok((
        Attachment { _filter: path.filter, _tuner: path.tuner, _held_ports: held, info, proof },
        networks,
    ))
}

fn check(interface: &Interface, workers: &[Vec<EndpointConfig>]) -> Result<QueueLayout> {
    for EndpointConfig { endpoint, .. } in workers.iter().flatten() {
        ensure!(
            endpoint.address().is_some(),
            "XDP carries udp and tcp, but {endpoint} is a Unix socket; use `--backend socket`"
        );
    }
    nic::check_privileges()?;
    let (name, count) = (&interface.name, workers.len());
    ensure!(
        count <= interface.queues as usize,
        "{count} threads need a queue each, but {name} has {}; use fewer threads, or add queues \
         with `ethtool -L {name} combined {count}`",
        interface.queues
    );
    Ok(QueueLayout { workers: count as u32, queues: interface.queues })
}

/// The run before this one, or `xgen tune`, may have reset the link a moment ago.
fn resolve_peers(
    interface: &Interface,
    workers: &[Vec<EndpointConfig>],
    carrier: &mut Carrier,
) -> Result<Peers> {
    let mut deadline = None;
    loop {
        if carrier.wait()? {
            deadline.get_or_insert(Instant::now() + LINK_TIMEOUT);
        }
        match Peers::resolve(interface, workers) {
            Err(cause)
                if cause.downcast_ref().is_some_and(|it: &Unreachable| it.has_route)
                    && deadline.map_or(carrier.has_dropped()?, |it| Instant::now() < it) => {}
            outcome => return outcome,
        }
    }
}

/// Returns whether the program runs in the driver.
fn attach(
    path: &mut LivePath,
    interface: &Interface,
    given_up: &mut Vec<StepDown>,
) -> Result<bool> {
    let mode = path.setup.mode;
    if mode != XdpMode::Generic {
        let Err(refusal) = path.filter.attach_in(interface, AttachMode::Native) else {
            return Ok(true);
        };
        let reason = interface.native_obstacle().unwrap_or_else(|| format!("{refusal:#}"));
        ensure!(mode == XdpMode::Auto, Unavailable::new("--xdp-mode", mode).because(reason));
        given_up.push(StepDown { gave_up: "native mode".into(), reason });
    }
    if let Err(cause) = path.tuner.record_offloads() {
        log::warn!("generic XDP switches LRO off, and it will stay off: {cause:#}");
    }
    path.filter.attach_in(interface, AttachMode::Generic).map(|()| false)
}

/// Chooses the ports, and binds every queue that their replies reach for the load.
fn steer(path: &mut LivePath, steerer: Steerer, steers: bool) -> Result<PortPlan> {
    let LivePath { queues, filter, tuner, pool, .. } = path;
    let port_plan = match path.timeout.filter(|_| steers) {
        Some(timeout) => {
            let wire =
                Queues { queues: &mut queues.sockets, filter, interrupt: path.setup.interrupt };
            let mut prober = Prober::new(wire);
            prober.wait = timeout;
            steerer.choose(pool, tuner, &mut prober)?
        }
        None => steerer.give_up(pool, tuner)?,
    };
    if port_plan.method == Steering::HandOver {
        queues.roles.fill(Role::Active);
    }
    for steered in port_plan.ports.iter().flatten() {
        queues.roles[steered.queue as usize] = Role::Active;
    }
    queues.bind(filter, false)?;
    Ok(port_plan)
}

/// One for each queue that has connections, towards the first server that they go to.
fn routes<'a>(
    demands: &[Demand<'a>],
    port_plan: &PortPlan,
    shape: QueueLayout,
) -> Vec<ProofRoute<'a>> {
    let route = |queue: u32| {
        let ports = demands.iter().zip(&port_plan.ports);
        let mut ports = ports.map(|(demand, ports)| {
            let own = ports.iter().filter(|steered| steered.queue == queue);
            (demand.peer, Vec::from_iter(own.map(|steered| steered.port)))
        });
        let (peer, ports) = ports.find(|(_, ports)| !ports.is_empty())?;
        let arrives_on = match port_plan.method {
            Steering::HandOver => 0..shape.queues as usize,
            _ => queue as usize..queue as usize + 1,
        };
        Some(ProofRoute { sends_on: shape.reader_of(queue) as usize, arrives_on, peer, ports })
    };
    (0..shape.queues).filter_map(route).collect()
}

fn take_zero_copy(
    path: &mut LivePath,
    interface: &Interface,
    is_driver: bool,
    proof: &mut Vec<Sample>,
    given_up: &mut Vec<StepDown>,
) -> Result<bool> {
    let mode = path.setup.mode;
    if mode != XdpMode::ZeroCopy && !(mode == XdpMode::Auto && is_driver) {
        return Ok(false);
    }
    let is_forced = mode != XdpMode::Auto;
    let Some(mut reason) = try_feature(path, Feature::ZeroCopy, is_forced, proof)? else {
        return Ok(true);
    };
    reason.extend(interface.zero_copy_obstacle().map(|obstacle| format!("; {obstacle}")));
    ensure!(mode == XdpMode::Auto, Unavailable::new("--xdp-mode", mode).because(reason));
    given_up.push(StepDown { gave_up: Feature::ZeroCopy.to_string(), reason });
    Ok(false)
}

fn take_busy_polling(
    path: &mut LivePath,
    interface: &Interface,
    is_driver: bool,
    proof: &mut Vec<Sample>,
    given_up: &mut Vec<StepDown>,
) -> Result<bool> {
    let (choice, can_spin) = (path.setup.busy_poll, path.setup.own_cores.is_some());
    // Without a frame, a socket may have no NAPI id yet.
    let is_answered = path.timeout.is_some();
    let reason = match (choice, interface.busy_poll_obstacle()) {
        (BusyPoll::Off, _) => return Ok(false),
        (BusyPoll::Auto, _) if !(is_driver && can_spin) => return Ok(false),
        (BusyPoll::On, _) if !can_spin => "it needs a core for each thread".into(),
        (BusyPoll::On, _) if !is_driver => "it needs a NIC's driver, in native mode".into(),
        _ if !is_answered => return Ok(false),
        (BusyPoll::Auto, Some(obstacle)) => obstacle,
        _ => match try_feature(path, Feature::BusyPolling, choice == BusyPoll::On, proof)? {
            None => return Ok(true),
            Some(reason) => reason,
        },
    };
    ensure!(choice == BusyPoll::Auto, Unavailable::new("--busy-poll", "on").because(reason));
    given_up.push(StepDown { gave_up: Feature::BusyPolling.to_string(), reason });
    Ok(false)
}
