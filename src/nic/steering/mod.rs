//! What a run asks of a NIC: rules, its RSS hash, and interrupts that delay nothing.

#[cfg(test)]
pub mod drivers;
mod interrupts;
mod rules;
#[cfg(test)]
mod tests;
mod toeplitz;

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};

use super::Interface;
use super::ethtool::{Controls, Ethtool, HashFields, Offload, Rss, supported};
use super::journal::{Journal, Knob, Machine, Owner, Setting};
use rules::Rules;
pub use rules::{Replies, RuleForm};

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
    machine: Machine,
    /// A failure to open it matters only once the run tries to change something.
    journal: Result<Journal>,
    rules: Option<Rules>,
}

impl Tuner {
    /// Also undoes what a killed run left behind.
    pub fn open(interface: &Interface) -> Result<Self> {
        Ok(Self::new(Arc::new(Ethtool::open(&interface.name)?), Machine::this()))
    }

    pub fn new(nic: Arc<dyn Controls>, machine: Machine) -> Self {
        let journal = Journal::open(nic.clone(), machine.clone(), Owner::Run);
        if let Err(cause) = &journal {
            log::warn!("the settings of {} stay as they are: {cause:#}", nic.link().name);
        }
        Self { nic, machine, journal, rules: None }
    }

    fn journal(&mut self) -> Result<&mut Journal> {
        self.journal.as_mut().map_err(|cause| anyhow!("{cause:#}"))
    }

    /// Switches ntuple on. It stays on until the end, since switching can reset the NIC.
    pub fn start_rules(&mut self, form: RuleForm) -> Result<()> {
        let name = &self.nic.link().name;
        supported(self.nic.ntuple())?.with_context(|| format!("{name} has no ntuple rules"))?;
        self.journal()?.set(Setting::Ntuple(true))?;
        self.rules = Some(Rules::new(form));
        Ok(())
    }

    /// Whether a rule of the current form can send these replies to this queue.
    pub fn can_steer(&self, replies: &Replies, queue: u32) -> bool {
        self.rules.as_ref().is_some_and(|rules| rules.can_steer(replies, queue))
    }

    /// Adds a rule, unless one covers these replies already.
    pub fn steer(&mut self, replies: &Replies, queue: u32) -> Result<()> {
        let (Some(rules), Ok(journal)) = (&mut self.rules, &mut self.journal) else {
            unreachable!("start_rules has succeeded");
        };
        rules.add(journal, replies, queue)
    }

    pub fn remove_rules(&mut self) {
        if let (Some(_), Ok(journal)) = (self.rules.take(), &mut self.journal) {
            journal.remove_rules();
        }
    }

    /// Makes the RSS hash include the ports, for the flow types of these replies.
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

    /// Undoes [`Self::defer_interrupts`].
    pub fn resume_interrupts(&mut self) {
        if let Ok(journal) = &mut self.journal {
            journal.revert(|setting| {
                matches!(setting, Setting::File(Knob::DeferHardIrqs | Knob::GroFlushTimeout, _))
            });
        }
    }

    /// Makes the NIC report each reply at once. Call it after attaching, which can reset the
    /// setting, and before waiting for the carrier, since on ixgbe it resets the link.
    pub fn disable_moderation(&mut self) -> Result<()> {
        let settings = interrupts::unmoderated(&*self.nic);
        self.set_each(settings.context("cannot read the NIC's interrupt moderation")?)
    }

    /// Moves the NIC's interrupts from the workers' cores to others, if there are any.
    pub fn move_interrupts_off(&mut self, worker_cpus: &[usize]) -> Result<()> {
        let settings = interrupts::moved_off(&self.machine, self.nic.link(), worker_cpus);
        self.set_each(settings.context("cannot find the NIC's interrupts")?)
    }

    /// Attaching in generic mode switches LRO and hardware GRO off, and detaching leaves them so.
    pub fn record_offloads(&mut self) -> Result<()> {
        for offload in Offload::ALL {
            if supported(self.nic.offload(offload))? == Some(true) {
                self.journal()?.record_current(Setting::Offload(offload, true))?;
            }
        }
        Ok(())
    }

    /// Tries them all, and returns the first failure.
    fn set_each(&mut self, settings: Vec<Setting>) -> Result<()> {
        let outcomes = Vec::from_iter(settings.into_iter().map(|it| self.journal()?.set(it)));
        outcomes.into_iter().collect()
    }
}
