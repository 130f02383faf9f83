//! How the kernel would reach a target.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::{fmt, io};

use anyhow::{Context, Result, bail, ensure};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType, RouteVia,
};

use super::lookup::name_of;
use super::neighbour;
use crate::nic::netlink;

/// What the headers of a packet to one target need.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    pub source: IpAddr,
    pub source_mac: [u8; 6],
    pub next_hop_mac: [u8; 6],
    pub vlan: Option<u16>,
    pub mtu: usize,
}

/// The target has no route, or its next hop does not answer.
#[derive(Debug)]
pub struct Unreachable {
    pub target: IpAddr,
    pub has_route: bool,
    reason: String,
}

impl Unreachable {
    pub fn no_route(target: IpAddr) -> Self {
        let reason = "the kernel has no route to it; check the address and `ip route`".into();
        Self { target, has_route: false, reason }
    }
}

impl fmt::Display for Unreachable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is unreachable: {}", self.target, self.reason)
    }
}

impl std::error::Error for Unreachable {}

impl Path {
    /// Follows the kernel's route to `target`, which must leave by the given device. Sets no VLAN.
    pub(in crate::nic) fn find(
        target: IpAddr,
        name: &str,
        index: u32,
        source_mac: [u8; 6],
        mtu: usize,
    ) -> Result<Path> {
        check_unicast(target)?;
        // Naming the interface would force the route onto it, so it is named only for a link-local
        // target.
        let is_scoped = matches!(target, IpAddr::V6(address) if address.is_unicast_link_local());
        let Some(route) = Route::to(target, is_scoped.then_some(index))? else {
            bail!(Unreachable::no_route(target));
        };
        ensure!(
            route.kind != RouteType::Local,
            "{target} is a local address, so packets to it never cross {name}; \
             use `--backend socket`, or a server in another host or network namespace"
        );
        if route.interface != index {
            let other = name_of(route.interface);
            bail!(
                "the kernel routes {target} through {other}, not {name}; \
                 use `--iface {other}`, or add a route through {name}"
            );
        }
        let source = route.source.with_context(|| {
            format!("{name} has no address from which to reach {target}; add one with `ip address`")
        })?;

        let next_hop = route.gateway.unwrap_or(target);
        let answer = neighbour::resolve(index, next_hop)
            .with_context(|| format!("cannot have the kernel resolve {next_hop} on {name}"))?;
        let Some(next_hop_mac) = answer else {
            let reason = format!(
                "{} did not answer {} on {name} within {} s; check the address and that the host is up",
                route.gateway.map_or("it".into(), |gateway| format!("its gateway {gateway}")),
                if next_hop.is_ipv4() { "ARP" } else { "neighbour discovery" },
                neighbour::TIMEOUT.as_secs(),
            );
            bail!(Unreachable { target, has_route: true, reason });
        };
        let mtu = route.mtu.map_or(mtu, |of_route| of_route.min(mtu));
        Ok(Path { source, source_mac, next_hop_mac, vlan: None, mtu })
    }
}

/// The index of the interface that the kernel would send by.
pub fn interface_towards(target: SocketAddr) -> Option<u32> {
    let scope = match target {
        SocketAddr::V6(target) if target.scope_id() != 0 => Some(target.scope_id()),
        _ => None,
    };
    Some(Route::to(target.ip(), scope).ok()??.interface)
}

/// Refuses an address that does not name one host. Sends nothing.
pub fn check_unicast(target: IpAddr) -> Result<()> {
    let address = target.to_canonical();
    let kind = if address.is_unspecified() {
        "the unspecified"
    } else if address.is_multicast() {
        "a multicast"
    } else if is_broadcast(address)? {
        "a broadcast"
    } else {
        return Ok(());
    };
    bail!("the target {target} is {kind} address; give the address of one server")
}

fn is_broadcast(address: IpAddr) -> Result<bool> {
    Ok(address == Ipv4Addr::BROADCAST
        || address.is_ipv4()
            && Route::to(address, None)?.is_some_and(|route| route.kind == RouteType::Broadcast))
}

#[derive(Default)]
struct Route {
    kind: RouteType,
    interface: u32,
    source: Option<IpAddr>,
    gateway: Option<IpAddr>,
    mtu: Option<usize>,
}

impl Route {
    fn to(target: IpAddr, interface: Option<u32>) -> Result<Option<Route>> {
        let mut request = RouteMessage::default();
        request.header.address_family = netlink::family(target);
        request.header.destination_prefix_length = if target.is_ipv4() { 32 } else { 128 };
        request.attributes.push(RouteAttribute::Destination(target.into()));
        request.attributes.extend(interface.map(RouteAttribute::Oif));
        match netlink::get(RouteNetlinkMessage::GetRoute(request)) {
            Ok(RouteNetlinkMessage::NewRoute(found)) => Ok(Some(Route::parse(found))),
            Ok(_) => Err(netlink::unexpected_answer()),
            Err(error) if means_no_route(&error) => Ok(None),
            Err(error) => Err(error),
        }
        .with_context(|| format!("cannot look up the route to {target}"))
    }

    fn parse(message: RouteMessage) -> Route {
        let mut route = Route { kind: message.header.kind, ..Route::default() };
        for attribute in message.attributes {
            match attribute {
                RouteAttribute::Oif(index) => route.interface = index,
                RouteAttribute::PrefSource(address) => route.source = ip_address(address),
                RouteAttribute::Gateway(address) => route.gateway = ip_address(address),
                // An IPv4 route may have an IPv6 gateway.
                RouteAttribute::Via(RouteVia::Inet6(address)) => {
                    route.gateway = Some(address.into())
                }
                RouteAttribute::Metrics(metrics) => {
                    route.mtu = metrics.iter().find_map(|metric| match metric {
                        RouteMetric::Mtu(bytes) => Some(*bytes as usize),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        route
    }
}

/// The kernel's answers for a missing route and for `unreachable`, `prohibit` and `blackhole` ones.
fn means_no_route(error: &io::Error) -> bool {
    use libc::{EACCES, EHOSTUNREACH, EINVAL, ENETUNREACH};
    matches!(error.raw_os_error(), Some(ENETUNREACH | EHOSTUNREACH | EACCES | EINVAL))
}

fn ip_address(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
