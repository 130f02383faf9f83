//! ntuple rules, in the forms that drivers take.

use std::net::SocketAddr;

use anyhow::{Context, Result};

use crate::nic::IpProtocol;
use crate::nic::ethtool::{Flow, Rule};
use crate::nic::journal::Journal;

/// NICs' rule tables are small, and each rule costs a write of the journal.
const MAX_RULES: usize = 512;

/// The packets that one connection receives.
#[derive(Clone, Copy, Debug)]
pub struct Replies {
    pub protocol: IpProtocol,
    pub from: SocketAddr,
    pub to: SocketAddr,
}

impl Replies {
    pub(super) fn flow(&self) -> Flow {
        match (self.protocol == IpProtocol::Udp, self.from.is_ipv4()) {
            (true, true) => Flow::Udp4,
            (true, false) => Flow::Udp6,
            (false, true) => Flow::Tcp4,
            (false, false) => Flow::Tcp6,
        }
    }
}

/// Which fields a rule matches. Intel's drivers want the same ones in every rule, the user's too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleForm {
    /// The target, and the local port's bits under this mask, which equal the queue's number. mlx5
    /// and ixgbe accept this; i40e and ice match only whole ports.
    PortBits(u16),
    BothEnds,
    LocalEnd,
    LocalPort,
}

impl RuleForm {
    /// The forms to try: first the one with the fewest rules, then from the most specific to the
    /// least.
    pub fn in_order(workers: u32, connections: usize) -> impl Iterator<Item = Self> {
        let one_each = [Self::BothEnds, Self::LocalEnd, Self::LocalPort];
        let bits = Self::PortBits((workers.next_power_of_two() - 1) as u16);
        [bits].into_iter().chain(one_each.into_iter().filter(move |_| connections <= MAX_RULES))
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

/// The rules that a run has installed. They all have one form.
pub struct Rules {
    form: RuleForm,
    installed: Vec<Rule>,
}

impl Rules {
    pub fn new(form: RuleForm) -> Self {
        Self { form, installed: Vec::new() }
    }

    pub fn can_steer(&self, replies: &Replies, queue: u32) -> bool {
        match self.form {
            RuleForm::PortBits(mask) => u32::from(replies.to.port() & mask) == queue,
            _ => true,
        }
    }

    pub fn add(&mut self, journal: &mut Journal, replies: &Replies, queue: u32) -> Result<()> {
        let rule = self.form.rule(replies, queue);
        if self.installed.contains(&rule) {
            return Ok(());
        }
        self.installed.push(rule);
        let table = journal.nic().rules().context("cannot list the NIC's ntuple rules")?;
        // The last locations have the lowest priority, so the user's own rules still match first.
        let last_free = || (0..table.capacity).rev().find(|at| !table.used.contains(at));
        let location = match table.chooses_location || table.capacity == 0 {
            true => None,
            false => Some(last_free().context("the NIC's table of ntuple rules is full")?),
        };
        journal.insert_rule(rule, location).map(drop)
    }
}
