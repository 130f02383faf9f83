//! What an interface has lost during a run.

/// What an interface's own counters rose by. They cover all of its traffic, not only xgen's.
#[derive(Clone, Debug, Default)]
pub struct InterfaceDrops {
    pub interface: String,
    /// For want of a buffer, or of time to empty one.
    pub missed: u64,
    /// For any other cause. A switch's announcements in a protocol that nobody reads are enough.
    pub discarded: u64,
    /// The driver's own counters of overflow. Together they may cover the packets of `missed`.
    pub overflows: Vec<(&'static str, u64)>,
    /// Its counters of packets that a cloud held back. One packet may be in several.
    pub allowances: Vec<(&'static str, u64)>,
}

impl InterfaceDrops {
    pub(super) fn overflowed(&self) -> u64 {
        self.overflows.iter().map(|(_, count)| *count).fold(0, u64::saturating_add).max(self.missed)
    }

    pub(super) fn held_back(&self) -> u64 {
        self.allowances.iter().map(|(_, count)| *count).max().unwrap_or(0)
    }

    /// The packets that are lost through no fault of the server's or the network's.
    pub(super) fn lost(&self) -> u64 {
        self.overflowed().saturating_add(self.held_back())
    }
}
