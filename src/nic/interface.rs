//! An Ethernet interface that is up.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkXdp};

use super::ethtool::{self, Controls, Ethtool};
use super::journal::Machine;
use super::netlink::link::{Link, Vlan};
use super::netlink::lookup::{describe, index_of, name_of};
use super::netlink::route::{Path, interface_towards};
use super::numa;
use super::quirks::{Device, Quirks};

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

    /// Follows the kernel's route to `target`, which must leave by this interface or its VLAN.
    pub fn path_to(&self, target: IpAddr) -> Result<Path> {
        let (name, index, source_mac, mtu) = match &self.vlan {
            Some(Vlan { device, .. }) => (&device.name, device.index, device.mac, device.mtu),
            None => (&self.name, self.index, self.mac, self.mtu),
        };
        let vlan = self.vlan.as_ref().map(|vlan| vlan.id);
        Ok(Path { vlan, ..Path::find(target, name, index, source_mac, mtu)? })
    }

    /// Moves the processors of the NIC's NUMA node to the front.
    pub fn nearest_first(&self, cpus: Vec<usize>) -> Vec<usize> {
        let link = ethtool::LinkId { name: self.name.clone(), index: self.index, mac: self.mac };
        numa::nearest_first(&Machine::this(), &link, cpus)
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

/// The receive queues of the NIC that the kernel would send by, if that is a NIC.
pub fn queues_towards(target: SocketAddr) -> Option<u32> {
    let interface = Interface::open(&name_of(interface_towards(target)?)).ok()?;
    (!interface.is_veth().ok()?).then_some(interface.queues)
}
