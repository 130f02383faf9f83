//! Finding an interface by its name or index.

use std::{fmt, io};

use anyhow::{Context, Result};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::LinkMessage;
use nix::errno::Errno;
use nix::net::if_::{if_indextoname, if_nameindex, if_nametoindex};

use crate::nic::netlink;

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

/// An interface's name, for messages.
pub fn name_of(index: u32) -> String {
    if_indextoname(index).map_or_else(
        |_| format!("interface {index}"),
        |name| name.to_string_lossy().escape_debug().to_string(),
    )
}

pub fn index_of(name: &str) -> Result<u32> {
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

pub fn describe(index: u32) -> io::Result<LinkMessage> {
    let mut request = LinkMessage::default();
    request.header.index = index;
    match netlink::get(RouteNetlinkMessage::GetLink(request))? {
        RouteNetlinkMessage::NewLink(link) => Ok(link),
        _ => Err(netlink::unexpected_answer()),
    }
}
