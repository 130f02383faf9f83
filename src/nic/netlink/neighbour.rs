//! A next hop's MAC address, from the kernel's neighbour table.

use std::net::IpAddr;
use std::time::{Duration, Instant};
use std::{io, thread};

use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourFlags, NeighbourMessage};

use crate::nic::netlink;

/// Long enough for a reply to the kernel's third solicitation, which is sent after two seconds.
pub const TIMEOUT: Duration = Duration::from_millis(2200);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Looks up the MAC of `address`, and has the kernel resolve it if need be. `None` means no reply.
pub fn resolve(interface: u32, address: IpAddr) -> io::Result<Option<[u8; 6]>> {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        let mac = look_up(interface, address)?;
        if mac.is_some() || Instant::now() >= deadline {
            return Ok(mac);
        }
        // This does nothing while a resolution is under way, and restarts one that has failed.
        let mut request = entry(interface, address);
        request.header.flags = NeighbourFlags::Use;
        netlink::change(RouteNetlinkMessage::NewNeighbour(request), NLM_F_CREATE)?;
        thread::sleep(POLL_INTERVAL);
    }
}

fn look_up(interface: u32, address: IpAddr) -> io::Result<Option<[u8; 6]>> {
    match netlink::get(RouteNetlinkMessage::GetNeighbour(entry(interface, address))) {
        // The kernel includes the address only in states in which it would use it.
        Ok(RouteNetlinkMessage::NewNeighbour(found)) => {
            Ok(found.attributes.into_iter().find_map(|attribute| match attribute {
                NeighbourAttribute::LinkLayerAddress(mac) => mac.try_into().ok(),
                _ => None,
            }))
        }
        Ok(_) => Err(netlink::unexpected_answer()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

fn entry(interface: u32, address: IpAddr) -> NeighbourMessage {
    let mut message = NeighbourMessage::default();
    message.header.family = netlink::family(address);
    message.header.ifindex = interface;
    message.attributes.push(NeighbourAttribute::Destination(address.into()));
    message
}
