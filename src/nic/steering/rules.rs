//! ntuple rules, in the forms that drivers take.

use anyhow::{Context, Result};

use super::{Replies, Tuner};
use crate::nic::ethtool::{Rule, supported};
use crate::nic::journal::Setting;

/// Tables are small, and each rule costs a write of the journal.
const MOST_RULES: usize = 512;

/// Which fields a rule matches. Intel's drivers want the same ones in every rule, the user's too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleForm {
    /// The target, and these bits of the local port, which spell the queue. mlx5 and ixgbe take
    /// it; i40e and ice take only whole ports.
    PortBits(u16),
    BothEnds,
    LocalEnd,
    LocalPort,
}

impl RuleForm {
    /// Those with the fewest rules first, and then the narrowest.
    pub fn in_order(workers: u32, connections: usize) -> impl Iterator<Item = Self> {
        let one_each = [Self::BothEnds, Self::LocalEnd, Self::LocalPort];
        let bits = Self::PortBits((workers.next_power_of_two() - 1) as u16);
        [bits].into_iter().chain(one_each.into_iter().filter(move |_| connections <= MOST_RULES))
    }

    fn rule(self, replies: &Replies, queue: u32) -> Rule {
        let has_target = matches!(self, Self::PortBits(_) | Self::BothEnds);
        let mask = if let Self::PortBits(mask) = self { mask } else { u16::MAX };
        Rule {
            flow: replies.flow(),
            source: has_target.then(|| replies.from.ip()),
            source_port: has_target.then(|| replies.from.port()),
            destination: (self != Self::LocalPort).then(|| replies.to.ip()),
            destination_port: replies.to.port() & mask,
            destination_port_mask: mask,
            queue,
        }
    }
}

pub(super) struct Rules {
    form: RuleForm,
    installed: Vec<Rule>,
}

impl Tuner {
    /// Switches ntuple on. It stays on until the end, since switching can reset the NIC.
    pub fn start_rules(&mut self, form: RuleForm) -> Result<()> {
        let name = &self.nic.link().name;
        supported(self.nic.ntuple())?.with_context(|| format!("{name} has no ntuple rules"))?;
        self.journal()?.set(Setting::Ntuple(true))?;
        self.rules = Some(Rules { form, installed: Vec::new() });
        Ok(())
    }

    /// Whether a rule of the present form can send these replies to this queue.
    pub fn can_steer(&self, replies: &Replies, queue: u32) -> bool {
        self.rules.as_ref().is_some_and(|rules| match rules.form {
            RuleForm::PortBits(mask) => u32::from(replies.to.port() & mask) == queue,
            _ => true,
        })
    }

    /// Adds a rule, unless one covers these replies already.
    pub fn steer(&mut self, replies: &Replies, queue: u32) -> Result<()> {
        let rules = self.rules.as_mut().expect("rules were started");
        let rule = rules.form.rule(replies, queue);
        if rules.installed.contains(&rule) {
            return Ok(());
        }
        rules.installed.push(rule);
        let table = self.nic.rules().context("cannot list the NIC's ntuple rules")?;
        // The last locations have the lowest priority, so the user's own rules still hold.
        let last_free = || (0..table.capacity).rev().find(|at| !table.used.contains(at));
        let location = match table.chooses_location || table.capacity == 0 {
            true => None,
            false => Some(last_free().context("the NIC's table of ntuple rules is full")?),
        };
        self.journal()?.insert_rule(rule, location).map(drop)
    }

    pub fn remove_rules(&mut self) {
        if let (Some(_), Ok(journal)) = (self.rules.take(), &mut self.journal) {
            journal.remove_rules();
        }
    }
}
