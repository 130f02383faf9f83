use std::fs;

use super::*;
use crate::nic::ethtool::{Flow, HashFields, Offload};
use crate::nic::fake_host::Bench;
use crate::nic::journal::{Knob, Owner};
use crate::nic::topology::queue_of;

fn journal(bench: &Bench) -> Journal {
    Journal::open(bench.nic.clone(), bench.machine.clone(), Owner::Tune).unwrap()
}

fn tuned(bench: &Bench, role: Role) -> Vec<String> {
    let outcomes = tune(&mut journal(bench), &bench.machine, role).into_iter();
    outcomes.map(|(command, outcome)| outcome.map(|()| command).unwrap()).collect()
}

fn advice(bench: &Bench, role: Role) -> Vec<String> {
    let findings = examine(&*bench.nic, &bench.machine, role).into_iter();
    findings.flat_map(|finding| finding.fixes).map(|fix| fix.command).collect()
}

#[test]
fn a_client_is_tuned_next_to_its_nic_and_restored() {
    let bench = Bench::new("ixgbe", 2);
    bench.nic.state().rss.as_mut().unwrap().table.fill(1);
    let before = bench.nic.state().clone();

    tuned(&bench, Role::Client);
    let state = bench.nic.state().clone();
    assert_eq!((state.channels.now.combined, state.rings.now.receive), (4, 2048));
    assert_eq!(state.ntuple, Some(true));
    assert_eq!(state.hash_fields[&Flow::Udp6], HashFields::ADDRESSES_AND_PORTS);
    assert_eq!(bench.affinities(), "0-7 4 5 6 7 4 5 6 7");
    assert_eq!(bench.read(Knob::Governor { cpu: 7 }), "performance");
    assert_eq!(bench.read(Knob::HugePages { node: 1 }), "64");
    assert_eq!(tuned(&bench, Role::Client), [""; 0]);

    assert!(journal(&bench).restore().unwrap());
    assert_eq!(*bench.nic.state(), before);
    assert_eq!(bench.affinities(), ["0-7"; 9].join(" "));
    assert_eq!(bench.read(Knob::Governor { cpu: 7 }), "powersave");
    assert_eq!(bench.read(Knob::HugePages { node: 1 }), "0");
}

#[test]
fn a_server_takes_interrupts_on_every_core() {
    let bench = Bench::new("i40e", 8);
    bench.nic.state().rss.as_mut().unwrap().table.fill(0);
    assert!(tuned(&bench, Role::Server).contains(&"ethtool -X fake0 equal 8".into()));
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
    let advice = advice(&bench, Role::Client).join("\n");
    for part in ["-L fake0 combined 2", "udp4 sdfn", "echo 4 > ", "systemctl stop irqbalance"] {
        assert!(advice.contains(part), "{advice}");
    }
    assert_eq!(*bench.nic.state(), before);
    assert!(!bench.machine.records.exists());
}

#[test]
fn ixgbe_with_many_queues_gets_a_table_over_the_first_sixteen() {
    let bench = Bench::new("ixgbe", 32);
    bench.put("sys/devices/system/cpu/online", "0-31");
    assert!(advice(&bench, Role::Server).iter().all(|command| !command.contains("-X")));
    bench.nic.state().rss.as_mut().unwrap().table.fill(0);
    assert!(tuned(&bench, Role::Server).contains(&"ethtool -X fake0 equal 16".into()));
    assert_eq!(bench.nic.rss().unwrap().table.iter().max(), Some(&15));
}

#[test]
fn lro_and_the_mtu_are_faulted_only_where_they_cost_a_client_its_mode() {
    let cases = [
        ("ixgbe", Role::Client, true),
        ("ixgbe", Role::Server, false),
        ("ice", Role::Client, false),
    ];
    for (driver, role, is_faulted) in cases {
        let bench = Bench::new(driver, 4);
        bench.nic.state().mtu = 9000;
        bench.nic.set_offload(Offload::Lro, true).unwrap();
        assert_eq!(advice(&bench, role).contains(&"ip link set fake0 mtu 1500".into()), is_faulted);
        tuned(&bench, role);
        assert_eq!(bench.nic.offload(Offload::Lro).unwrap(), !is_faulted);
        journal(&bench).restore().unwrap();
        assert!(bench.nic.offload(Offload::Lro).unwrap());
    }
}

#[test]
fn moderation_is_reported_and_not_tuned() {
    let bench = Bench::new("ice", 4);
    tuned(&bench, Role::Client);
    let findings = examine(&*bench.nic, &bench.machine, Role::Client);
    let state = &findings.iter().find(|finding| finding.topic == "moderation").unwrap().state;
    assert!(state.starts_with("adaptive-rx on, rx-usecs 50; this delays"), "{state}");
}

#[test]
fn the_machine_is_left_alone_for_a_virtual_interface_or_a_foreign_sysfs() {
    let (virtual_nic, foreign) = (Bench::new("veth", 4), Bench::new("i40e", 4));
    fs::remove_dir_all(virtual_nic.machine.root.join("sys/class/net/fake0/device")).unwrap();
    foreign.put("sys/class/net/fake0/ifindex", "2");
    for bench in [virtual_nic, foreign] {
        assert!(tuned(&bench, Role::Client).iter().all(|command| command.starts_with("ethtool")));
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
