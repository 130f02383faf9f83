//! The values under /sys and /proc that xgen may change, and where it keeps its records.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

use crate::nic::ethtool::LinkId;

/// A file in /sys or /proc. The journal stores this, not a path, so that a forged record cannot
/// write elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Knob {
    DeferHardIrqs,
    GroFlushTimeout,
    IrqAffinity { irq: u32 },
    Governor { cpu: u32 },
    HugePages { node: u32 },
}

#[derive(Clone, Debug)]
pub struct Machine {
    /// The folder that holds `sys` and `proc`.
    pub root: PathBuf,
    pub records: PathBuf,
}

impl Machine {
    pub fn this() -> Machine {
        let user = geteuid();
        // File capabilities let a user change a NIC, but not write to /run.
        let records = if user.is_root() { "/run/xgen".into() } else { format!("/tmp/xgen-{user}") };
        Machine { root: "/".into(), records: records.into() }
    }

    /// A machine that lies wholly inside `folder`.
    #[cfg(test)]
    pub fn inside(folder: &std::path::Path) -> Machine {
        Machine { root: folder.into(), records: folder.join("records") }
    }

    /// The interface's folder in /sys. Fails if /sys shows another network namespace.
    pub fn folder_of(&self, link: &LinkId) -> io::Result<PathBuf> {
        let folder = self.root.join("sys/class/net").join(&link.name);
        let holds = |file, value: String| {
            fs::read_to_string(folder.join(file)).is_ok_and(|text| text.trim() == value)
        };
        let mac = link.mac.map(|byte| format!("{byte:02x}")).join(":");
        if holds("ifindex", link.index.to_string()) && holds("address", mac) {
            return Ok(folder);
        }
        Err(io::Error::other(
            "/sys describes another network namespace; enter this one with `ip netns exec`",
        ))
    }

    pub fn path(&self, link: &LinkId, knob: Knob) -> io::Result<PathBuf> {
        let system = self.root.join("sys/devices/system");
        Ok(match knob {
            Knob::DeferHardIrqs => self.folder_of(link)?.join("napi_defer_hard_irqs"),
            Knob::GroFlushTimeout => self.folder_of(link)?.join("gro_flush_timeout"),
            Knob::IrqAffinity { irq } => {
                self.root.join(format!("proc/irq/{irq}/smp_affinity_list"))
            }
            Knob::Governor { cpu } => system.join(format!("cpu/cpu{cpu}/cpufreq/scaling_governor")),
            Knob::HugePages { node } => {
                system.join(format!("node/node{node}/hugepages/hugepages-2048kB/nr_hugepages"))
            }
        })
    }

    pub fn read(&self, link: &LinkId, knob: Knob) -> io::Result<String> {
        Ok(fs::read_to_string(self.path(link, knob)?)?.trim().to_owned())
    }

    pub(super) fn write(&self, link: &LinkId, knob: Knob, value: &str) -> io::Result<()> {
        let mut file =
            OpenOptions::new().write(true).truncate(true).open(self.path(link, knob)?)?;
        file.write_all(format!("{value}\n").as_bytes())
    }
}
