//! Every change to a NIC or to the machine, recorded before it is made so that it can be undone.
//!
//! A run's changes are undone when its journal is dropped or, if it was killed, when the next one
//! is opened. Those of `xgen tune` stay until they are restored.

mod entry;
mod machine;
mod setting;
mod store;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::ethtool::{Controls, Flow, HashFields, Rss, Rule, supported};
pub use entry::Owner;
use entry::{Entry, RuleLocation, Undo};
pub use machine::{Knob, Machine};
pub use setting::Setting;
use store::Store;

/// Holds the lock on one interface, and records its changes. A driver's refusal is the error's
/// `io::Error` source.
pub struct Journal {
    nic: Arc<dyn Controls>,
    machine: Machine,
    owner: Owner,
    entries: Vec<Entry>,
    store: Store,
    recovered: usize,
}

impl Journal {
    /// Also undoes what a killed run left behind.
    pub fn open(nic: Arc<dyn Controls>, machine: Machine, owner: Owner) -> Result<Journal> {
        let store = Store::lock(&machine.records, nic.link())?;
        let entries = store.load()?;
        let mut journal = Journal { nic, machine, owner, entries, store, recovered: 0 };
        match journal.undo(|_, entry| entry.owner == Owner::Run) {
            Ok(count) => journal.recovered = count,
            Err(error) => log::warn!("{error:#}"),
        }
        Ok(journal)
    }

    pub fn nic(&self) -> &dyn Controls {
        &*self.nic
    }

    /// Does nothing if the setting already has this value.
    pub fn set(&mut self, setting: Setting) -> Result<()> {
        let failed = format!("cannot set {} for {}", setting.name(), self.nic.link().name);
        let before = setting.current(self.nic(), &self.machine).context(failed.clone())?;
        if before == setting {
            return Ok(());
        }
        // These can reset RSS, as ntuple does on ixgbe. Recording RSS first makes it the last to be
        // restored.
        let resets_rss = matches!(setting, Setting::Ntuple(_) | Setting::Channels(_));
        let rss_settings = if resets_rss { self.rss_settings() } else { Vec::new() };
        let mark = self.mark();
        self.record(rss_settings.iter().chain([&before]).cloned().map(Undo::Set))?;
        if let Err(error) = setting.apply(self.nic(), &self.machine) {
            self.roll_back(mark);
            return Err(error).context(failed);
        }
        if matches!(setting, Setting::Ntuple(_)) {
            for kept in rss_settings {
                if let Err(error) = kept.apply(self.nic(), &self.machine) {
                    log::debug!("switching ntuple has reset {}: {error}", kept.name());
                }
            }
        }
        Ok(())
    }

    /// Inserts a rule at a free location, or where the driver chooses, and returns the location.
    pub fn insert_rule(&mut self, rule: Rule, location: Option<u32>) -> Result<u32> {
        let failed = format!("cannot add an ntuple rule to {}", self.nic.link().name);
        let used = self.nic.rules().context(failed.clone())?.used;
        ensure!(location.is_none_or(|at| !used.contains(&at)), "{failed}: its location is taken");
        let mark = self.mark();
        self.record([Undo::Remove(
            rule,
            location.map_or(RuleLocation::Outside(used), RuleLocation::At),
        )])?;
        let inserted = self.nic.insert_rule(&rule, location);
        let at = inserted.inspect_err(|_| self.roll_back(mark)).context(failed)?;
        if location.is_none() {
            self.entries.pop();
            self.record([Undo::Remove(rule, RuleLocation::At(at))])?;
        }
        Ok(at)
    }

    /// Records a setting as it is now, before something other than xgen changes it.
    pub fn record_current(&mut self, present: Setting) -> Result<()> {
        self.record([Undo::Set(present)])
    }

    /// Undoes this owner's changes to the chosen settings.
    pub fn revert(&mut self, chosen: impl Fn(&Setting) -> bool) {
        let owner = self.owner;
        self.try_undo(|_, entry| {
            entry.owner == owner && matches!(&entry.undo, Undo::Set(setting) if chosen(setting))
        });
    }

