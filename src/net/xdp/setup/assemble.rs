//! From bound queues and chosen ports to one back end for each worker.

use std::sync::Arc;

use anyhow::Result;
use socket2::Socket;

use super::Setup;
use super::peers::{Peers, is_tcp};
use super::queues::{QueueSet, Role};
use crate::net::socket::Sockets;
use crate::net::xdp::frame::Template;
use crate::net::xdp::ports::{Owner, PortMap};
use crate::net::xdp::steering::{Demand, PortPool, QueueLayout, SteeredPort};
use crate::net::xdp::tcp::{Stack, WithTcp};
use crate::net::xdp::xsk::BoundXsk;
use crate::net::xdp::{Xdp, handover};
use crate::net::{EndpointConfig, per_connection};
use crate::nic::{Filter, Path};

/// One for each worker.
pub enum Networks {
    Udp(Vec<Xdp<BoundXsk>>),
    WithTcp(Vec<WithTcp<BoundXsk>>),
}

/// Every connection's local port, reserved and claimed in the XDP filter.
pub struct Ports {
    owners: Arc<PortMap>,
    workers: Vec<WorkerPorts>,
}

#[derive(Default)]
struct WorkerPorts {
    templates: Vec<Template>,
    numbers: Vec<u16>,
    /// These hold the ports.
    sockets: Vec<Socket>,
}

impl Ports {
    pub fn claim(
        (demands, configs): (&[Demand], &[Vec<EndpointConfig>]),
        ports: &[Vec<SteeredPort>],
        pool: &mut PortPool,
        filter: &mut Filter,
    ) -> Result<Self> {
        let (mut owners, mut workers) = (PortMap::default(), Vec::<WorkerPorts>::new());
        let configs = configs.iter().flatten();
        for ((&Demand { worker, peer, .. }, config), ports) in
            demands.iter().zip(configs).zip(ports)
        {
            workers.resize_with(worker as usize + 1, Default::default);
            let own = &mut workers[worker as usize];
            for &SteeredPort { port, .. } in ports {
                let flow = peer.replies_to(port);
                filter.claim(flow.to, flow.from, flow.protocol)?;
                if config.late_address.is_some() {
                    filter.claim_from_anywhere(flow.to)?;
                }
                let connection = own.numbers.len() as u16;
                owners.assign(port, Owner { worker: worker as u16, connection });
                own.templates.push(Template::new(&peer.path, port, peer.target));
                own.numbers.push(port);
                own.sockets.push(pool.take(port));
            }
        }
        Ok(Self { owners: Arc::new(owners), workers })
    }

    /// Also returns the sockets that keep TCP's ports from everybody else.
    pub fn into_networks(
        self,
        queues: QueueSet,
        workers: &[Vec<EndpointConfig>],
        peers: &Peers,
        setup: &Setup,
    ) -> Result<(Networks, Vec<Socket>)> {
        let parts = deal(queues, workers.len()).into_iter().zip(handover::mesh(workers.len()));
        let (mut networks, mut held) = (Vec::new(), Vec::new());
        for (worker, (((queues, active), rings), own)) in parts.zip(self.workers).enumerate() {
            let configs = &workers[worker];
            let listen = |(config, socket): (&EndpointConfig, Socket)| match is_tcp(config) {
                true => {
                    held.push(socket);
                    None
                }
                false => Some(socket.into()),
            };
            let kernel = Sockets::adopt(per_connection(configs).zip(own.sockets).map(listen))?;
            let xdp = Xdp::new(worker, queues, own.templates, self.owners.clone(), rings);
            let expects_fragments = configs.iter().any(|config| peers.expects_fragments(config));
            let xdp = Xdp { active, ..xdp }.with_kernel(kernel, expects_fragments);
            networks.push((xdp, own.numbers));
        }
        if !workers.iter().flatten().any(is_tcp) {
            return Ok((Networks::Udp(networks.into_iter().map(|(xdp, _)| xdp).collect()), held));
        }
        let path_of = |config: &EndpointConfig| Path {
            mtu: peers.max_packet_len(config),
            ..peers.of(config).path
        };
        let add_tcp = |(worker, (xdp, ports)): (usize, (_, Vec<u16>))| {
            let mut stack = None;
            (setup.on_core_of)(worker as u32, &mut || {
                stack = Some(Stack::new(&workers[worker], &ports, path_of));
            });
            WithTcp { xdp, stack: stack.expect("the work was run") }
        };
        Ok((Networks::WithTcp(networks.into_iter().enumerate().map(add_tcp).collect()), held))
    }
}

/// Each worker's queues, its own first and the quiet ones last, and how many are active.
fn deal(queues: QueueSet, workers: usize) -> Vec<(Vec<BoundXsk>, usize)> {
    let shape = QueueLayout { workers: workers as u32, queues: queues.roles.len() as u32 };
    let mut hands: Vec<_> = (0..workers).map(|_| (Vec::new(), 0)).collect();
    for ((queue, xsk), role) in (0..).zip(queues.sockets).zip(queues.roles) {
        let (hand, active) = &mut hands[shape.reader_of(queue) as usize];
        hand.insert(*active, xsk);
        *active += usize::from(role == Role::Active);
    }
    hands
}
