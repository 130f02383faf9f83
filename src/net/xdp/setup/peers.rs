//! The servers that a run reaches, and the path to each.

use std::collections::HashMap;
use std::net::IpAddr;

use anyhow::{Result, ensure};

use super::queues::MAX_PACKET;
use crate::net::xdp::frame::udp_overhead;
use crate::net::xdp::steering::{Demand, Peer, Transport};
use crate::net::{Endpoint, EndpointConfig};
use crate::nic::{Interface, Path};

/// One for each target, transport and source address.
pub struct Peers(Vec<Peer>);

impl Peers {
    /// Fails unless every datagram fits its path.
    pub fn resolve(interface: &Interface, workers: &[Vec<EndpointConfig>]) -> Result<Self> {
        let mut paths = HashMap::<IpAddr, Path>::new();
        let mut peers: Vec<Peer> = Vec::new();
        let mut configs: Vec<_> = workers.iter().flatten().collect();
        // One that leaves its source to the route takes the first peer that will do.
        configs.sort_by_key(|config| config.local_address.is_some());
        for config in configs {
            let target = config.target();
            let routed = match paths.get(&target.ip()) {
                Some(&path) => path,
                None => interface.path_to(target.ip())?,
            };
            paths.insert(target.ip(), routed);
            check_fit(config, &routed)?;
            if peers.iter().all(|peer| !serves(peer, config)) {
                let transport = match is_tcp(config) {
                    true => Transport::Tcp,
                    false => Transport::Udp { probe: config.probe.clone() },
                };
                let path = Path { source: config.local_address.unwrap_or(routed.source), ..routed };
                peers.push(Peer { target, path, transport });
            }
        }
        Ok(Self(peers))
    }

    pub fn all(&self) -> &[Peer] {
        &self.0
    }

    pub fn of(&self, config: &EndpointConfig) -> &Peer {
        self.0.iter().find(|peer| serves(peer, config)).expect("each target has a peer")
    }

    /// One for each config, in order.
    pub fn demands(&self, workers: &[Vec<EndpointConfig>]) -> Vec<Demand<'_>> {
        let mut demands = Vec::new();
        for (worker, configs) in (0..).zip(workers) {
            let demand = |it| Demand { worker, peer: self.of(it), connections: it.connections };
            demands.extend(configs.iter().map(demand));
        }
        demands
    }

    /// The longest IP packet that these connections send or receive whole.
    pub fn max_packet_len(&self, config: &EndpointConfig) -> usize {
        let limit = self.of(config).path.mtu.min(MAX_PACKET);
        let datagram = config.max_request_len.max(config.max_reply_datagram_len);
        if is_tcp(config) { limit } else { limit.min(udp_overhead(config.target()) + datagram) }
    }

    /// Whether replies can be too long for the path, so that they come in fragments.
    pub fn expects_fragments(&self, config: &EndpointConfig) -> bool {
        let packet = udp_overhead(config.target()) + config.max_reply_datagram_len;
        !is_tcp(config) && packet > self.of(config).path.mtu
    }
}

pub fn is_tcp(config: &EndpointConfig) -> bool {
    matches!(config.endpoint, Endpoint::Tcp(_))
}

fn serves(peer: &Peer, config: &EndpointConfig) -> bool {
    peer.target == config.target()
        && peer.is_tcp() == is_tcp(config)
        && config.local_address.is_none_or(|it| it == peer.path.source)
}

fn check_fit(config: &EndpointConfig, path: &Path) -> Result<()> {
    let packet = udp_overhead(config.target()) + config.max_request_len;
    let limit = if path.mtu <= MAX_PACKET { "the MTU on the path is" } else { "a frame holds" };
    ensure!(
        is_tcp(config) || packet <= path.mtu.min(MAX_PACKET),
        "the longest request makes a packet of {packet} bytes, but {limit} {} and XDP sends no \
         fragments; lower value_size, or use `--backend socket`",
        path.mtu.min(MAX_PACKET)
    );
    Ok(())
}
