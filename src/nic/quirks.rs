//! What particular drivers demand and how they count loss, as read in the sources of Linux 7.3.
//!
//! xgen never refuses a mode because of this table. It tries the mode, and uses the table only to
//! explain a failure, so an outdated entry does no harm.

use std::fs;

use super::ethtool::{Controls, Driver, Limited, Offload};
use super::journal::Machine;

pub struct Quirks {
    /// The largest MTU at which the driver runs XDP itself.
    native_mtu: Option<usize>,
    /// The largest MTU at which it also has zero-copy.
    zero_copy_mtu: Option<usize>,
    /// The driver refuses XDP while one of these is on.
    pub blocking_offloads: &'static [Offload],
    /// XDP needs a second transmit queue for each one in use, so only half the maximum can be
    /// active.
    pub halves_queues: bool,
    /// The first kernel whose zero-copy xgen can use.
    zero_copy_since: (u32, u32),
    /// Causes of a refusal that only this driver has.
    native_refusal: fn(&Device) -> Option<&'static str>,
    zero_copy_refusal: fn(&Device) -> Option<&'static str>,
    pub busy_poll_obstacle: Option<&'static str>,
    /// The counters of `ethtool -S` for packets that the NIC had no room for. No two count the
    /// same packet. Each is a list of names, of which the first that the driver has is used.
    pub overflow_counters: &'static [&'static [&'static str]],
    /// The counters for packets that a cloud delayed or dropped because the instance exceeded a
    /// limit.
    pub allowance_counters: &'static [&'static str],
}

const NONE: Quirks = Quirks {
    native_mtu: None,
    zero_copy_mtu: None,
    blocking_offloads: &[],
    halves_queues: false,
    zero_copy_since: (0, 0),
    native_refusal: |_| None,
    zero_copy_refusal: |_| None,
    busy_poll_obstacle: None,
    overflow_counters: &[],
    allowance_counters: &[],
};

impl Quirks {
    pub fn of(driver: &Driver) -> Quirks {
        match &*driver.name {
            "bnxt_en" => Quirks {
                native_refusal: |_| {
                    Some(
                        "bnxt_en needs combined queues, a spare transmit ring for each, and no \
                         header split; see `dmesg`, `ethtool -l` and `ethtool -g`",
                    )
                },
                zero_copy_refusal: |_| Some("bnxt_en has no zero-copy mode; use another NIC"),
                ..NONE
            },
            "ena" => Quirks {
                native_mtu: Some(3498),
                halves_queues: !is_amazons_since(driver, 17),
                zero_copy_refusal: match is_amazons_since(driver, 13) {
                    true => |_| None,
                    false => |_| Some("only Amazon's own ena has it; install its 2.13 or later"),
                },
                allowance_counters: &[
                    "bw_in_allowance_exceeded",
                    "bw_out_allowance_exceeded",
                    "pps_allowance_exceeded",
                    "conntrack_allowance_exceeded",
                ],
                ..NONE
            },
            "gve" => Quirks {
                native_mtu: Some(2032),
                blocking_offloads: &Offload::ALL,
                halves_queues: true,
                native_refusal: |_| {
                    Some(
                        "gve needs the GQI-QPL or DQO-RDA queue format (see `dmesg`), equal \
                         numbers of receive and transmit queues, and no header split",
                    )
                },
                zero_copy_refusal: |_| {
                    Some(
                        "gve needs a frame to hold the device's largest MTU (`maxmtu` in `ip -d \
                         link`), whichever is set, and a frame holds 3,826 bytes",
                    )
                },
                overflow_counters: &[&["rx_no_buffers_posted"]],
                ..NONE
            },
            "i40e" => Quirks {
                busy_poll_obstacle: Some(
                    "while it is busy-polled, i40e does not ask the NIC to report a lone reply, \
                     which then waits for others",
                ),
                // Newer drivers have the first names, and use `rx_dropped` for other causes.
                overflow_counters: &[
                    &["rx_missed_errors", "rx_dropped"],
                    &["port.rx_discards", "port.rx_dropped"],
                ],
                ..NONE
            },
            "ice" => Quirks { overflow_counters: &[&["rx_dropped"], &["rx_dropped.nic"]], ..NONE },
            "igb" => Quirks { native_mtu: Some(3046), zero_copy_since: (6, 14), ..NONE },
            "igc" => Quirks { native_mtu: Some(1500), ..NONE },
            "ixgbe" => Quirks {
                native_mtu: Some(3050),
                blocking_offloads: &[Offload::Lro],
                native_refusal: |_| {
                    Some("ixgbe refuses XDP with SR-IOV or DCB on, or with over 128 CPUs")
                },
                overflow_counters: &[&["rx_no_dma_resources"], &["rx_missed_errors"]],
                ..NONE
            },
            "mlx5_core" => Quirks {
                zero_copy_mtu: Some(3818),
                blocking_offloads: &Offload::ALL,
                // Older kernels have zero-copy only on extra queues with different numbers.
                zero_copy_since: (6, 1),
                // `rx_xsk_buff_alloc_err` counts attempts to refill a ring, not packets.
                overflow_counters: &[&["rx_out_of_buffer"], &["rx_discards_phy"]],
                ..NONE
            },
            "virtio_net" => Quirks {
                zero_copy_since: (6, 13),
                native_refusal: |device| {
                    const CTRL_GUEST_OFFLOADS: usize = 2;
                    const GUEST_OFFLOADS: [usize; 7] = [1, 7, 8, 9, 10, 54, 55];
                    let has = |bit| device.virtio_feature(bit) == Some(true);
                    (GUEST_OFFLOADS.into_iter().any(has) && !has(CTRL_GUEST_OFFLOADS)).then_some(
                        "the host keeps receive offloads on; give the device \
                         `ctrl_guest_offloads=on`, or switch its `guest_*` options off",
                    )
                },
                zero_copy_refusal: |device| {
                    const ACCESS_PLATFORM: usize = 33;
                    (device.virtio_feature(ACCESS_PLATFORM) == Some(false)).then_some(
                        "the device bypasses the kernel's DMA mapping; on the host, give it \
                         `iommu_platform=on,disable-legacy=on`",
                    )
                },
                ..NONE
            },
            _ => NONE,
        }
    }

