//! What happened to requests and replies, as counts.

use std::ops::AddAssign;

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub struct Counters {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Counters {
            pub(super) fn all(&self) -> impl Iterator<Item = u64> + use<> {
                [$(self.$name),*].into_iter()
            }
        }

        impl AddAssign<&Counters> for Counters {
            fn add_assign(&mut self, other: &Counters) {
                $(self.$name += other.$name;)*
            }
        }
    };
}

counters! {
    sent,
    /// Scheduled, but still waiting for a connection when the run ended.
    unsent,
    ok,
    errors,
    timeouts,
    /// Of the `ok`: a scenario's operations that took longer than their limit.
    over_limit,
    /// Keys that reads found.
    hits,
    misses,
    /// Answers to requests that had timed out.
    late,
    duplicates,
    /// Answers to no known request.
    strays,
    /// Values that were checked and were right.
    verified,
    verify_failed,
    /// Keys whose values were to be checked, and that were missing.
    verify_misses,
    /// Keys that were found after their expiry.
    expired_hits,
    /// Keys that this run stored, and that were missing before their expiry.
    unexpired_misses,
    /// Protocol bytes, without UDP, TCP or lower headers.
    tx_bytes,
    rx_bytes,
    /// Attempts to open a stream that failed, in connecting or in the greeting.
    connect_failures,
    /// Open streams that the server ended unannounced, or that broke.
    resets,
    /// Streams opened again, for whatever reason.
    reconnects,
}

impl Counters {
    pub fn scheduled(&self) -> u64 {
        self.sent + self.unsent
    }

    pub fn answered(&self) -> u64 {
        self.ok + self.errors
    }

    pub fn hit_ratio(&self) -> Option<f64> {
        ratio(self.hits, self.hits + self.misses)
    }

    /// The share of finished requests that got no reply: those timed out and those unsent.
    pub fn loss(&self) -> Option<f64> {
        let lost = self.timeouts + self.unsent;
        ratio(lost, lost + self.ok + self.errors)
    }
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
