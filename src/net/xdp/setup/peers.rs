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
        let mut bundles: Vec<_> = workers.iter().flatten().collect();
        // One that leaves its source to the route takes the first peer that will do.
        bundles.sort_by_key(|bundle| bundle.local_address.is_some());
        for bundle in bundles {
            let target = bundle.target();
            let routed = match paths.get(&target.ip()) {
                Some(&path) => path,
                None => interface.path_to(target.ip())?,
            };
            paths.insert(target.ip(), routed);
            check_fit(bundle, &routed)?;
            if peers.iter().all(|peer| !serves(peer, bundle)) {
                let transport = match is_tcp(bundle) {
                    true => Transport::Tcp,
                    false => Transport::Udp { probe: bundle.probe.clone() },
                };
                let path = Path { source: bundle.local_address.unwrap_or(routed.source), ..routed };
                peers.push(Peer { target, path, transport });
            }
        }
        Ok(Self(peers))
    }

    pub fn all(&self) -> &[Peer] {
        &self.0
    }

    pub fn of(&self, bundle: &EndpointConfig) -> &Peer {
        self.0.iter().find(|peer| serves(peer, bundle)).expect("each target has a peer")
    }

    /// One for each bundle, in order.
    pub fn demands(&self, workers: &[Vec<EndpointConfig>]) -> Vec<Demand<'_>> {
        let mut demands = Vec::new();
        for (worker, bundles) in (0..).zip(workers) {
            let demand = |it| Demand { worker, peer: self.of(it), connections: it.connections };
            demands.extend(bundles.iter().map(demand));
        }
        demands
    }

    /// The longest IP packet that these connections send or receive whole.
    pub fn longest_packet(&self, bundle: &EndpointConfig) -> usize {
        let limit = self.of(bundle).path.mtu.min(MAX_PACKET);
        let datagram = bundle.longest_request.max(bundle.longest_reply_datagram);
        if is_tcp(bundle) { limit } else { limit.min(udp_overhead(bundle.target()) + datagram) }
    }

    /// Whether replies can be too long for the path, so that they come in fragments.
    pub fn expects_fragments(&self, bundle: &EndpointConfig) -> bool {
        let packet = udp_overhead(bundle.target()) + bundle.longest_reply_datagram;
        !is_tcp(bundle) && packet > self.of(bundle).path.mtu
    }
}

pub fn is_tcp(bundle: &EndpointConfig) -> bool {
    matches!(bundle.endpoint, Endpoint::Tcp(_))
}

fn serves(peer: &Peer, bundle: &EndpointConfig) -> bool {
    peer.target == bundle.target()
        && peer.is_tcp() == is_tcp(bundle)
        && bundle.local_address.is_none_or(|it| it == peer.path.source)
}

fn check_fit(bundle: &EndpointConfig, path: &Path) -> Result<()> {
    let packet = udp_overhead(bundle.target()) + bundle.longest_request;
    let limit = if path.mtu <= MAX_PACKET { "the MTU on the path is" } else { "a frame holds" };
    ensure!(
        is_tcp(bundle) || packet <= path.mtu.min(MAX_PACKET),
        "the longest request makes a packet of {packet} bytes, but {limit} {} and XDP sends no \
         fragments; lower value_size, or use `--backend socket`",
        path.mtu.min(MAX_PACKET)
    );
    Ok(())
}
