//! From an interface's name to one [`Xdp`] for each worker.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::frame::{LINK_OVERHEAD, Template, udp_overhead};
use super::ports::{Owner, PortMap, Reservation};
use super::xsk::{HEADROOM, Layout, Xsk};
use super::{Xdp, handover};
use crate::net::socket::Sockets;
use crate::net::{Bundle, per_connection};
use crate::nic::{self, AttachMode, Filter, Interface, IpProtocol, Path};
use crate::stats::BackendInfo;

const TRANSMIT_FRAMES: u32 = 1024;
const RECEIVE_FRAMES: std::ops::RangeInclusive<usize> = 2048..=8192;

/// The XDP program stays on the interface for as long as this lives.
pub struct Attachment {
    _filter: Filter,
    pub info: BackendInfo,
}

/// Worker `i` of `n` sends on queue `i`, and receives on queues `i`, `i + n` and so on.
pub fn open(interface: &Interface, workers: &[Vec<Bundle>]) -> Result<(Attachment, Vec<Xdp<Xsk>>)> {
    nic::check_privileges()?;
    let (name, count) = (&interface.name, workers.len());
    ensure!(
        count <= interface.queues as usize,
        "{count} threads need a queue each, but {name} has {}; use fewer threads, or add queues \
         with `ethtool -L {name} combined {count}`",
        interface.queues
    );
    let frame_size = if interface.mtu + LINK_OVERHEAD + HEADROOM <= 2048 { 2048 } else { 4096 };
    let paths = paths(interface, workers, frame_size)?;
    let layout = |queue: u32| layout(frame_size, queue as usize, workers);
    nic::ensure_locked_memory((0..interface.queues).map(|queue| layout(queue).bytes()).sum())?;

    let mut filter = Filter::load(interface)?;
    let mode = filter.attach(interface)?;
    let mut zero_copy = mode == AttachMode::Native;
    let mut queues: Vec<Vec<Xsk>> = workers.iter().map(|_| Vec::new()).collect();
    for queue in 0..interface.queues {
        let xsk = bind(interface, queue, layout(queue), &mut zero_copy)?;
        filter.register_socket(queue, xsk.fd())?;
        queues[queue as usize % count].push(xsk);
    }

    let mut ports = PortMap::default();
    let mut connections = Vec::new();
    for (worker, bundles) in (0..).zip(workers) {
        let (mut templates, mut sockets) = (Vec::new(), Vec::new());
        for (connection, &Bundle { target, .. }) in (0..=u16::MAX).zip(per_connection(bundles)) {
            let path = &paths[&target.ip()];
            let Reservation { socket, local } = Reservation::new(path, target, &ports)?;
            filter.claim(local, target, IpProtocol::Udp)?;
            ports.assign(local.port(), Owner { worker, connection });
            templates.push(Template::new(path, local.port(), target));
            sockets.push(socket);
        }
        let expects_fragments = bundles.iter().any(|bundle| {
            udp_overhead(bundle.target) + bundle.longest_reply_datagram
                > paths[&bundle.target.ip()].mtu
        });
        connections.push((templates, Sockets::adopt(sockets)?, expects_fragments));
    }

    let ports = Arc::new(ports);
    let parts = queues.into_iter().zip(connections).zip(handover::mesh(count)).enumerate();
    let networks = parts.map(|(worker, ((queues, (templates, sockets, fragments)), rings))| {
        Xdp::new(worker, queues, templates, ports.clone(), rings).with_kernel(sockets, fragments)
    });
    let info = BackendInfo {
        name: "xdp",
        zero_copy,
        steering: if count == 1 { "one-worker" } else { "hand-over" }.into(),
        interface: Some(name.clone()),
        mode: Some(match mode {
            _ if zero_copy => "zero-copy",
            AttachMode::Native => "native",
            AttachMode::Generic => "generic",
        }),
    };
    Ok((Attachment { _filter: filter, info }, networks.collect()))
}

/// The path to each target, once every request is known to fit it.
fn paths(
    interface: &Interface,
    workers: &[Vec<Bundle>],
    frame_size: u32,
) -> Result<HashMap<IpAddr, Path>> {
    let mut paths = HashMap::new();
    for bundle in workers.iter().flatten() {
        let address = bundle.target.ip();
        let path = match paths.get(&address) {
            Some(&path) => path,
            None => interface.path_to(address)?,
        };
        let packet = udp_overhead(bundle.target) + bundle.longest_request;
        let in_frame = frame_size as usize - HEADROOM - LINK_OVERHEAD;
        let limit = if path.mtu <= in_frame { "the MTU on the path is" } else { "a frame holds" };
        ensure!(
            packet <= path.mtu.min(in_frame),
            "the longest request makes a packet of {packet} bytes, but {limit} {} and XDP sends no \
             fragments; lower value_size, or use `--backend socket`",
            path.mtu.min(in_frame)
        );
        paths.insert(address, path);
    }
    Ok(paths)
}

/// Leaves room for the replies to all that the queue's worker can have in flight, within reason.
fn layout(frame_size: u32, queue: usize, workers: &[Vec<Bundle>]) -> Layout {
    let own = workers.get(queue);
    let in_flight: usize = own.into_iter().flatten().map(|it| it.connections * it.depth).sum();
    let receive_frames = in_flight.clamp(*RECEIVE_FRAMES.start(), *RECEIVE_FRAMES.end());
    Layout {
        frame_size,
        receive_frames: receive_frames.next_power_of_two() as u32,
        transmit_frames: if own.is_some() { TRANSMIT_FRAMES } else { 64 },
    }
}

/// Tries zero-copy while `zero_copy` holds, and clears it on the first refusal.
fn bind(interface: &Interface, queue: u32, layout: Layout, zero_copy: &mut bool) -> Result<Xsk> {
    let name = &interface.name;
    if *zero_copy {
        match Xsk::bind(name, queue, layout, true) {
            Ok(xsk) if xsk.is_zero_copy()? => return Ok(xsk),
            Ok(_) => log::debug!("{name} bound queue {queue} without zero-copy"),
            Err(error) => log::debug!("{name} refused zero-copy on queue {queue}: {error}"),
        }
        *zero_copy = false;
    }
    Xsk::bind(name, queue, layout, false).with_context(|| {
        format!(
            "cannot open an AF_XDP socket on queue {queue} of {name} (is another program using \
             it, or is locked memory short? see `ss --xdp` and `ulimit -l`)"
        )
    })
}
