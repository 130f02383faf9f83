//! `xgen doctor` and `xgen tune` on a veth, with the machine's own settings made read-only.

use std::process::Output;

use crate::lab::{IFACE, Lab};

/// Runs in a mount namespace of its own.
const CONFINED: &str = r#"
for tree in /sys/devices/system /proc/irq /proc/sys; do mount --bind -o ro $tree $tree; done
exec "$@""#;

#[track_caller]
fn xgen(lab: &Lab, line: &str, expected: i32) -> String {
    let mut command = lab.client.command();
    command.args(["unshare", "--mount", "sh", "-ec", CONFINED, "sh", env!("CARGO_BIN_EXE_xgen")]);
    let Output { status, stdout, stderr } = command.args(line.split(' ')).output().unwrap();
    let text = String::from_utf8([stdout, stderr].concat()).unwrap();
    assert_eq!(status.code(), Some(expected), "{text}");
    text
}

#[test]
fn tune_applies_what_doctor_finds_until_it_is_restored() {
    // More queues than cores, so that there is always something to fix.
    let cores = nix::unistd::sysconf(nix::unistd::SysconfVar::_NPROCESSORS_ONLN).unwrap().unwrap();
    let Some(lab) = Lab::with_queues(cores as usize + 1) else { return };
    let channels = || lab.client.run(&format!("ethtool -l {IFACE}"));
    let (before, fix) = (channels(), format!("ethtool -L {IFACE} rx {cores} tx {cores}\n"));

    let report = xgen(&lab, &format!("doctor --iface {IFACE}"), 0);
    for part in ["veth", "generic", "the interface is virtual", "gro_flush_timeout 0", &fix] {
        assert!(report.contains(part), "{report}");
    }
    assert_eq!(xgen(&lab, &format!("tune --iface {IFACE} --dry-run"), 0), fix);
    assert_eq!(channels(), before);

    assert_eq!(xgen(&lab, &format!("tune --iface {IFACE}"), 0), fix);
    let tuned = channels();
    assert_ne!(tuned, before);
    assert!(!xgen(&lab, &format!("doctor --iface {IFACE}"), 0).contains("fix:"));

    let restore = format!("tune --iface {IFACE} --restore");
    assert!(xgen(&lab, &restore, 0).contains("restored"));
    assert_eq!(channels(), before);
    assert!(xgen(&lab, &restore, 0).contains("nothing to restore"));

    lab.client.run(&fix);
    assert_eq!(channels(), tuned);
}

#[test]
fn an_unknown_interface_is_bad_usage() {
    let Some(lab) = Lab::new() else { return };
    for command in ["doctor", "tune"] {
        assert!(xgen(&lab, &format!("{command} --iface absent0"), 2).contains(IFACE));
    }
}
