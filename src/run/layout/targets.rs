//! The addresses that the servers' names have, tried in turn.

use std::collections::BTreeSet;
use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::anyhow;

use super::assignment::PoolAssignment;
use crate::net::Endpoint;
use crate::nic;
use crate::profile::{Plan, Transport};
use crate::run::error::Error;

/// An address that did not answer, and what to tell the user.
pub type Unanswered = (Endpoint, anyhow::Error);

#[derive(Clone, Debug)]
enum Resolved {
    /// The first is the one in use, and those that have failed are gone.
    Network(Vec<SocketAddr>),
    Path(String),
}

/// By group, then by server.
#[derive(Clone, Debug)]
pub struct Targets(Vec<Vec<Resolved>>);

impl Targets {
    pub fn resolve(plan: &Plan) -> Result<Self, Error> {
        let groups = plan.groups.iter().map(|group| {
            let resolved = |address: &String| match group.transport {
                Transport::Unix => Ok(Resolved::Path(address.clone())),
                Transport::Udp | Transport::Tcp => resolve(address).map(Resolved::Network),
            };
            group.addresses.iter().map(resolved).collect()
        });
        groups.collect::<Result<_, _>>().map(Self)
    }

    pub fn of(&self, assignment: &PoolAssignment) -> Endpoint {
        match (&self.0[assignment.group][assignment.server], assignment.transport) {
            (Resolved::Path(path), _) => Endpoint::Unix(path.into()),
            (Resolved::Network(addresses), Transport::Udp) => Endpoint::Udp(addresses[0]),
            (Resolved::Network(addresses), _) => Endpoint::Tcp(addresses[0]),
        }
    }

    /// The one in use, and then those that were not tried. A Unix socket has none.
    pub fn addresses_of(&self, group: usize, server: usize) -> &[SocketAddr] {
        if let Resolved::Network(addresses) = &self.0[group][server] { addresses } else { &[] }
    }

    /// One for each name that seems to stand for several machines. One address of each family is
    /// taken for one machine.
    pub fn warnings(&self, plan: &Plan) -> BTreeSet<String> {
        let names = plan.groups.iter().flat_map(|group| &group.addresses);
        let warning = |(name, resolved): (&String, &Resolved)| {
            let Resolved::Network(addresses) = resolved else { return None };
            let (used, others) = addresses.split_first()?;
            let others = others.iter().filter(|it| it.is_ipv4() == used.is_ipv4());
            let others =
                others.map(SocketAddr::to_string).reduce(|all, it| format!("{all}, {it}"))?;
            Some(format!(
                "{name} has several addresses, and all of its load went to {used}; to load {others} \
                 too, list them in target.addresses"
            ))
        };
        names.zip(self.0.iter().flatten()).filter_map(warning).collect()
    }

    /// Those in use.
    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        self.0.iter().flatten().filter_map(|resolved| match resolved {
            Resolved::Network(addresses) => Some(addresses[0]),
            Resolved::Path(_) => None,
        })
    }

    /// Moves each name on from an address that has failed. False if one has no other.
    pub fn give_up(&mut self, has_failed: impl Fn(SocketAddr) -> bool) -> bool {
        let mut moved = false;
        for resolved in self.0.iter_mut().flatten() {
            match resolved {
                Resolved::Network(addresses) if has_failed(addresses[0]) => {
                    if addresses.len() == 1 {
                        return false;
                    }
                    addresses.remove(0);
                    moved = true;
                }
                _ => {}
            }
        }
        moved
    }
}

/// In the resolver's order.
fn resolve(address: &str) -> Result<Vec<SocketAddr>, Error> {
    let unresolved = |cause: String| {
        Error::Failed(anyhow!(
            "cannot resolve {address}: {cause}; check the name, or give an address"
        ))
    };
    let mut addresses = Vec::new();
    for mut address in address.to_socket_addrs().map_err(|error| unresolved(error.to_string()))? {
        address.set_ip(address.ip().to_canonical());
        nic::check_unicast(address.ip()).map_err(Error::Usage)?;
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    if addresses.is_empty() { Err(unresolved("it has no address".into())) } else { Ok(addresses) }
}
