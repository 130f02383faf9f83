//! The local ports that connections can have.

use std::collections::{HashMap, HashSet};
use std::fs;

use anyhow::{Context, Result};
use socket2::Socket;

use super::peer::Peer;
use crate::nic::parse_list;

pub struct PortPool {
    candidates: Vec<u16>,
    held: HashMap<u16, Socket>,
    /// Offered since the last [`Self::start_over`].
    tried: HashSet<u16>,
    /// A probe's reply may yet come to these, so no connection ever gets one.
    retired: HashSet<u16>,
}

impl PortPool {
    /// The ports that the kernel itself would choose from.
    pub fn ephemeral() -> Result<Self> {
        let read = |name: &str| {
            let path = format!("/proc/sys/net/ipv4/{name}");
            fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
        };
        let range = read("ip_local_port_range")?.split_whitespace().collect::<Vec<_>>().join("-");
        let reserved: HashSet<_> = parse_list(&read("ip_local_reserved_ports")?).collect();
        let free = parse_list(&range).filter(|port| !reserved.contains(port));
        let mut candidates: Vec<_> = free.map(|port| port as u16).collect();
        // So that a run does not get the late replies of the one before it.
        let first = rand::random_range(0..=candidates.len());
        candidates.rotate_left(first);
        Ok(Self::new(candidates))
    }

    pub fn new(candidates: Vec<u16>) -> Self {
        Self { candidates, held: HashMap::new(), tried: HashSet::new(), retired: HashSet::new() }
    }

    /// Reserves the next free port that suits. `cursor` starts at zero, and saves looking twice.
    pub fn reserve(
        &mut self,
        peer: &Peer,
        cursor: &mut usize,
        suits: impl Fn(u16) -> bool,
    ) -> Result<Option<u16>> {
        while let Some(&port) = self.candidates.get(*cursor) {
            *cursor += 1;
            if self.tried.contains(&port) || !suits(port) {
                continue;
            }
            self.tried.insert(port);
            if let Some(socket) = peer.reserve(port)? {
                self.held.insert(port, socket);
                return Ok(Some(port));
            }
        }
        Ok(None)
    }

    pub fn release(&mut self, port: u16) {
        self.held.remove(&port);
    }

    pub fn retire(&mut self, port: u16) {
        self.release(port);
        self.retired.insert(port);
    }

    /// Releases every port, and offers all but the retired ones again.
    pub fn start_over(&mut self) {
        self.held.clear();
        self.tried.clone_from(&self.retired);
    }

    /// The socket that holds a reserved port.
    pub fn take(&mut self, port: u16) -> Socket {
        self.held.remove(&port).expect("the port was reserved")
    }
}
