//! Redis Cluster: which node has a key, and what its refusals mean. `router/cluster.rs` acts on that.

mod slot;
mod topology;

use std::sync::Arc;

use xgen_codec::cluster::Refusal;

pub use slot::{SLOTS, SlotRule};
pub use topology::{Node, Topology};

/// What a command needs on one of a cluster's nodes.
pub struct ClusterCommand {
    pub topology: Arc<Topology>,
    pub node: u16,
    pub rule: SlotRule,
    /// Whether it may be sent again if its connection is lost.
    pub is_read: bool,
    /// Whether it may be sent again if it is refused.
    pub is_atomic: bool,
}

/// A node's refusal to carry out a request now. A node that xgen does not know yet is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Redirect {
    Moved { slot: u16, to: u16 },
    Ask { to: u16 },
    ToUnknownNode,
    TryAgain,
    ClusterDown,
}

impl ClusterCommand {
    /// What an error reply means to a cluster's client, if anything.
    #[cold]
    pub fn redirect(&self, error: &[u8]) -> Option<Redirect> {
        Some(match Refusal::parse(error)? {
            Refusal::TryAgain => Redirect::TryAgain,
            Refusal::ClusterDown => Redirect::ClusterDown,
            Refusal::Elsewhere { is_once, slot, host, port } => {
                let own = self.topology.node(self.node.into())?.host.as_bytes();
                match self.topology.find_or_report(if host.is_empty() { own } else { host }, port) {
                    None => Redirect::ToUnknownNode,
                    Some(to) if is_once => Redirect::Ask { to },
                    Some(to) => Redirect::Moved { slot, to },
                }
            }
        })
    }
}

impl Redirect {
    /// The message for a request that was given up after this.
    pub fn text(self) -> &'static str {
        match self {
            Self::Moved { .. } | Self::Ask { .. } => {
                "the cluster's nodes redirect a request in a loop"
            }
            Self::ToUnknownNode => {
                "a request was redirected to a node that xgen has no connections to"
            }
            Self::TryAgain => "a node answered TRYAGAIN until the timeout",
            Self::ClusterDown => "the cluster was down until the timeout",
        }
    }
}
