//! What a run asks of a NIC: rules, its RSS hash, and deferred interrupts.

#[cfg(test)]
pub mod drivers;
mod rules;
mod toeplitz;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};

use super::ethtool::{Controls, Ethtool, Flow, HashFields, Rss, supported};
use super::journal::{Journal, Knob, Machine, Owner, Setting};
use super::{Interface, IpProtocol};
pub use rules::RuleForm;
use rules::Rules;

/// The packets that one connection receives.
#[derive(Clone, Copy, Debug)]
pub struct Replies {
    pub protocol: IpProtocol,
    pub from: SocketAddr,
    pub to: SocketAddr,
}

impl Replies {
    fn flow(&self) -> Flow {
        match (self.protocol == IpProtocol::Udp, self.from.is_ipv4()) {
            (true, true) => Flow::Udp4,
            (true, false) => Flow::Udp6,
            (false, true) => Flow::Tcp4,
            (false, false) => Flow::Tcp6,
        }
    }
}

/// Predicts the queue that RSS picks.
pub struct RssMap(Rss);

impl RssMap {
    pub fn queue_of(&self, replies: &Replies) -> u32 {
        let Rss { key, table, .. } = &self.0;
        let hash = toeplitz::hash(key, &toeplitz::input(replies.from, replies.to));
        table[hash as usize % table.len()]
    }
}

/// A run's changes to a NIC, which are undone when this is dropped.
pub struct Tuner {
    nic: Arc<dyn Controls>,
    /// A run that changes nothing needs none.
    journal: Result<Journal>,
    rules: Option<Rules>,
}

impl Tuner {
    /// Also undoes what a killed run left behind.
    pub fn open(interface: &Interface) -> Result<Self> {
        Ok(Self::new(Arc::new(Ethtool::open(&interface.name)?), Machine::this()))
    }

    pub fn new(nic: Arc<dyn Controls>, machine: Machine) -> Self {
        let journal = Journal::open(nic.clone(), machine, Owner::Run);
        if let Err(cause) = &journal {
            log::warn!("the settings of {} stay as they are: {cause:#}", nic.link().name);
        }
        Self { nic, journal, rules: None }
    }

    fn journal(&mut self) -> Result<&mut Journal> {
        self.journal.as_mut().map_err(|cause| anyhow!("{cause:#}"))
    }

    /// Makes the hash cover the ports of such replies as these.
    pub fn hash_ports(&mut self, replies: &[Replies]) -> Result<()> {
        for flow in replies.iter().map(Replies::flow) {
            let ports = HashFields::ADDRESSES_AND_PORTS;
            if self.nic.hash_fields(flow).is_ok_and(|fields| !fields.contains(ports)) {
                self.journal()?.set(Setting::HashFields(flow, ports))?;
            }
        }
        Ok(())
    }

    pub fn rss_map(&self) -> Result<RssMap> {
        let name = &self.nic.link().name;
        let rss = supported(self.nic.rss())?;
        let rss = rss.filter(|rss| !rss.key.is_empty() && !rss.table.is_empty());
        let rss = rss.with_context(|| format!("{name} shows no RSS key and table"))?;
        ensure!(
            [0, Rss::TOEPLITZ].contains(&rss.function) && rss.transform == 0,
            "the RSS hash of {name} is not plain Toeplitz"
        );
        Ok(RssMap(rss))
    }

    /// Keeps the NIC's interrupts off for as long as its queues are polled every 200 µs.
    pub fn defer_interrupts(&mut self) -> Result<()> {
        let journal = self.journal()?;
        journal.set(Setting::File(Knob::DeferHardIrqs, "2".into()))?;
        journal.set(Setting::File(Knob::GroFlushTimeout, "200000".into()))
    }
}

impl Interface {
    /// Why a driver that has zero-copy refuses it, where that is known.
    pub fn zero_copy_obstacle(&self) -> Option<&'static str> {
        let driver = Ethtool::open(&self.name).ok()?.driver().ok()?;
        zero_copy_obstacle(&driver.name, nix::sys::utsname::uname().ok()?.release().to_str()?)
    }
}

fn zero_copy_obstacle(driver: &str, release: &str) -> Option<&'static str> {
    let mut numbers = release.split(['.', '-']).map(|number| number.parse::<u32>().ok());
    let version = (numbers.next()??, numbers.next()??);
    (driver == "mlx5_core" && version < (6, 1)).then_some(
        "before Linux 6.1, mlx5 has it only on extra queues that xgen does not use; copying \
         instead, which a newer kernel avoids",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_old_mlx5_has_a_known_obstacle() {
        assert!(zero_copy_obstacle("mlx5_core", "5.15.0-91-generic").is_some());
        assert!(zero_copy_obstacle("mlx5_core", "6.1.0").is_none());
        assert!(zero_copy_obstacle("ice", "5.15.0").is_none());
    }

    #[test]
    fn interrupts_are_deferred_for_the_run_only() {
        let root = tempfile::tempdir().unwrap();
        let nic = drivers::fake("ice", 2);
        let folder = drivers::sysfs_folder(root.path(), nic.link());
        let files = ["napi_defer_hard_irqs", "gro_flush_timeout"].map(|name| folder.join(name));
        files.iter().for_each(|file| std::fs::write(file, "0\n").unwrap());
        let read = || files.clone().map(|file| std::fs::read_to_string(file).unwrap());
        let mut tuner = Tuner::new(nic, Machine::inside(root.path()));
        tuner.defer_interrupts().unwrap();
        assert_eq!(read(), ["2\n", "200000\n"]);
        drop(tuner);
        assert_eq!(read(), ["0\n", "0\n"]);
    }
}
