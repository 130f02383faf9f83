//! Set-up of a network interface: what it is, how it reaches a target, and its XDP program.
//!
//! The kernel is asked by netlink or ioctl where it can be. /sys describes the namespace that
//! mounted it rather than the caller's, so `journal::Machine` checks it before use.

mod counters;
pub mod doctor;
pub mod ethtool;
#[cfg(test)]
mod fake_host;
mod filter;
mod interface;
pub mod journal;
mod monitor;
mod netlink;
mod numa;
mod privileges;
mod program;
mod quirks;
mod steering;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod topology;

pub use filter::{ECHO_ID, Filter, IpProtocol};
pub use interface::{Interface, queues_towards};
pub use monitor::LinkMonitor;
pub use netlink::lookup::UnknownInterface;
pub use netlink::route::{Path, Unreachable, check_unicast};
pub use numa::parse_list;
pub use privileges::{check_privileges, ensure_locked_memory};
pub use program::{AttachMode, XdpProgram, check_unoccupied};
#[cfg(test)]
pub use steering::drivers;
pub use steering::{Replies, RssMap, RuleForm, Tuner};
