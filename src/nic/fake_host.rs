//! A fake NIC in a fake machine: two nodes of four cores, with the NIC on the second.

use std::fs;
use std::sync::Arc;

use tempfile::TempDir;

use super::ethtool::Controls;
use super::ethtool::fake::FakeNic;
use super::journal::{Knob, Machine};

pub struct FakeHost {
    pub nic: Arc<FakeNic>,
    pub machine: Machine,
    _folder: TempDir,
}

impl FakeHost {
    pub fn new(driver: &str, queues: u32) -> FakeHost {
        let folder = TempDir::new().unwrap();
        let nic = FakeNic::new(driver, queues, |_, _, _| Ok(()));
        let host = FakeHost { nic, machine: Machine::inside(folder.path()), _folder: folder };
        host.put("sys/class/net/fake0/ifindex", "4242");
        host.put("sys/class/net/fake0/address", "02:00:00:00:00:fa");
        host.put("sys/class/net/fake0/device/numa_node", "1");
        host.put("sys/devices/system/cpu/online", "0-7");
        host.put("sys/devices/system/node/node1/cpulist", "4-5,6,7");
        host.put("sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages", "0");
        let mut interrupts = "  CPU0\n 40: 1 PCI-MSI i40e-0000:01:00.0:misc\n".to_owned();
        interrupts += " 60: 1 PCI-MSI i40e-other0-TxRx-0\n";
        for irq in 40..=48 {
            host.put(&format!("sys/class/net/fake0/device/msi_irqs/{irq}"), "msix");
            host.put(&format!("proc/irq/{irq}/smp_affinity_list"), "0-7");
        }
        for n in 0..8 {
            interrupts += &format!(" {}: 1 PCI-MSI i40e-fake0-TxRx-{n}\n", 41 + n);
            host.put(
                &format!("sys/devices/system/cpu/cpu{n}/cpufreq/scaling_governor"),
                "powersave",
            );
        }
        host.put("proc/interrupts", &interrupts);
        host
    }

    pub fn put(&self, path: &str, text: &str) {
        let path = self.machine.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    pub fn read(&self, knob: Knob) -> String {
        self.machine.read(self.nic.link(), knob).unwrap()
    }

    pub fn affinities(&self) -> String {
        Vec::from_iter((40..=48).map(|irq| self.read(Knob::IrqAffinity { irq }))).join(" ")
    }
}
