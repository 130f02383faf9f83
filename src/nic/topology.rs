//! Where a NIC sits in the machine: its node, its cores and its interrupts.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::ethtool::LinkId;
use super::journal::Machine;
use super::parse_list;

pub struct Topology {
    root: PathBuf,
    /// The folder in /sys of the NIC's bus device. A virtual interface has none.
    pub device: Option<PathBuf>,
    pub node: Option<u32>,
}

impl Topology {
    pub fn read(machine: &Machine, link: &LinkId) -> Topology {
        let device =
            machine.folder_of(link).and_then(|folder| folder.join("device").canonicalize());
        // A virtio device is a child of the PCI device that has the interrupts.
        let device = device.ok().map(|device| {
            let owner = device.ancestors().take(2).find(|folder| folder.join("msi_irqs").exists());
            owner.unwrap_or(&device).to_owned()
        });
        let node = device.as_ref().and_then(|device| {
            fs::read_to_string(device.join("numa_node")).ok()?.trim().parse().ok()
        });
        Topology { root: machine.root.clone(), device, node }
    }

    pub fn online(&self) -> io::Result<Vec<u32>> {
        cpu_list(&self.root.join("sys/devices/system/cpu/online"))
    }

    /// The online cores of the NIC's node, and the others.
    pub fn near_and_far(&self) -> io::Result<[Vec<u32>; 2]> {
        let local = self.node.and_then(|node| {
            cpu_list(&self.root.join(format!("sys/devices/system/node/node{node}/cpulist"))).ok()
        });
        let local = local.unwrap_or_default();
        Ok(self.online()?.into_iter().partition(|cpu| local.contains(cpu)).into())
    }

    /// The number and name of each of the device's message-signalled interrupts that is in use.
    pub fn irqs(&self) -> io::Result<Vec<(u32, String)>> {
        let folder = self.device.as_ref().map(|device| device.join("msi_irqs"));
        let Some(folder) = folder.filter(|folder| folder.exists()) else { return Ok(Vec::new()) };
        let owned: BTreeSet<u32> = fs::read_dir(folder)?
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
            .collect();
        let table = fs::read_to_string(self.root.join("proc/interrupts"))?;
        let irqs = table.lines().filter_map(|line| {
            let irq =
                line.split_once(':')?.0.trim().parse().ok().filter(|irq| owned.contains(irq))?;
            Some((irq, line.split_whitespace().last()?.to_owned()))
        });
        Ok(irqs.collect())
    }
}

/// Reads a list such as `0-3,8`, which is never empty.
fn cpu_list(path: &Path) -> io::Result<Vec<u32>> {
    let cpus: Vec<_> = parse_list(&fs::read_to_string(path)?).map(|cpu| cpu as u32).collect();
    if cpus.is_empty() {
        return Err(io::Error::other(format!("{} lists no CPUs", path.display())));
    }
    Ok(cpus)
}

/// The queue number in an interrupt's name. Each driver has its own naming pattern.
pub fn queue_of(irq_name: &str, interface: &str) -> Option<usize> {
    let name = irq_name.split('@').next()?;
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let endings = ["rx-", "tx-", "_comp", "input.", "output.", "-fp-"];
    let is_queue = stem.strip_suffix('-') == Some(interface)
        || endings.iter().any(|ending| stem.to_lowercase().ends_with(ending));
    name[stem.len()..].parse().ok().filter(|_| is_queue)
}
