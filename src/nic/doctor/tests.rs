use std::fs;

use super::*;
use crate::nic::ethtool::{Flow, HashFields, Offload};
use crate::nic::fake_host::FakeHost;
use crate::nic::journal::{Knob, Owner};
use crate::nic::topology::queue_of;

fn journal(host: &FakeHost) -> Journal {
    Journal::open(host.nic.clone(), host.machine.clone(), Owner::Tune).unwrap()
}

fn tuned(host: &FakeHost, role: Role) -> Vec<String> {
    let outcomes = tune(&mut journal(host), &host.machine, role).into_iter();
    outcomes.map(|(command, outcome)| outcome.map(|()| command).unwrap()).collect()
}

fn advice(host: &FakeHost, role: Role) -> Vec<String> {
    let findings = examine(&*host.nic, &host.machine, role).into_iter();
    findings.flat_map(|finding| finding.fixes).map(|fix| fix.command).collect()
}

#[test]
fn a_client_is_tuned_next_to_its_nic_and_restored() {
    let host = FakeHost::new("ixgbe", 2);
    host.nic.state().rss.as_mut().unwrap().table.fill(1);
    let before = host.nic.state().clone();

    tuned(&host, Role::Client);
    let state = host.nic.state().clone();
    assert_eq!((state.channels.now.combined, state.rings.now.receive), (4, 2048));
    assert_eq!(state.ntuple, Some(true));
    assert_eq!(state.hash_fields[&Flow::Udp6], HashFields::ADDRESSES_AND_PORTS);
    assert_eq!(host.affinities(), "0-7 4 5 6 7 4 5 6 7");
    assert_eq!(host.read(Knob::Governor { cpu: 7 }), "performance");
    assert_eq!(host.read(Knob::HugePages { node: 1 }), "64");
    assert_eq!(tuned(&host, Role::Client), [""; 0]);

    assert!(journal(&host).restore().unwrap());
    assert_eq!(*host.nic.state(), before);
    assert_eq!(host.affinities(), ["0-7"; 9].join(" "));
    assert_eq!(host.read(Knob::Governor { cpu: 7 }), "powersave");
    assert_eq!(host.read(Knob::HugePages { node: 1 }), "0");
}

#[test]
fn a_server_takes_interrupts_on_every_core() {
    let host = FakeHost::new("i40e", 8);
    host.nic.state().rss.as_mut().unwrap().table.fill(0);
    assert!(tuned(&host, Role::Server).contains(&"ethtool -X fake0 equal 8".into()));
    assert_eq!(host.nic.rss().unwrap().table[..9], [0, 1, 2, 3, 4, 5, 6, 7, 0]);
    assert_eq!(host.affinities(), "0-7 4 5 6 7 0 1 2 3");
    assert!(!host.nic.ntuple().unwrap());
    assert_eq!(host.read(Knob::HugePages { node: 1 }), "0");
}

#[test]
fn examining_names_the_commands_and_changes_nothing() {
    let host = FakeHost::new("ena", 4);
    host.nic.state().channels.max.combined = 4;
    host.put("proc/77/comm", "irqbalance");
    let before = host.nic.state().clone();
    let advice = advice(&host, Role::Client).join("\n");
    for part in ["-L fake0 combined 2", "udp4 sdfn", "echo 4 > ", "systemctl stop irqbalance"] {
        assert!(advice.contains(part), "{advice}");
    }
    assert_eq!(*host.nic.state(), before);
    assert!(!host.machine.records.exists());
}

#[test]
fn ixgbe_with_many_queues_gets_a_table_over_the_first_sixteen() {
    let host = FakeHost::new("ixgbe", 32);
    host.put("sys/devices/system/cpu/online", "0-31");
    assert!(advice(&host, Role::Server).iter().all(|command| !command.contains("-X")));
    host.nic.state().rss.as_mut().unwrap().table.fill(0);
    assert!(tuned(&host, Role::Server).contains(&"ethtool -X fake0 equal 16".into()));
    assert_eq!(host.nic.rss().unwrap().table.iter().max(), Some(&15));
}

#[test]
fn lro_and_the_mtu_are_faulted_only_where_they_cost_a_client_its_mode() {
    let cases = [
        ("ixgbe", Role::Client, true),
        ("ixgbe", Role::Server, false),
        ("ice", Role::Client, false),
    ];
    for (driver, role, is_faulted) in cases {
        let host = FakeHost::new(driver, 4);
        host.nic.state().mtu = 9000;
        host.nic.set_offload(Offload::Lro, true).unwrap();
        assert_eq!(advice(&host, role).contains(&"ip link set fake0 mtu 1500".into()), is_faulted);
        tuned(&host, role);
        assert_eq!(host.nic.offload(Offload::Lro).unwrap(), !is_faulted);
        journal(&host).restore().unwrap();
        assert!(host.nic.offload(Offload::Lro).unwrap());
    }
}

#[test]
fn moderation_is_reported_and_not_tuned() {
    let host = FakeHost::new("ice", 4);
    tuned(&host, Role::Client);
    let findings = examine(&*host.nic, &host.machine, Role::Client);
    let state = &findings.iter().find(|finding| finding.topic == "moderation").unwrap().state;
    assert!(state.starts_with("adaptive-rx on, rx-usecs 50; this delays"), "{state}");
}

#[test]
fn the_machine_is_left_alone_for_a_virtual_interface_or_a_foreign_sysfs() {
    let (virtual_nic, foreign) = (FakeHost::new("veth", 4), FakeHost::new("i40e", 4));
    fs::remove_dir_all(virtual_nic.machine.root.join("sys/class/net/fake0/device")).unwrap();
    foreign.put("sys/class/net/fake0/ifindex", "2");
    for host in [virtual_nic, foreign] {
        assert!(tuned(&host, Role::Client).iter().all(|command| command.starts_with("ethtool")));
        assert_eq!(host.read(Knob::Governor { cpu: 0 }), "powersave");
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
