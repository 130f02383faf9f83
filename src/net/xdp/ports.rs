//! Source ports: reserved from the kernel, and traced back to their connections.

use std::net::{SocketAddr, UdpSocket};

use anyhow::Result;

use crate::net::socket::connect_udp;
use crate::nic::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub worker: u16,
    pub connection: u16,
}

/// Who owns each local port. All workers read one copy.
pub struct PortMap(Box<[Owner; 1 << 16]>);

const NOBODY: Owner = Owner { worker: u16::MAX, connection: 0 };

impl Default for PortMap {
    fn default() -> Self {
        Self(vec![NOBODY; 1 << 16].try_into().expect("one entry for each port"))
    }
}

impl PortMap {
    #[inline]
    pub fn owner(&self, port: u16) -> Option<Owner> {
        Some(self.0[usize::from(port)]).filter(|owner| owner.worker != NOBODY.worker)
    }

    pub fn assign(&mut self, port: u16, owner: Owner) {
        self.0[usize::from(port)] = owner;
    }
}

/// A port that the kernel gives to nobody else while the socket is open. The socket also hears
/// what the filter leaves to the kernel: ICMP errors, and replies that came in fragments.
pub struct Reservation {
    pub socket: UdpSocket,
    pub local: SocketAddr,
}

impl Reservation {
    /// Takes a port that is not yet in the map, which another local address may have put there.
    pub fn new(path: &Path, target: SocketAddr, taken: &PortMap) -> Result<Self> {
        let mut any_port = target;
        any_port.set_ip(path.source);
        any_port.set_port(0);
        let mut passed_over = Vec::new();
        loop {
            let socket = connect_udp(Some(any_port), target)?;
            let local = socket.local_addr()?;
            if taken.owner(local.port()).is_none() {
                return Ok(Self { socket, local });
            }
            passed_over.push(socket);
        }
    }
}
