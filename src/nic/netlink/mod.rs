//! One request to the kernel's routing netlink, and its one answer.

pub mod link;
pub mod lookup;
mod neighbour;
pub mod route;

use std::io;
use std::net::IpAddr;

use netlink_packet_core::{NLM_F_ACK, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

/// Fetches one object. The kernel's refusal comes back as its OS error.
pub fn get(request: RouteNetlinkMessage) -> io::Result<RouteNetlinkMessage> {
    exchange(request, 0)?.ok_or_else(unexpected_answer)
}

/// Makes a change and waits for its acknowledgement.
pub fn change(request: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
    exchange(request, flags | NLM_F_ACK).map(drop)
}

pub fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

pub fn unexpected_answer() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the kernel sent an unexpected netlink message")
}

fn exchange(request: RouteNetlinkMessage, flags: u16) -> io::Result<Option<RouteNetlinkMessage>> {
    let mut message = NetlinkMessage::from(request);
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);

    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.send_to(&bytes, &SocketAddr::new(0, 0), 0)?;
    let (answer, _) = socket.recv_from_full()?;
    match NetlinkMessage::deserialize(&answer).map_err(io::Error::other)?.payload {
        NetlinkPayload::InnerMessage(object) => Ok(Some(object)),
        NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
        NetlinkPayload::Error(_) => Ok(None),
        _ => Err(unexpected_answer()),
    }
}
