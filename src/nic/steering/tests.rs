use std::fs;

use super::*;
use crate::nic::ethtool::Moderation;
use crate::nic::fake_host::FakeHost;

fn tuner(host: &FakeHost) -> Tuner {
    Tuner::new(host.nic.clone(), host.machine.clone())
}

fn is_unmoderated(host: &FakeHost) -> bool {
    host.nic.state().coalescing.iter().all(|queue| queue.receive == Moderation::OFF)
}

#[test]
fn interrupts_are_deferred_until_they_are_resumed_or_the_run_ends() {
    let host = FakeHost::new("ice", 2);
    host.put("sys/class/net/fake0/napi_defer_hard_irqs", "0");
    host.put("sys/class/net/fake0/gro_flush_timeout", "0");
    let read = || [Knob::DeferHardIrqs, Knob::GroFlushTimeout].map(|knob| host.read(knob));
    let mut tuner = tuner(&host);
    tuner.defer_interrupts().unwrap();
    tuner.disable_moderation().unwrap();
    assert_eq!(read(), ["2", "200000"]);
    tuner.resume_interrupts();
    assert_eq!(read(), ["0", "0"]);
    assert!(is_unmoderated(&host), "a later change stays");
    tuner.defer_interrupts().unwrap();
    drop(tuner);
    assert_eq!(read(), ["0", "0"]);
}

#[test]
fn moderation_is_off_for_the_run_only_on_every_driver() {
    for driver in ["ice", "i40e", "ixgbe", "mlx5_core", "bnxt_en", "ena"] {
        let host = FakeHost::new(driver, 4);
        let before = host.nic.state().clone();
        assert!(!is_unmoderated(&host), "{driver}");
        let mut tuner = tuner(&host);
        tuner.start_rules(RuleForm::LocalPort).unwrap();
        tuner.disable_moderation().unwrap();
        tuner.remove_rules();
        assert!(is_unmoderated(&host), "{driver}");
        drop(tuner);
        assert_eq!(*host.nic.state(), before, "{driver}");
    }
    tuner(&FakeHost::new("veth", 4)).disable_moderation().unwrap();
}

#[test]
fn a_queue_keeps_moderation_of_its_own() {
    for (receive, transmit) in [(8, 50), (50, 8)] {
        let host = FakeHost::new("ice", 4);
        let moderation = |usecs| Moderation { adaptive: usecs == 50, usecs };
        host.nic.state().coalescing[2].receive = moderation(receive);
        host.nic.state().coalescing[2].transmit = moderation(transmit);
        let before = host.nic.state().clone();
        let mut tuner = tuner(&host);
        tuner.disable_moderation().unwrap();
        assert!(is_unmoderated(&host));
        drop(tuner);
        assert_eq!(*host.nic.state(), before);
    }
}

#[test]
fn interrupts_leave_the_workers_cores_for_the_nearest_spare_ones() {
    let host = FakeHost::new("i40e", 8);
    for (irq, cpu) in (41..=48).zip([4, 5, 6, 7, 0, 1, 2, 3]) {
        host.put(&format!("proc/irq/{irq}/smp_affinity_list"), &cpu.to_string());
    }
    let before = host.affinities();
    let during = |workers: &[usize]| {
        let mut tuner = tuner(&host);
        tuner.move_interrupts_off(workers).unwrap();
        host.affinities()
    };
    assert_eq!(during(&[4, 5]), "6 7 6 6 7 0 1 2 3");
    assert_eq!(during(&[4, 5, 6, 7]), "0 1 2 3 0 0 1 2 3");
    assert_eq!(during(&[0, 1, 2, 3, 4, 5, 6, 7]), before);
    fs::remove_dir_all(host.machine.root.join("sys/class/net/fake0/device")).unwrap();
    assert_eq!(during(&[4, 5]), before, "the interface is virtual");
}

#[test]
fn offloads_that_generic_mode_switches_off_come_back() {
    let host = FakeHost::new("bnxt_en", 4);
    host.nic.set_offload(Offload::HardwareGro, true).unwrap();
    let before = host.nic.state().clone();
    let mut tuner = tuner(&host);
    tuner.record_offloads().unwrap();
    assert_eq!(*host.nic.state(), before);
    host.nic.set_offload(Offload::HardwareGro, false).unwrap();
    drop(tuner);
    assert_eq!(*host.nic.state(), before);
}
