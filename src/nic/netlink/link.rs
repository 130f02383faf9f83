//! Network devices as the kernel stacks them, and which stacks XDP can use.

use anyhow::{Context, Result, bail, ensure};
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoPortKind, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType,
    VlanProtocol,
};

use super::lookup::{describe, name_of};

const SOCKETS: &str = "or use `--backend socket`";

/// An Ethernet device of any kind.
#[derive(Clone, Debug, Default)]
pub struct Link {
    /// The primary name: an alternative one can be too long for an ioctl.
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
    pub mtu: usize,
    /// `None` for a physical NIC.
    pub kind: Option<InfoKind>,
    pub carrier_losses: u32,
    flags: LinkFlags,
    parent: Option<u32>,
    parent_is_elsewhere: bool,
    controller: u32,
    controller_kind: Option<InfoPortKind>,
    vlan_settings: Vec<InfoVlan>,
}

/// An 802.1Q device. It has the addresses, routes and neighbours, but no queues.
#[derive(Clone, Debug)]
pub struct Vlan {
    pub id: u16,
    pub device: Link,
}

impl Link {
    pub fn read(index: u32) -> Result<Link> {
        let message = describe(index)
            .with_context(|| format!("cannot read the state of {}", name_of(index)))?;
        let mut link = Link { index, flags: message.header.flags, ..Link::default() };
        let mut mac = None;
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Address(address) => mac = address.try_into().ok(),
                LinkAttribute::Mtu(bytes) => link.mtu = bytes as usize,
                LinkAttribute::CarrierDownCount(count) => link.carrier_losses = count,
                LinkAttribute::Link(parent) => link.parent = Some(parent),
                LinkAttribute::LinkNetNsId(_) => link.parent_is_elsewhere = true,
                LinkAttribute::Controller(controller) => link.controller = controller,
                LinkAttribute::LinkInfo(infos) => infos.into_iter().for_each(|it| link.note(it)),
                _ => {}
            }
        }
        let (LinkLayerType::Ether, Some(mac)) = (message.header.link_layer_type, mac) else {
            bail!(
                "{} is not an Ethernet interface (its type is {}), and XDP needs one; \
                 name a NIC or a veth, or use sockets",
                link.name,
                message.header.link_layer_type.to_string().to_lowercase()
            );
        };
        Ok(Link { mac, ..link })
    }

    pub fn has_carrier(&self) -> bool {
        self.flags.contains(LinkFlags::LowerUp)
    }

    fn note(&mut self, info: LinkInfo) {
        match info {
            LinkInfo::Kind(kind) => self.kind = Some(kind),
            LinkInfo::PortKind(kind) => self.controller_kind = Some(kind),
            LinkInfo::Data(InfoData::Vlan(settings)) => self.vlan_settings = settings,
            _ => {}
        }
    }

    /// The device that carries this one's frames, and the VLAN between the two.
    pub fn resolve(self) -> Result<(Link, Option<Vlan>)> {
        self.check_independent()?;
        let id = self.vlan_settings.iter().find_map(|setting| match setting {
            InfoVlan::Id(id) => Some(*id),
            _ => None,
        });
        let (Some(id), Some(parent)) = (id, self.parent) else {
            self.check_carries_frames()?;
            return Ok((self, None));
        };
        let name = &self.name;
        ensure!(
            !self.vlan_settings.contains(&InfoVlan::Protocol(VlanProtocol::Ieee8021Ad)),
            "{name} is an 802.1ad VLAN, and xgen writes only 802.1Q tags; \
             name an 802.1Q VLAN, {SOCKETS}"
        );
        ensure!(
            !self.parent_is_elsewhere,
            "{name} is a VLAN of an interface in another network namespace, out of XDP's reach; \
             run xgen in that namespace, {SOCKETS}"
        );
        let parent = Link::read(parent)?;
        ensure!(
            parent.kind != Some(InfoKind::Vlan),
            "{name} is a VLAN stacked on the VLAN {}, and xgen writes only one tag; \
             name a VLAN that is directly on a NIC, {SOCKETS}",
            parent.name
        );
        let usable = parent.check_independent().and_then(|()| parent.check_carries_frames());
        usable.with_context(|| format!("{name} is a VLAN on {}", parent.name))?;
        self.check_up()?;
        Ok((parent, Some(Vlan { id, device: self })))
    }

    fn check_independent(&self) -> Result<()> {
        let Some(kind) = &self.controller_kind else { return Ok(()) };
        let (name, controller) = (&self.name, name_of(self.controller));
        bail!(
            "{name} is a member of the {kind} {controller}, which decides where its packets go; \
             free it with `ip link set {name} nomaster` and give it an address, {SOCKETS}"
        )
    }

    fn check_carries_frames(&self) -> Result<()> {
        use InfoKind::{Bond, Bridge, Dsa, Netdevsim, Team, Tun, Veth};
        let name = &self.name;
        match &self.kind {
            None | Some(Veth | Tun | Dsa | Netdevsim) => self.check_up(),
            Some(kind @ (Bond | Bridge | Team)) => bail!(
                "{name} is a {kind}, and AF_XDP needs the queues of one NIC; free a member with \
                 `ip link set MEMBER nomaster`, give it an address and name it, {SOCKETS}"
            ),
            Some(kind) => bail!(
                "{name} is a virtual device ({kind}), and AF_XDP needs the queues of a NIC; \
                 name a NIC, a VLAN on one or a veth, {SOCKETS}"
            ),
        }
    }

    fn check_up(&self) -> Result<()> {
        let name = &self.name;
        ensure!(
            self.flags.contains(LinkFlags::Up),
            "{name} is down; bring it up with `ip link set {name} up`"
        );
        // A NIC's link is often down for a moment after a run, so callers wait for that one.
        ensure!(
            self.has_carrier() || self.kind != Some(InfoKind::Veth),
            "{name} is down: it has no carrier; bring its peer up"
        );
        Ok(())
    }
}
