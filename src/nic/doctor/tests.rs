//! On a fake NIC in a fake machine: two nodes of four cores, with the NIC on the second.

use std::fs;
use std::sync::Arc;

use tempfile::TempDir;

use super::topology::queue_of;
use super::*;
use crate::nic::ethtool::fake::FakeNic;
use crate::nic::ethtool::{Flow, HashFields};
use crate::nic::journal::{Knob, Owner};

struct Bench {
    nic: Arc<FakeNic>,
    machine: Machine,
    _folder: TempDir,
}

impl Bench {
    fn new(driver: &str, queues: u32) -> Bench {
        let folder = TempDir::new().unwrap();
        let nic = FakeNic::new(driver, queues, |_, _, _| Ok(()));
        let bench = Bench { nic, machine: Machine::inside(folder.path()), _folder: folder };
        bench.put("sys/class/net/fake0/ifindex", "4242");
        bench.put("sys/class/net/fake0/address", "02:00:00:00:00:fa");
        bench.put("sys/class/net/fake0/device/numa_node", "1");
        bench.put("sys/devices/system/cpu/online", "0-7");
        bench.put("sys/devices/system/node/node1/cpulist", "4-5,6,7");
        bench.put("sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages", "0");
        let mut interrupts = "  CPU0\n 40: 1 PCI-MSI i40e-0000:01:00.0:misc\n".to_owned();
        interrupts += " 60: 1 PCI-MSI i40e-other0-TxRx-0\n";
        for irq in 40..=48 {
            bench.put(&format!("sys/class/net/fake0/device/msi_irqs/{irq}"), "msix");
            bench.put(&format!("proc/irq/{irq}/smp_affinity_list"), "0-7");
        }
        for n in 0..8 {
            interrupts += &format!(" {}: 1 PCI-MSI i40e-fake0-TxRx-{n}\n", 41 + n);
            bench.put(
                &format!("sys/devices/system/cpu/cpu{n}/cpufreq/scaling_governor"),
                "powersave",
            );
        }
        bench.put("proc/interrupts", &interrupts);
        bench
    }

    fn put(&self, path: &str, text: &str) {
        let path = self.machine.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    fn read(&self, knob: Knob) -> String {
        self.machine.read(self.nic.link(), knob).unwrap()
    }

    fn affinities(&self) -> String {
        Vec::from_iter((40..=48).map(|irq| self.read(Knob::IrqAffinity { irq }))).join(" ")
    }

    fn journal(&self) -> Journal {
        Journal::open(self.nic.clone(), self.machine.clone(), Owner::Tune).unwrap()
    }

    fn tune(&self, role: Role) -> Vec<String> {
        let outcomes = tune(&mut self.journal(), &self.machine, role).into_iter();
        outcomes.map(|(command, outcome)| outcome.map(|()| command).unwrap()).collect()
    }

    fn advice(&self, role: Role) -> Vec<String> {
        let findings = examine(&*self.nic, &self.machine, role).into_iter();
        findings.flat_map(|finding| finding.fixes).map(|fix| fix.command).collect()
    }
}

#[test]
fn a_client_is_tuned_next_to_its_nic_and_restored() {
    let bench = Bench::new("ixgbe", 2);
    bench.nic.state().rss.as_mut().unwrap().table.fill(1);
    let before = bench.nic.state().clone();

    bench.tune(Role::Client);
    let state = bench.nic.state().clone();
    assert_eq!((state.channels.now.combined, state.rings.now.receive), (4, 2048));
    assert_eq!(state.ntuple, Some(true));
    assert_eq!(state.hash_fields[&Flow::Udp6], HashFields::ADDRESSES_AND_PORTS);
    assert_eq!(bench.affinities(), "0-7 4 5 6 7 4 5 6 7");
    assert_eq!(bench.read(Knob::Governor { cpu: 7 }), "performance");
    assert_eq!(bench.read(Knob::HugePages { node: 1 }), "64");
    assert_eq!(bench.tune(Role::Client), [""; 0]);

    assert!(bench.journal().restore().unwrap());
    assert_eq!(*bench.nic.state(), before);
    assert_eq!(bench.affinities(), ["0-7"; 9].join(" "));
    assert_eq!(bench.read(Knob::Governor { cpu: 7 }), "powersave");
    assert_eq!(bench.read(Knob::HugePages { node: 1 }), "0");
}

#[test]
fn a_server_takes_interrupts_on_every_core() {
    let bench = Bench::new("i40e", 8);
    bench.nic.state().rss.as_mut().unwrap().table.fill(0);
    assert!(bench.tune(Role::Server).contains(&"ethtool -X fake0 equal 8".into()));
    assert_eq!(bench.nic.rss().unwrap().table[..9], [0, 1, 2, 3, 4, 5, 6, 7, 0]);
    assert_eq!(bench.affinities(), "0-7 4 5 6 7 0 1 2 3");
    assert!(!bench.nic.ntuple().unwrap());
    assert_eq!(bench.read(Knob::HugePages { node: 1 }), "0");
}

#[test]
fn examining_names_the_commands_and_changes_nothing() {
    let bench = Bench::new("ena", 4);
    bench.nic.state().channels.max.combined = 4;
    bench.put("proc/77/comm", "irqbalance");
    let before = bench.nic.state().clone();
    let advice = bench.advice(Role::Client).join("\n");
    for part in ["-L fake0 combined 2", "udp4 sdfn", "echo 4 > ", "systemctl stop irqbalance"] {
        assert!(advice.contains(part), "{advice}");
    }
    assert_eq!(*bench.nic.state(), before);
    assert!(!bench.machine.records.exists());
}

#[test]
fn the_machine_is_left_alone_for_a_virtual_interface_or_a_foreign_sysfs() {
    let (virtual_nic, foreign) = (Bench::new("veth", 4), Bench::new("i40e", 4));
    fs::remove_dir_all(virtual_nic.machine.root.join("sys/class/net/fake0/device")).unwrap();
    foreign.put("sys/class/net/fake0/ifindex", "2");
    for bench in [virtual_nic, foreign] {
        assert!(bench.tune(Role::Client).iter().all(|command| command.starts_with("ethtool")));
        assert_eq!(bench.read(Knob::Governor { cpu: 0 }), "powersave");
    }
}

#[test]
fn interrupts_are_matched_to_queues_as_each_driver_names_them() {
    let queues =
        ["ice-eth1-TxRx-3", "mlx5_comp3@pci:0000:01:00.0", "eth1-Tx-Rx-3", "virtio0-input.3"];
    for name in queues {
        assert_eq!(queue_of(name, "eth1"), Some(3), "{name}");
    }
    for name in ["eth1", "mlx5_async0@pci:0000:01:00.0", "virtio0-config", "ena-mgmnt@pci:0"] {
        assert_eq!(queue_of(name, "eth1"), None, "{name}");
    }
}

#[test]
fn an_odd_name_stays_one_word() {
    assert_eq!(shell_word("a;b'c"), r"'a;b'\''c'");
}
