//! The addresses that the servers' names have, tried in turn.

use std::collections::BTreeSet;
use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::anyhow;

use crate::net::{Endpoint, LateAddress};
use crate::nic;
use crate::profile::{GroupPlan, Plan, Transport};
use crate::run::client::Contact;
use crate::run::error::Error;

/// An address that did not answer, and what to tell the user.
pub type Unanswered = (Endpoint, anyhow::Error);

#[derive(Clone, Debug)]
enum Resolved {
    /// The first is the one in use, and those that have failed are gone.
    Network(Vec<SocketAddr>),
    Path(String),
    /// A cluster's node, and the address that stands in for it until it has one.
    Node(LateAddress, SocketAddr),
}

impl Resolved {
    fn addresses(&self) -> &[SocketAddr] {
        match self {
            Self::Network(addresses) => addresses,
            Self::Path(_) => &[],
            Self::Node(own, _) => own.get().map_or(&[], |it| std::slice::from_ref(&it.address)),
        }
    }
}

/// By group, then by server.
#[derive(Clone, Debug)]
pub struct Targets(Vec<Vec<Resolved>>);

impl Targets {
    pub fn resolve(plan: &Plan) -> Result<Self, Error> {
        let groups = plan.groups.iter().map(|group| {
            if let Some(nodes) = group.nodes() {
                let first = nodes.addresses[0].get().expect("a cluster has a node").address;
                return Ok(nodes
                    .addresses
                    .iter()
                    .map(|it| Resolved::Node(it.clone(), first))
                    .collect());
            }
            let resolved = |address: &String| match group.transport {
                Transport::Unix => Ok(Resolved::Path(address.clone())),
                Transport::Udp | Transport::Tcp => resolve(address).map(Resolved::Network),
            };
            group.addresses.iter().map(resolved).collect()
        });
        groups.collect::<Result<_, _>>().map(Self)
    }

    pub fn of(&self, group: usize, server: usize, transport: Transport) -> Endpoint {
        match (&self.0[group][server], transport) {
            (Resolved::Path(path), _) => Endpoint::Unix(path.into()),
            (Resolved::Node(own, other), _) => {
                Endpoint::Tcp(own.get().map_or(*other, |it| it.address))
            }
            (Resolved::Network(addresses), Transport::Udp) => Endpoint::Udp(addresses[0]),
            (Resolved::Network(addresses), _) => Endpoint::Tcp(addresses[0]),
        }
    }

    /// The one in use, and then those that were not tried. A Unix socket has none.
    pub fn addresses_of(&self, group: usize, server: usize) -> &[SocketAddr] {
        self.0[group][server].addresses()
    }

    /// For asking one of a group's servers something, off the request path.
    pub fn contact(&self, plan: &Plan, group: usize, server: usize) -> Contact {
        let resolved = self.addresses_of(group, server).first().copied();
        Self::contact_at(&plan.groups[group], server, resolved)
    }

    pub fn contact_at(group: &GroupPlan, server: usize, resolved: Option<SocketAddr>) -> Contact {
        let (address, greeting) = (group.addresses[server].clone(), group.greeting.clone());
        Contact { address, resolved, tls: group.tls_client(server), greeting }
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
        self.0.iter().flatten().filter_map(|resolved| resolved.addresses().first().copied())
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
pub fn resolve(address: &str) -> Result<Vec<SocketAddr>, Error> {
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
