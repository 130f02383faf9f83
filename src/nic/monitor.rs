//! Monitors the interfaces that a run uses, so that a dead link is not mistaken for a silent
//! server.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use netlink_packet_route::link::{LinkAttribute, LinkFlags};

use super::counters::LossCounters;
use super::ethtool::Ethtool;
use super::netlink::lookup::{describe, index_of, name_of};
use super::netlink::route;
use crate::stats::InterfaceDrops;

/// Each check makes some drivers read the NIC's counters, which is slow.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct LinkMonitor(Vec<MonitoredLink>);

impl LinkMonitor {
    /// Monitors the interfaces that route to `targets`, and the one with XDP attached, which may be
    /// beneath them. Interfaces that are down now are left out.
    pub fn to(targets: impl Iterator<Item = SocketAddr>, attached: Option<&str>) -> Self {
        let mut indices = Vec::from_iter(targets.filter_map(route::interface_towards));
        indices.extend(attached.and_then(|name| index_of(name).ok()));
        indices.sort_unstable();
        indices.dedup();
        let working = |index| {
            let name = name_of(index);
            let counters = loss_counters(&name);
            let before = State::read(index).ok().filter(|it| it.is_up && it.has_carrier)?;
            Some(MonitoredLink { index, name, before, counters })
        };
        Self(indices.into_iter().filter_map(working).collect())
    }

    /// Counts faults and drops from now on.
    pub fn mark(&mut self) {
        for link in &mut self.0 {
            link.counters = loss_counters(&link.name);
            link.before = State::read(link.index).unwrap_or(link.before);
        }
    }

    /// Describes an interface's failure, even if it has recovered since.
    pub fn fault(&self) -> Option<String> {
        self.0.iter().find_map(MonitoredLink::fault)
    }

    /// Like [`Self::fault`], but cheap to call often: it checks once every `CHECK_INTERVAL`.
    pub fn periodic_check(&self) -> impl FnMut() -> Option<String> {
        let mut last_check = Instant::now();
        move || {
            (last_check.elapsed() >= CHECK_INTERVAL).then(|| last_check = Instant::now())?;
            self.fault()
        }
    }

    pub fn drops(&self) -> impl Iterator<Item = InterfaceDrops> {
        self.0.iter().filter_map(|MonitoredLink { index, name, before, counters }| {
            let LossCounters { overflows, allowances } = loss_counters(name).since(counters);
            let now = State::read(*index).ok()?;
            Some(InterfaceDrops {
                interface: name.clone(),
                missed: now.missed.saturating_sub(before.missed),
                discarded: now.discarded.saturating_sub(before.discarded),
                overflows,
                allowances,
            })
        })
    }
}

/// Call this before reading the [`State`], since it makes drivers refresh their statistics.
fn loss_counters(name: &str) -> LossCounters {
    Ethtool::open(name).map(|nic| LossCounters::read(&nic)).unwrap_or_default()
}

struct MonitoredLink {
    index: u32,
    name: String,
    before: State,
    counters: LossCounters,
}

impl MonitoredLink {
    fn fault(&self) -> Option<String> {
        let name = &self.name;
        let what = match State::read(self.index) {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {
                "was removed during the run; see `ip link` and `dmesg`".into()
            }
            Ok(now) if !now.is_up => {
                format!("was set down during the run; bring it up with `ip link set {name} up`")
            }
            Ok(now) if !now.has_carrier || now.carrier_losses != self.before.carrier_losses => {
                "lost its link during the run; check its cable, the other end and `dmesg`".into()
            }
            _ => return None,
        };
        Some(format!("the interface {name} {what}"))
    }
}

#[derive(Clone, Copy, Default)]
struct State {
    is_up: bool,
    has_carrier: bool,
    carrier_losses: u32,
    missed: u64,
    discarded: u64,
}

impl State {
    fn read(index: u32) -> std::io::Result<Self> {
        let link = describe(index)?;
        let mut state = Self {
            is_up: link.header.flags.contains(LinkFlags::Up),
            has_carrier: link.header.flags.contains(LinkFlags::LowerUp),
            ..Self::default()
        };
        for attribute in link.attributes {
            match attribute {
                LinkAttribute::CarrierDownCount(count) => state.carrier_losses = count,
                LinkAttribute::Stats64(it) => {
                    // Drivers differ in which of these they use, and some count a packet in two.
                    state.missed =
                        it.rx_missed_errors.max(it.rx_fifo_errors).max(it.rx_over_errors);
                    state.discarded = it.rx_dropped + it.rx_crc_errors + it.tx_dropped;
                }
                _ => {}
            }
        }
        Ok(state)
    }
}
