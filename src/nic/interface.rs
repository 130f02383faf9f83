//! An Ethernet interface that is up.

use std::{fmt, io};

use anyhow::{Context, Result};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkMessage, LinkXdp};
use nix::errno::Errno;
use nix::net::if_::{if_indextoname, if_nameindex, if_nametoindex};

use super::ethtool::{Controls, Ethtool};
use super::journal::Machine;
use super::link::{Link, Vlan};
use super::quirks::{Device, Quirks};
use super::{ethtool, netlink};

#[derive(Clone, Debug)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
    pub mtu: usize,
    /// As `ethtool -i` names it. It is empty if unknown.
    pub driver: String,
    /// Active receive queues.
    pub queues: u32,
    /// The VLAN device on top that the user named.
    pub vlan: Option<Vlan>,
}

/// The caller's network namespace has no interface of this name.
#[derive(Debug)]
pub struct UnknownInterface {
    name: String,
    existing: Vec<String>,
}

impl fmt::Display for UnknownInterface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "there is no interface {:?}; choose from: {}",
            self.name,
            self.existing.join(", ")
        )
    }
}

impl std::error::Error for UnknownInterface {}

impl Interface {
    /// The name of a VLAN device opens the interface beneath it, which has the queues.
    pub fn open(name: &str) -> Result<Interface> {
        let (link, vlan) = Link::read(index_of(name)?)?.resolve()?;
        let Link { name, index, mac, mtu, .. } = link;
        let queues = ethtool::receive_queues(&name)
            .with_context(|| format!("cannot count the receive queues of {name}"))?;
        let driver = Ethtool::open(&name)?.driver().unwrap_or_default().name;
        Ok(Interface { name, index, mac, mtu, driver, queues, vlan })
    }

    /// Why the driver has refused zero-copy, with the remedy, where that is known.
    pub fn zero_copy_obstacle(&self) -> Option<String> {
        let nic = Ethtool::open(&self.name).ok()?;
        Device { nic: &nic, machine: &Machine::this() }.zero_copy_obstacle()
    }

    /// Why the driver has refused native mode, with the remedy, where that is known.
    pub fn native_obstacle(&self) -> Option<String> {
        let nic = Ethtool::open(&self.name).ok()?;
        Device { nic: &nic, machine: &Machine::this() }.native_obstacle()
    }

    /// Why busy polling would distort latency on this NIC, where that is known.
    pub fn busy_poll_obstacle(&self) -> Option<String> {
        let driver = Ethtool::open(&self.name).ok()?.driver().ok()?;
        Quirks::of(&driver).busy_poll_obstacle.map(String::from)
    }

    /// Whether the link is up, and how often it has gone down.
    pub fn carrier(&self) -> Result<(bool, u32)> {
        Link::read(self.index).map(|link| (link.has_carrier(), link.carrier_losses))
    }

    pub fn is_veth(&self) -> Result<bool> {
        Ok(Link::read(self.index)?.kind == Some(InfoKind::Veth))
    }

    /// The id of an XDP program that is attached now, in any mode.
    pub(super) fn xdp_program_id(&self) -> Result<Option<u32>> {
        let mut states = self.attributes()?.into_iter().flat_map(|attribute| match attribute {
            LinkAttribute::Xdp(states) => states,
            _ => Vec::new(),
        });
        Ok(states.find_map(|state| match state {
            LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) | LinkXdp::HwProgId(id) => Some(id),
            _ => None,
        }))
    }

    fn attributes(&self) -> Result<Vec<LinkAttribute>> {
        let link = describe(self.index);
        Ok(link.with_context(|| format!("cannot read the state of {}", self.name))?.attributes)
    }
}

/// An interface's name, for messages.
pub(super) fn name_of(index: u32) -> String {
    if_indextoname(index).map_or_else(
        |_| format!("interface {index}"),
        |name| name.to_string_lossy().escape_debug().to_string(),
    )
}

pub(super) fn index_of(name: &str) -> Result<u32> {
    match if_nametoindex(name) {
        Ok(index) => Ok(index),
        Err(Errno::ENODEV | Errno::EINVAL) => {
            let all = if_nameindex().context("cannot list the network interfaces")?;
            let existing = all.iter().map(|interface| name_of(interface.index())).collect();
            Err(UnknownInterface { name: name.to_owned(), existing }.into())
        }
        Err(error) => Err(error).with_context(|| format!("cannot look up interface {name:?}")),
    }
}

pub(super) fn describe(index: u32) -> io::Result<LinkMessage> {
    let mut request = LinkMessage::default();
    request.header.index = index;
    match netlink::get(RouteNetlinkMessage::GetLink(request))? {
        RouteNetlinkMessage::NewLink(link) => Ok(link),
        _ => Err(netlink::unexpected_answer()),
    }
}
