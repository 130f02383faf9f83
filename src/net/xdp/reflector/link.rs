//! A worker's side of a link that leads to no interface.

use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::net::xdp::frame::Template;
use crate::net::xdp::ports::{Owner, PortMap};
use crate::net::xdp::rings::Rings;
use crate::net::xdp::tcp::{Stack, WithTcp};
use crate::net::xdp::{Xdp, handover};
use crate::net::{EndpointConfig, per_connection};
use crate::nic::Path;

pub const CLIENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// The local port of a worker's first connection. The others follow it.
pub const FIRST_PORT: u16 = 1024;
pub const MTU: usize = 1500;

pub fn path(source: Ipv4Addr) -> Path {
    Path { source: source.into(), source_mac: [2; 6], next_hop_mac: [2; 6], vlan: None, mtu: MTU }
}

/// A worker whose one queue is `rings`.
pub fn lone_worker<R: Rings>(rings: R, endpoints: &[EndpointConfig]) -> Xdp<R> {
    let (mut templates, mut owners) = (Vec::new(), PortMap::default());
    for (port, config) in (FIRST_PORT..=u16::MAX).zip(per_connection(endpoints)) {
        owners.assign(port, Owner { worker: 0, connection: port - FIRST_PORT });
        templates.push(Template::new(&path(CLIENT), port, config.target()));
    }
    Xdp::new(0, vec![rings], templates, Arc::new(owners), handover::mesh(1).remove(0))
}

/// Adds TCP to a [`lone_worker`].
pub fn with_tcp<R>(xdp: Xdp<R>, endpoints: &[EndpointConfig]) -> WithTcp<R> {
    let ports: Vec<_> = (FIRST_PORT..=u16::MAX).take(xdp.templates.len()).collect();
    WithTcp { xdp, stack: Stack::new(endpoints, &ports, |_| path(CLIENT)) }
}