    /// The largest MTU at which the driver has its best mode.
    pub fn max_mtu(&self) -> Option<usize> {
        self.zero_copy_mtu.or(self.native_mtu)
    }
}

/// The first two numbers of a version such as `5.15.0-91-generic` or `2.13.0g`.
fn major_and_minor(version: &str) -> Option<(u32, u32)> {
    let mut numbers = version.split(|c: char| !c.is_ascii_digit()).map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

/// Amazon's own ena driver has versions 2.x, while the in-tree one reports the kernel's version.
fn is_amazons_since(driver: &Driver, minor: u32) -> bool {
    matches!(major_and_minor(&driver.version), Some((2, found)) if found >= minor)
}

/// Explains why a NIC has refused an XDP mode.
pub struct Device<'a> {
    pub nic: &'a dyn Controls,
    pub machine: &'a Machine,
}

impl Device<'_> {
    /// Every setting that stands in the way, or else what the driver is known to refuse.
    pub fn native_obstacle(&self) -> Option<String> {
        let quirks = Quirks::of(&self.nic.driver().ok()?);
        let name = &self.nic.link().name;
        let mut causes = Vec::from_iter(self.mtu_above(quirks.native_mtu));
        for &offload in quirks.blocking_offloads {
            if self.nic.offload(offload).is_ok_and(|on| on) {
                let feature = offload.name();
                causes.push(format!("{feature} is on; run `ethtool -K {name} {feature} off`"));
            }
        }
        if let (true, Ok(Limited { now, max })) = (quirks.halves_queues, self.nic.channels()) {
            let (used, limit) = (now.transmit_queues(), max.transmit.max(max.combined) / 2);
            if used > limit {
                causes.push(format!(
                    "it has {used} queues, and XDP allows {limit}; run `xgen tune --iface {name}`"
                ));
            }
        }
        match causes.is_empty() {
            true => (quirks.native_refusal)(self).map(String::from),
            false => Some(causes.join("; also, ")),
        }
    }

    pub fn zero_copy_obstacle(&self) -> Option<String> {
        let driver = self.nic.driver().ok()?;
        let quirks = Quirks::of(&driver);
        let (major, minor) = quirks.zero_copy_since;
        if self.kernel().is_some_and(|version| version < (major, minor)) {
            return Some(format!(
                "{} needs Linux {major}.{minor} for it; use a newer kernel",
                driver.name
            ));
        }
        self.mtu_above(quirks.zero_copy_mtu)
            .or_else(|| (quirks.zero_copy_refusal)(self).map(String::from))
    }

    fn mtu_above(&self, limit: Option<usize>) -> Option<String> {
        let (limit, mtu, name) = (limit?, self.nic.mtu().ok()?, &self.nic.link().name);
        (mtu > limit).then(|| {
            format!("its MTU of {mtu} is above {limit}; run `ip link set {name} mtu 1500`")
        })
    }

    fn kernel(&self) -> Option<(u32, u32)> {
        let release = fs::read_to_string(self.machine.root.join("proc/sys/kernel/osrelease"));
        major_and_minor(&release.ok()?)
    }

    /// The file has a `0` or a `1` for each feature.
    fn virtio_feature(&self, bit: usize) -> Option<bool> {
        let folder = self.machine.folder_of(self.nic.link()).ok()?;
        Some(*fs::read(folder.join("device/features")).ok()?.get(bit)? == b'1')
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::fake_host::FakeHost;

    fn obstacles(host: &FakeHost) -> [String; 2] {
        let device = Device { nic: &*host.nic, machine: &host.machine };
        [device.native_obstacle(), device.zero_copy_obstacle()].map(Option::unwrap_or_default)
    }

    #[test]
    fn mlx5_is_held_back_by_lro_a_jumbo_mtu_or_an_old_kernel() {
        let host = FakeHost::new("mlx5_core", 4);
        host.put("proc/sys/kernel/osrelease", "6.1.0");
        assert_eq!(obstacles(&host), ["", ""]);
        host.nic.state().mtu = 9000;
        host.nic.set_offload(Offload::Lro, true).unwrap();
        let [native, zero_copy] = obstacles(&host);
        assert_eq!(native, "rx-lro is on; run `ethtool -K fake0 rx-lro off`");
        assert!(zero_copy.contains("9000 is above 3818"), "{zero_copy}");
        host.put("proc/sys/kernel/osrelease", "5.15.0-91-generic");
        assert!(obstacles(&host)[1].contains("Linux 6.1"));
    }

    #[test]
    fn both_of_enas_defaults_are_named_at_once() {
        let host = FakeHost::new("ena", 64);
        host.nic.state().mtu = 9001;
        let [native, _] = obstacles(&host);
        assert!(native.contains("above 3498") && native.contains("allows 32"), "{native}");
        host.nic.state().mtu = 3498;
        host.nic.state().channels.now.combined = 32;
        let [native, zero_copy] = obstacles(&host);
        assert!(native.is_empty() && zero_copy.contains("Amazon's"), "{native}");
        host.nic.state().version = "2.17.0g";
        host.nic.state().channels.now.combined = 64;
        assert_eq!(obstacles(&host), ["", ""]);
    }

    #[test]
    fn virtio_is_judged_by_the_features_that_the_host_offers() {
        let host = FakeHost::new("virtio_net", 2);
        assert_eq!(obstacles(&host), ["", ""], "the features are unknown");
        let with = |bits: &[usize]| {
            let digits = (0..64).map(|bit| if bits.contains(&bit) { '1' } else { '0' });
            host.put("sys/class/net/fake0/device/features", &String::from_iter(digits));
            obstacles(&host)
        };
        assert_eq!(with(&[1, 2, 7, 33]), ["", ""]);
        let [native, zero_copy] = with(&[1, 7]);
        assert!(native.contains("ctrl_guest_offloads") && zero_copy.contains("iommu_platform"));
    }

    #[test]
    fn an_unknown_driver_has_no_known_obstacle() {
        let host = FakeHost::new("veth", 64);
        host.nic.state().mtu = 9000;
        assert_eq!(obstacles(&host), ["", ""]);
    }
}
