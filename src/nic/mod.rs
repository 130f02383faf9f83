//! Set-up of a network interface: what it is, how it reaches a target, and its XDP program.
//!
//! The kernel is asked by netlink or ioctl where it can be. /sys describes the namespace that
//! mounted it rather than the caller's, so `journal::Machine` checks it before use.

#[cfg(test)]
mod bench;
mod counters;
pub mod doctor;
pub mod ethtool;
mod filter;
mod interface;
mod interrupts;
pub mod journal;
mod lifelines;
mod link;
mod neighbour;
mod netlink;
mod numa;
mod privileges;
mod program;
mod quirks;
mod route;
mod steering;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod topology;

pub use filter::{ECHO_ID, Filter, IpProtocol};
pub use interface::{Interface, UnknownInterface};
pub use lifelines::Lifelines;
pub use numa::parse_list;
pub use privileges::{check_privileges, ensure_locked_memory};
pub use program::{AttachMode, XdpProgram, check_unoccupied};
pub use route::{Path, Unreachable, check_unicast, queues_towards};
#[cfg(test)]
pub use steering::drivers;
pub use steering::{Replies, RssMap, RuleForm, Tuner};
