//! From an interface's name to one [`Xdp`] for each worker.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use socket2::Socket;

use super::frame::{LINK_OVERHEAD, Template, udp_overhead};
use super::ports::{Owner, PortMap};
use super::queues::Binder;
use super::steering::{
    BATCH, Demand, Peer, Pool, Prober, Queues, Seat, Shape, Steerer, Steering, Transport,
};
use super::tcp::{self, Stack, WithTcp};
use super::watch::{LINK_PATIENCE, Watch};
use super::xsk::{HEADROOM, Layout, Xsk};
use super::{Xdp, handover};
use crate::net::socket::Sockets;
use crate::net::{Bundle, Endpoint, per_connection};
use crate::nic::{self, AttachMode, Filter, Interface, Path, Tuner};
use crate::stats::BackendInfo;

const TRANSMIT_FRAMES: u32 = 1024;
const RECEIVE_FRAMES: std::ops::RangeInclusive<usize> = 2048..=8192;
/// Somewhat less than a full segment holds.
const BYTES_PER_SEGMENT: usize = 1024;
/// For a queue that only probes, other traffic and stray replies reach.
const QUIET_FRAMES: u32 = 2 * BATCH as u32;

pub struct Setup<'a> {
    pub steering: Steering,
    /// For the first reply to a probe.
    pub patience: Duration,
    pub watch: Watch<'a>,
    /// Whether the workers poll all the time.
    pub never_sleep: bool,
    /// Runs the work on a worker's core.
    pub on_core_of: &'a dyn Fn(u32, &mut dyn FnMut()),
}

/// The XDP program and every change to the NIC stay for as long as this lives.
pub struct Attachment {
    _filter: Filter,
    _tuner: Tuner,
    /// Bound and never connected, to keep TCP's ports from everybody else.
    _held_ports: Vec<Socket>,
    pub info: BackendInfo,
    /// Whether steering was given up because a target did not answer in time.
    pub met_silence: bool,
}

/// One for each worker.
pub enum Networks {
    Udp(Vec<Xdp<Xsk>>),
    WithTcp(Vec<WithTcp<Xsk>>),
}

