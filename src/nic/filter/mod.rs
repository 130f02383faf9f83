//! The XDP program that takes xgen's replies away from the kernel: the user side of bpf/filter.c.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::RawFd;

use anyhow::{Context, Result, ensure};
use libbpf_rs::{MapCore, MapFlags, MapHandle};

use super::{AttachMode, Interface, XdpProgram};

#[cfg(test)]
mod tests;

const OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/filter.o"));

/// The ICMP echo identifier, which the filter treats as the local port. No connection uses port 0.
pub const ECHO_ID: u16 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IpProtocol {
    Tcp = 6,
    Udp = 17,
}

/// Dropping the filter detaches it.
pub struct Filter {
    program: XdpProgram,
    ports: MapHandle,
    flows: MapHandle,
    sockets: MapHandle,
    /// Each flow's position in `flows`, counted from 1.
    flow_numbers: HashMap<FlowKey, u16>,
}

impl Filter {
    /// Loads a filter that claims nothing and is not yet attached.
    pub fn load(interface: &Interface) -> Result<Filter> {
        let program =
            XdpProgram::load_for_headers(OBJECT, interface, |map| match map.name().to_str() {
                Some("sockets") => map.set_max_entries(interface.queues),
                _ => Ok(()),
            })?;
        Ok(Filter {
            ports: program.map("ports")?,
            flows: program.map("flows")?,
            sockets: program.map("sockets")?,
            program,
            flow_numbers: HashMap::new(),
        })
    }

    /// Redirects the packets that `target` sends to `local`. Works before or after attaching.
    pub fn claim(
        &mut self,
        local: SocketAddr,
        target: SocketAddr,
        protocol: IpProtocol,
    ) -> Result<()> {
        ensure!(local.is_ipv4() == target.is_ipv4(), "{local} and {target} differ in IP version");
        self.add(local, FlowKey { target, local: local.ip(), protocol: protocol as u8 })
    }

    /// Redirects all TCP to `local`, for a server that is not known yet.
    pub fn claim_from_anywhere(&mut self, local: SocketAddr) -> Result<()> {
        self.claim(local, SocketAddr::new(local.ip(), 0), IpProtocol::Tcp)
    }

    /// Redirects the replies to echo requests with [`ECHO_ID`], until that port is released.
    pub fn claim_echoes(&mut self, local: IpAddr, target: IpAddr) -> Result<()> {
        // The program reads an ICMP message's type and code as its source port.
        let (protocol, echo_reply) = match target {
            IpAddr::V4(_) => (libc::IPPROTO_ICMP as u8, 0),
            IpAddr::V6(_) => (libc::IPPROTO_ICMPV6 as u8, 129 << 8),
        };
        let flow = FlowKey { target: SocketAddr::new(target, echo_reply), local, protocol };
        self.add(SocketAddr::new(local, ECHO_ID), flow)
    }

    fn add(&mut self, local: SocketAddr, flow: FlowKey) -> Result<()> {
        let number = self.flow_number(flow)?.to_ne_bytes();
        let port = u32::from(local.port()).to_ne_bytes();
        let claims =
            self.ports.lookup(&port, MapFlags::ANY).context("cannot read the XDP filter")?;
        let mut claims =
            claims.with_context(|| format!("the XDP filter has no entry for {local}"))?;
        claims
            .chunks_exact_mut(number.len())
            .find(|claim| **claim == number || **claim == [0, 0])
            .with_context(|| format!("too many connections share local port {}", local.port()))?
            .copy_from_slice(&number);
        self.ports
            .update(&port, &claims, MapFlags::ANY)
            .with_context(|| format!("cannot add {local} to the XDP filter"))
    }

    /// Passes every packet for this local port to the kernel again.
    pub fn release(&self, port: u16) -> Result<()> {
        let no_claims = vec![0; self.ports.value_size() as usize];
        self.ports
            .update(&u32::from(port).to_ne_bytes(), &no_claims, MapFlags::ANY)
            .with_context(|| format!("cannot take port {port} out of the XDP filter"))
    }

    /// Names the AF_XDP socket that receives the claimed packets arriving on `queue`.
    pub fn register_socket(&self, queue: u32, fd: RawFd) -> Result<()> {
        self.sockets
            .update(&queue.to_ne_bytes(), &fd.to_ne_bytes(), MapFlags::ANY)
            .with_context(|| format!("cannot give queue {queue}'s socket to the XDP filter"))
    }

    pub fn attach_in(&mut self, interface: &Interface, mode: AttachMode) -> Result<()> {
        self.program.attach_in(interface, mode)
    }

    fn flow_number(&mut self, flow: FlowKey) -> Result<u16> {
        if let Some(&number) = self.flow_numbers.get(&flow) {
            return Ok(number);
        }
        let (index, capacity) = (self.flow_numbers.len() as u32, self.flows.max_entries());
        ensure!(index < capacity, "the XDP filter holds at most {capacity} targets; use fewer");
        self.flows
            .update(&index.to_ne_bytes(), &flow.to_bytes(), MapFlags::ANY)
            .with_context(|| format!("cannot add {} to the XDP filter", flow.target))?;
        let number = index as u16 + 1;
        self.flow_numbers.insert(flow, number);
        Ok(number)
    }
}

/// All that identifies a reply, except its local port.
#[derive(PartialEq, Eq, Hash)]
struct FlowKey {
    target: SocketAddr,
    local: IpAddr,
    protocol: u8,
}

impl FlowKey {
    /// The program's `struct flow`.
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for address in [self.target.ip(), self.local] {
            match address {
                IpAddr::V4(address) => bytes.extend(address.octets().into_iter().chain([0; 12])),
                IpAddr::V6(address) => bytes.extend(address.octets()),
            }
        }
        bytes.extend(self.target.port().to_be_bytes());
        bytes.extend([self.protocol, if self.local.is_ipv4() { 4 } else { 6 }]);
        bytes
    }
}