    /// Removes every rule on record.
    pub fn remove_rules(&mut self) {
        self.try_undo(|_, entry| matches!(entry.undo, Undo::Remove(..)));
    }

    /// A point to roll back to.
    fn mark(&self) -> usize {
        self.entries.len()
    }

    fn roll_back(&mut self, mark: usize) {
        self.try_undo(|index, _| index >= mark);
    }

    /// Like `undo`, but only warns on failure. The failed entries stay on record.
    fn try_undo(&mut self, chosen: impl Fn(usize, &Entry) -> bool) {
        if let Err(error) = self.undo(chosen) {
            log::warn!("{error:#}");
        }
    }

    /// Undoes everything on record, and returns whether there was anything.
    pub fn restore(mut self) -> Result<bool> {
        Ok(self.undo(|_, _| true)? + self.recovered > 0)
    }

    fn rss_settings(&self) -> Vec<Setting> {
        let fields = Flow::ALL.map(|flow| Setting::HashFields(flow, HashFields::ADDRESSES));
        let all = fields.into_iter().chain([Setting::Rss(Rss::default())]);
        all.filter_map(|setting| setting.current(self.nic(), &self.machine).ok()).collect()
    }

    fn record(&mut self, undos: impl IntoIterator<Item = Undo>) -> Result<()> {
        let owner = self.owner;
        self.entries.extend(undos.into_iter().map(|undo| Entry { owner, undo }));
        self.store.save(&self.entries)
    }

    /// Undoes the chosen entries, newest first, and returns their number. Continues after a
    /// failure.
    fn undo(&mut self, chosen: impl Fn(usize, &Entry) -> bool) -> Result<usize> {
        let (before, mut failures) = (self.entries.len(), Vec::new());
        for index in (0..before).rev() {
            if !chosen(index, &self.entries[index]) {
                continue;
            }
            let (outcome, what) = match &self.entries[index].undo {
                Undo::Set(setting) => (self.put_back(setting), setting.name()),
                Undo::Remove(rule, recorded) => {
                    (self.remove(rule, recorded), "an ntuple rule".into())
                }
            };
            match outcome {
                Ok(()) => drop(self.entries.remove(index)),
                Err(error) => failures.push(format!("{what}: {error}")),
            }
        }
        if self.entries.len() < before {
            self.store.save(&self.entries)?;
        }
        failures.dedup();
        let name = &self.nic.link().name;
        ensure!(
            failures.is_empty(),
            "cannot restore {}; try again with `xgen tune --iface {name} --restore`, or give up by \
             removing {}",
            failures.join("; "),
            self.store.path.display()
        );
        Ok(before - self.entries.len())
    }

    fn put_back(&self, setting: &Setting) -> io::Result<()> {
        // Switching ntuple off would delete the rules that others have added since.
        if *setting == Setting::Ntuple(false)
            && self.nic.rules().is_ok_and(|table| !table.used.is_empty())
        {
            let ours = self.entries.iter().any(|entry| matches!(entry.undo, Undo::Remove(..)));
            return if ours { Err(io::Error::other("xgen's rules remain")) } else { Ok(()) };
        }
        match setting.apply(self.nic(), &self.machine) {
            // An IRQ or a CPU that is gone has nothing to restore.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    /// Removes the rule if it is still there. Another rule at its location is left alone.
    fn remove(&self, rule: &Rule, recorded: &RuleLocation) -> io::Result<()> {
        for location in supported(self.nic.rules())?.unwrap_or_default().used {
            let possible = match recorded {
                RuleLocation::At(at) => location == *at,
                RuleLocation::Outside(taken) => !taken.contains(&location),
            };
            if possible && self.nic.rule(location)?.is_some_and(|found| rule.reads_back_as(&found))
            {
                return self.nic.delete_rule(location);
            }
        }
        Ok(())
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if self.owner == Owner::Run {
            self.try_undo(|_, entry| entry.owner == Owner::Run);
        }
    }
}