/// Worker `i` sends on queue `i`, and receives on the queues that [`Shape`] gives it.
pub fn open(
    interface: &Interface,
    workers: &[Vec<Bundle>],
    setup: &Setup,
) -> Result<(Attachment, Networks)> {
    for Bundle { endpoint, .. } in workers.iter().flatten() {
        ensure!(
            endpoint.address().is_some(),
            "XDP carries udp and tcp, but {endpoint} is a Unix socket; use `--backend socket`"
        );
    }
    nic::check_privileges()?;
    let (name, count, watch) = (&interface.name, workers.len(), setup.watch);
    ensure!(
        count <= interface.queues as usize,
        "{count} threads need a queue each, but {name} has {}; use fewer threads, or add queues \
         with `ethtool -L {name} combined {count}`",
        interface.queues
    );
    let shape = Shape { workers: count as u32, queues: interface.queues };
    let frame_size = if interface.mtu + LINK_OVERHEAD + HEADROOM <= 2048 { 2048 } else { 4096 };
    let peers = peers(workers, &paths(interface, workers, frame_size)?);
    let demands = demands(workers, &peers);
    let wanted = match setup.steering {
        Steering::Auto if shape.queues == 1 => Steering::HandOver,
        wanted => wanted,
    };
    let steers = wanted != Steering::HandOver;
    let mut active: Vec<_> = (0..shape.queues).map(|it| it < shape.workers || !steers).collect();
    let first_layouts = layouts(frame_size, workers, &active)?;

    // Attaching comes first, so that a NIC that another program uses is left as it is.
    let mut filter = Filter::load(interface)?;
    let mode = filter.attach(interface)?;
    let (mut tuner, mut pool) = (Tuner::open(interface)?, Pool::ephemeral()?);
    let steerer = Steerer::prepare(wanted, &demands, shape, &mut pool, &mut tuner)?;
    let near = |queue, work: &mut dyn FnMut()| (setup.on_core_of)(shape.reader_of(queue), work);
    let mut binder = Binder { interface, near: &near, zero_copy: mode == AttachMode::Native };
    let mut queues = binder.bind(&filter, Vec::new(), &first_layouts)?;
    let await_carrier = || watch.await_carrier(name, LINK_PATIENCE, || interface.has_carrier());
    let was_down = await_carrier()?;

    // A switch may forward nothing for a while after the link is back.
    let patience = if was_down { LINK_PATIENCE } else { setup.patience };
    let may_busy_poll = setup.never_sleep && mode == AttachMode::Native && !interface.is_veth()?;
    let mut prober = Prober::new(Queues { queues: &mut queues, filter: &mut filter, watch });
    let is_answered =
        (steers || was_down || may_busy_poll) && prober.greet(&mut pool, &peers, patience)?;
    let seating = match steers && is_answered {
        true => steerer.settle(&mut pool, &mut tuner, &mut prober)?,
        false => steerer.give_up(&mut pool, &mut tuner)?,
    };

    let is_steered = seating.method != Steering::HandOver;
    seating.seats.iter().flatten().for_each(|seat| active[seat.queue as usize] = true);
    active.iter_mut().for_each(|is_active| *is_active |= !is_steered);
    let mut queues = binder.bind(&filter, queues, &layouts(frame_size, workers, &active)?)?;
    if await_carrier()? {
        let mut prober = Prober::new(Queues { queues: &mut queues, filter: &mut filter, watch });
        prober.greet(&mut pool, &peers, LINK_PATIENCE)?;
    }
    if may_busy_poll {
        let polled = queues.iter_mut().zip(&active).filter(|(_, is_active)| **is_active);
        match busy_poll(polled.map(|(xsk, _)| xsk).collect(), &mut tuner) {
            Ok(()) => log::debug!("busy polling {name}"),
            Err(cause) => log::debug!("{name} keeps its interrupts: {cause:#}"),
        }
    }

    let (ports, connections) = connect(&demands, &seating.seats, &mut pool, &mut filter)?;
    let parts =
        deal(queues, &active, shape).into_iter().zip(connections).zip(handover::mesh(count));
    let mut held_ports = Vec::new();
    let network = |(worker, (((queues, active), connections), rings))| {
        let Connections { templates, ports: own_ports, sockets } = connections;
        let bundles: &Vec<Bundle> = &workers[worker];
        let expects_fragments = bundles.iter().any(|bundle| {
            let mtu = peer_of(bundle, &peers).path.mtu;
            !is_tcp(bundle) && udp_overhead(bundle.target()) + bundle.longest_reply_datagram > mtu
        });
        let xdp = Xdp { active, ..Xdp::new(worker, queues, templates, ports.clone(), rings) };
        let listen = |(bundle, socket): (&Bundle, Socket)| match is_tcp(bundle) {
            true => {
                held_ports.push(socket);
                None
            }
            false => Some(socket.into()),
        };
        let kernel = Sockets::adopt(per_connection(bundles).zip(sockets).map(listen))?;
        Ok((xdp.with_kernel(kernel, expects_fragments), own_ports))
    };
    let networks = parts.enumerate().map(network).collect::<Result<Vec<_>>>()?.into_iter();
    let add_tcp = |(worker, (xdp, ports)): (usize, (_, Vec<u16>))| {
        let path_of = |bundle: &Bundle| {
            let path = peer_of(bundle, &peers).path;
            Path { mtu: path.mtu.min(longest_packet(frame_size)), ..path }
        };
        let mut stack = None;
        (setup.on_core_of)(worker as u32, &mut || {
            stack = Some(Stack::new(&workers[worker], &ports, path_of));
        });
        WithTcp { xdp, stack: stack.expect("the work was run") }
    };
    let networks = match workers.iter().flatten().any(is_tcp) {
        true => Networks::WithTcp(networks.enumerate().map(add_tcp).collect()),
        false => Networks::Udp(networks.map(|(xdp, _)| xdp).collect()),
    };
    let info = BackendInfo {
        name: "xdp".into(),
        zero_copy: binder.zero_copy,
        steering: match count {
            1 if !is_steered => "one-worker".into(),
            _ => seating.method.to_string(),
        },
        interface: Some(name.clone()),
        mode: Some(
            match mode {
                _ if binder.zero_copy => "zero-copy",
                AttachMode::Native => "native",
                AttachMode::Generic => "generic",
            }
            .into(),
        ),
    };
    let met_silence = steers && !is_answered;
    Ok((
        Attachment { _filter: filter, _tuner: tuner, _held_ports: held_ports, info, met_silence },
        networks,
    ))
}

fn is_tcp(bundle: &Bundle) -> bool {
    matches!(bundle.endpoint, Endpoint::Tcp(_))
}

fn longest_packet(frame_size: u32) -> usize {
    frame_size as usize - HEADROOM - LINK_OVERHEAD
}

/// The path to each target, once every datagram is known to fit it.
fn paths(
    interface: &Interface,
    workers: &[Vec<Bundle>],
    frame_size: u32,
) -> Result<HashMap<IpAddr, Path>> {
    let mut paths = HashMap::new();
    for bundle in workers.iter().flatten() {
        let address = bundle.target().ip();
        let path = match paths.get(&address) {
            Some(&path) => path,
            None => interface.path_to(address)?,
        };
        let packet = udp_overhead(bundle.target()) + bundle.longest_request;
        let in_frame = longest_packet(frame_size);
        let limit = if path.mtu <= in_frame { "the MTU on the path is" } else { "a frame holds" };
        ensure!(
            is_tcp(bundle) || packet <= path.mtu.min(in_frame),
            "the longest request makes a packet of {packet} bytes, but {limit} {} and XDP sends no \
             fragments; lower value_size, or use `--backend socket`",
            path.mtu.min(in_frame)
        );
        paths.insert(address, path);
    }
    Ok(paths)
}

