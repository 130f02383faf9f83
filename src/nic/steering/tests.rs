use std::fs;

use super::*;
use crate::nic::ethtool::Moderation;
use crate::nic::fake_host::Bench;

fn tuner(bench: &Bench) -> Tuner {
    Tuner::new(bench.nic.clone(), bench.machine.clone())
}

fn is_unmoderated(bench: &Bench) -> bool {
    bench.nic.state().coalescing.iter().all(|queue| queue.receive == Moderation::OFF)
}

#[test]
fn interrupts_are_deferred_until_they_are_resumed_or_the_run_ends() {
    let bench = Bench::new("ice", 2);
    bench.put("sys/class/net/fake0/napi_defer_hard_irqs", "0");
    bench.put("sys/class/net/fake0/gro_flush_timeout", "0");
    let read = || [Knob::DeferHardIrqs, Knob::GroFlushTimeout].map(|knob| bench.read(knob));
    let mut tuner = tuner(&bench);
    tuner.defer_interrupts().unwrap();
    tuner.disable_moderation().unwrap();
    assert_eq!(read(), ["2", "200000"]);
    tuner.resume_interrupts();
    assert_eq!(read(), ["0", "0"]);
    assert!(is_unmoderated(&bench), "a later change stays");
    tuner.defer_interrupts().unwrap();
    drop(tuner);
    assert_eq!(read(), ["0", "0"]);
}

#[test]
fn moderation_is_off_for_the_run_only_on_every_driver() {
    for driver in ["ice", "i40e", "ixgbe", "mlx5_core", "bnxt_en", "ena"] {
        let bench = Bench::new(driver, 4);
        let before = bench.nic.state().clone();
        assert!(!is_unmoderated(&bench), "{driver}");
        let mut tuner = tuner(&bench);
        tuner.start_rules(RuleForm::LocalPort).unwrap();
        tuner.disable_moderation().unwrap();
        tuner.remove_rules();
        assert!(is_unmoderated(&bench), "{driver}");
        drop(tuner);
        assert_eq!(*bench.nic.state(), before, "{driver}");
    }
    tuner(&Bench::new("veth", 4)).disable_moderation().unwrap();
}

#[test]
fn a_queue_keeps_moderation_of_its_own() {
    for (receive, transmit) in [(8, 50), (50, 8)] {
        let bench = Bench::new("ice", 4);
        let moderation = |usecs| Moderation { adaptive: usecs == 50, usecs };
        bench.nic.state().coalescing[2].receive = moderation(receive);
        bench.nic.state().coalescing[2].transmit = moderation(transmit);
        let before = bench.nic.state().clone();
        let mut tuner = tuner(&bench);
        tuner.disable_moderation().unwrap();
        assert!(is_unmoderated(&bench));
        drop(tuner);
        assert_eq!(*bench.nic.state(), before);
    }
}

#[test]
fn interrupts_leave_the_workers_cores_for_the_nearest_spare_ones() {
    let bench = Bench::new("i40e", 8);
    for (irq, cpu) in (41..=48).zip([4, 5, 6, 7, 0, 1, 2, 3]) {
        bench.put(&format!("proc/irq/{irq}/smp_affinity_list"), &cpu.to_string());
    }
    let before = bench.affinities();
    let during = |workers: &[usize]| {
        let mut tuner = tuner(&bench);
        tuner.move_interrupts_off(workers).unwrap();
        bench.affinities()
    };
    assert_eq!(during(&[4, 5]), "6 7 6 6 7 0 1 2 3");
    assert_eq!(during(&[4, 5, 6, 7]), "0 1 2 3 0 0 1 2 3");
    assert_eq!(during(&[0, 1, 2, 3, 4, 5, 6, 7]), before);
    fs::remove_dir_all(bench.machine.root.join("sys/class/net/fake0/device")).unwrap();
    assert_eq!(during(&[4, 5]), before, "the interface is virtual");
}

#[test]
fn offloads_that_generic_mode_switches_off_come_back() {
    let bench = Bench::new("bnxt_en", 4);
    bench.nic.set_offload(Offload::HardwareGro, true).unwrap();
    let before = bench.nic.state().clone();
    let mut tuner = tuner(&bench);
    tuner.record_offloads().unwrap();
    assert_eq!(*bench.nic.state(), before);
    bench.nic.set_offload(Offload::HardwareGro, false).unwrap();
    drop(tuner);
    assert_eq!(*bench.nic.state(), before);
}
