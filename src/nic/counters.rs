//! Packet loss that appears only in a driver's own counters (`ethtool -S`).

use super::ethtool::Controls;
use super::quirks::Quirks;

/// Counters by name.
pub type Counts = Vec<(&'static str, u64)>;

/// The counters that mean loss on this machine's side.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LossCounters {
    pub overflows: Counts,
    pub allowances: Counts,
}

impl LossCounters {
    /// A counter that cannot be read is left out.
    pub fn read(nic: &dyn Controls) -> Self {
        let quirks = Quirks::of(&nic.driver().unwrap_or_default());
        if quirks.overflow_counters.is_empty() && quirks.allowance_counters.is_empty() {
            return Self::default();
        }
        let all = nic.counters().unwrap_or_default();
        // gve has one for each queue, as `name[queue]`.
        let total = |&name: &&'static str| {
            let parts = all.iter().filter(|(label, _)| label.split('[').next() == Some(name));
            Some((name, parts.map(|(_, count)| *count).reduce(u64::saturating_add)?))
        };
        let overflows = quirks.overflow_counters.iter();
        Self {
            overflows: overflows.filter_map(|names| names.iter().find_map(total)).collect(),
            allowances: quirks.allowance_counters.iter().filter_map(total).collect(),
        }
    }

    /// The counters that have risen since `before`, and by how much.
    pub fn since(&self, before: &Self) -> Self {
        Self {
            overflows: rises(&self.overflows, &before.overflows),
            allowances: rises(&self.allowances, &before.allowances),
        }
    }
}

fn rises(now: &Counts, before: &Counts) -> Counts {
    let rise = |&(name, count): &(&'static str, u64)| {
        let (_, earlier) = before.iter().find(|(other, _)| *other == name)?;
        // A counter that fell was reset, so all that it now holds is new.
        Some((name, count.checked_sub(*earlier).unwrap_or(count)))
    };
    now.iter().filter_map(rise).filter(|&(_, rise)| rise > 0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::drivers::fake;

    /// Each counter is given with its values before and after.
    fn loss(driver: &str, counters: &[(&str, u64, u64)]) -> LossCounters {
        let nic = fake(driver, 2);
        nic.state().counters = counters.iter().map(|it| (it.0.into(), it.1)).collect();
        let before = LossCounters::read(&*nic);
        nic.state().counters = counters.iter().map(|it| (it.0.into(), it.2)).collect();
        LossCounters::read(&*nic).since(&before)
    }

    #[test]
    fn each_drivers_overflow_is_found() {
        for (driver, name) in [
            ("ixgbe", "rx_no_dma_resources"),
            ("ice", "rx_dropped"),
            ("i40e", "rx_dropped"),
            ("mlx5_core", "rx_out_of_buffer"),
        ] {
            assert_eq!(loss(driver, &[("rx_packets", 0, 99), (name, 5, 8)]).overflows, [(name, 3)]);
        }
        let queues = [("rx_no_buffers_posted[0]", 1, 2), ("rx_no_buffers_posted[1]", 0, 4)];
        assert_eq!(loss("gve", &queues).overflows, [("rx_no_buffers_posted", 5)]);
        let limited = loss("ena", &[("pps_allowance_exceeded", 1, 3)]);
        assert_eq!(limited.allowances, [("pps_allowance_exceeded", 2)]);
    }

    #[test]
    fn harmless_counters_are_ignored() {
        let none = LossCounters::default();
        for driver in ["veth", "igb", "virtio_net", "ixgbe", "gve"] {
            assert_eq!(loss(driver, &[("rx_dropped", 0, 9)]), none, "{driver}");
        }
        assert_eq!(loss("i40e", &[("rx_dropped", 0, 9), ("rx_missed_errors", 4, 4)]), none);
        assert_eq!(loss("mlx5_core", &[("rx_xsk_buff_alloc_err", 0, 9)]), none);
        assert_eq!(loss("ena", &[("linklocal_allowance_exceeded", 0, 9)]), none);
    }

    #[test]
    fn a_counter_that_was_reset_or_unreadable_invents_no_loss() {
        assert_eq!(loss("ice", &[("rx_dropped", 70, 0)]).overflows, []);
        assert_eq!(loss("ice", &[("rx_dropped", 70, 2)]).overflows, [("rx_dropped", 2)]);
        let later = LossCounters { overflows: vec![("rx_dropped", 70)], allowances: Vec::new() };
        assert_eq!(later.since(&LossCounters::default()).overflows, []);
    }
}
