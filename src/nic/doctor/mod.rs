//! Finds the settings that keep an interface from its full speed, and the changes that fix them.

mod card;
mod context;
mod host;
#[cfg(test)]
mod tests;

use anyhow::Result;

use super::ethtool::Controls;
use super::journal::{Journal, Machine};
use super::topology::Topology;
use context::{CheckResult, DoctorContext, Fix};
pub use context::{Role, shell_word};

pub struct Finding {
    pub topic: &'static str,
    pub state: String,
    pub fixes: Vec<Fix>,
}

type Check = (&'static str, fn(&DoctorContext) -> CheckResult);

/// Queues come before the RSS table and the IRQs, which depend on them.
const CHECKS: [Check; 18] = [
    ("driver", card::driver),
    ("XDP modes", card::xdp_modes),
    ("NUMA node", host::numa_node),
    ("MTU", card::mtu),
    ("offloads", card::offloads),
    ("queues", card::queues),
    ("rings", card::rings),
    ("ntuple", card::ntuple),
    ("RSS", card::rss),
    ("hash fields", card::hash_fields),
    ("moderation", card::moderation),
    ("IRQ affinity", host::irq_affinity),
    ("irqbalance", host::irqbalance),
    ("IRQ deferral", host::irq_deferral),
    ("CPU governor", host::governor),
    ("huge pages", host::huge_pages),
    ("privileges", host::privileges),
    ("limits", host::limits),
];

fn check((topic, look): Check, nic: &dyn Controls, machine: &Machine, role: Role) -> Finding {
    let context =
        DoctorContext { nic, machine, role, topology: Topology::read(machine, nic.link()) };
    let (state, fixes) = look(&context).unwrap_or_else(|error| match error.raw_os_error() {
        Some(libc::EOPNOTSUPP) => ("not offered by the driver".into(), Vec::new()),
        _ => (format!("unknown: {error}"), Vec::new()),
    });
    Finding { topic, state, fixes }
}

/// Runs every check, and changes nothing.
pub fn examine(nic: &dyn Controls, machine: &Machine, role: Role) -> Vec<Finding> {
    CHECKS.map(|each| check(each, nic, machine, role)).into()
}

/// Makes every fix that it can, and returns each command with its outcome.
pub fn tune(journal: &mut Journal, machine: &Machine, role: Role) -> Vec<(String, Result<()>)> {
    let mut outcomes = Vec::new();
    for each in CHECKS {
        for fix in check(each, journal.nic(), machine, role).fixes {
            outcomes.extend(fix.setting.map(|setting| (fix.command, journal.set(setting))));
        }
    }
    outcomes
}