/// One for each target, transport and source address.
fn peers(workers: &[Vec<Bundle>], paths: &HashMap<IpAddr, Path>) -> Vec<Peer> {
    let mut peers: Vec<Peer> = Vec::new();
    let mut bundles: Vec<_> = workers.iter().flatten().collect();
    // One that leaves its source to the route takes the first peer that will do.
    bundles.sort_by_key(|bundle| bundle.local_address.is_some());
    for bundle in bundles {
        let (target, probe) = (&bundle.target(), &bundle.probe);
        if peers.iter().all(|peer| !serves(peer, bundle)) {
            let transport = if is_tcp(bundle) {
                Transport::Tcp
            } else {
                Transport::Udp { probe: probe.clone() }
            };
            let routed = paths[&target.ip()];
            let path = Path { source: bundle.local_address.unwrap_or(routed.source), ..routed };
            peers.push(Peer { target: *target, path, transport });
        }
    }
    peers
}

fn serves(peer: &Peer, bundle: &Bundle) -> bool {
    peer.target == bundle.target()
        && peer.is_tcp() == is_tcp(bundle)
        && bundle.local_address.is_none_or(|it| it == peer.path.source)
}

fn peer_of<'a>(bundle: &Bundle, peers: &'a [Peer]) -> &'a Peer {
    peers.iter().find(|peer| serves(peer, bundle)).expect("each target has a peer")
}

/// One for each bundle, in order.
fn demands<'a>(workers: &[Vec<Bundle>], peers: &'a [Peer]) -> Vec<Demand<'a>> {
    let mut demands = Vec::new();
    for (worker, bundles) in (0..).zip(workers) {
        let demand = |it| Demand { worker, peer: peer_of(it, peers), connections: it.connections };
        demands.extend(bundles.iter().map(demand));
    }
    demands
}

/// Each queue's layout, once the memory for all can be locked. An active queue has room for the
/// replies to all that its worker can have in flight and for its TCP windows, within reason.
fn layouts(frame_size: u32, workers: &[Vec<Bundle>], active: &[bool]) -> Result<Vec<Layout>> {
    let layout = |(queue, &is_active): (usize, &bool)| {
        if !is_active {
            return Layout { frame_size, receive_frames: QUIET_FRAMES, transmit_frames: 64 };
        }
        let own = workers.get(queue).into_iter().flatten();
        let in_flight: usize = own.map(|it| it.connections * it.depth).sum();
        let (window, streams) = workers.get(queue).map_or((0, 0), |own| tcp::windows(own));
        let frames = in_flight
            .max(window * streams / BYTES_PER_SEGMENT)
            .clamp(*RECEIVE_FRAMES.start(), *RECEIVE_FRAMES.end());
        let receive_frames = frames.next_power_of_two() as u32;
        Layout { frame_size, receive_frames, transmit_frames: TRANSMIT_FRAMES }
    };
    let layouts: Vec<_> = active.iter().enumerate().map(layout).collect();
    nic::ensure_locked_memory(layouts.iter().map(|layout| layout.bytes()).sum())?;
    Ok(layouts)
}

/// Interrupts are held back only if every queue can do without, or its replies would be late.
fn busy_poll(queues: Vec<&mut Xsk>, tuner: &mut Tuner) -> Result<()> {
    ensure!(queues.iter().all(|xsk| xsk.can_busy_poll()), "a queue has no NAPI id");
    queues.into_iter().try_for_each(Xsk::prefer_busy_polling)?;
    tuner.defer_interrupts()
}

/// One worker's.
#[derive(Default)]
struct Connections {
    templates: Vec<Template>,
    ports: Vec<u16>,
    /// These hold the ports.
    sockets: Vec<Socket>,
}

fn connect(
    demands: &[Demand],
    seats: &[Vec<Seat>],
    pool: &mut Pool,
    filter: &mut Filter,
) -> Result<(Arc<PortMap>, Vec<Connections>)> {
    let (mut ports, mut workers) = (PortMap::default(), Vec::<Connections>::new());
    for (&Demand { worker, peer, .. }, seats) in demands.iter().zip(seats) {
        workers.resize_with(worker as usize + 1, Default::default);
        let Connections { templates, ports: own_ports, sockets } = &mut workers[worker as usize];
        for &Seat { port, .. } in seats {
            let flow = peer.replies_to(port);
            filter.claim(flow.to, flow.from, flow.protocol)?;
            ports.assign(port, Owner { worker: worker as u16, connection: templates.len() as u16 });
            templates.push(Template::new(&peer.path, port, peer.target));
            own_ports.push(port);
            sockets.push(pool.take(port));
        }
    }
    Ok((Arc::new(ports), workers))
}

/// Each worker's queues, its own first and the quiet ones last, and how many are active.
fn deal(queues: Vec<Xsk>, active: &[bool], shape: Shape) -> Vec<(Vec<Xsk>, usize)> {
    let mut hands: Vec<_> = (0..shape.workers).map(|_| (Vec::new(), 0)).collect();
    for ((queue, xsk), &is_active) in (0..).zip(queues).zip(active) {
        let (hand, count) = &mut hands[shape.reader_of(queue) as usize];
        hand.insert(*count, xsk);
        *count += usize::from(is_active);
    }
    hands
}
