//! The addresses that the servers' names have, tried in turn.

use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::anyhow;

use super::Error;
use super::post::Post;
use crate::net::Endpoint;
use crate::nic;
use crate::profile::{Plan, Transport};

#[derive(Clone, Debug)]
enum Place {
    /// The first is the one in use.
    Network(Vec<SocketAddr>),
    Path(String),
}

/// By group, then by server.
#[derive(Clone, Debug)]
pub struct Targets(Vec<Vec<Place>>);

impl Targets {
    pub fn resolve(plan: &Plan) -> Result<Self, Error> {
        let groups = plan.groups.iter().map(|group| {
            let place = |address: &String| match group.transport {
                Transport::Unix => Ok(Place::Path(address.clone())),
                Transport::Udp | Transport::Tcp => resolve(address).map(Place::Network),
            };
            group.addresses.iter().map(place).collect()
        });
        groups.collect::<Result<_, _>>().map(Self)
    }

    pub fn of(&self, post: &Post) -> Endpoint {
        match (&self.0[post.group][post.server], post.transport) {
            (Place::Path(path), _) => Endpoint::Unix(path.into()),
            (Place::Network(addresses), Transport::Udp) => Endpoint::Udp(addresses[0]),
            (Place::Network(addresses), _) => Endpoint::Tcp(addresses[0]),
        }
    }

    /// Those in use.
    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        self.0.iter().flatten().filter_map(|place| match place {
            Place::Network(addresses) => Some(addresses[0]),
            Place::Path(_) => None,
        })
    }

    /// Moves each name on from an address that has failed. False if one has no other.
    pub fn give_up(&mut self, has_failed: impl Fn(SocketAddr) -> bool) -> bool {
        let mut moved = false;
        for place in self.0.iter_mut().flatten() {
            match place {
                Place::Network(addresses) if has_failed(addresses[0]) => {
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
