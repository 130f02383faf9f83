//! What happened to requests and replies, as counts.

use std::ops::AddAssign;

macro_rules! counters {
    ($($(#[doc = $doc:literal])+ $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub struct Counters {
            $($(#[doc = $doc])+ pub $name: u64,)*
        }

        impl Counters {
            /// Each one's name and description.
            pub const DESCRIPTIONS: &[(&str, &str)] = &[$((stringify!($name), concat!($($doc),+))),*];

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
    /// Requests that left, not counting retries.
    sent,
    /// Scheduled, but still waiting for a connection when the run ended.
    unsent,
    /// Replies that are not errors.
    ok,
    /// Error replies, malformed ones, and requests lost with their connection.
    errors,
    /// Of the errors: those that the server answered with.
    error_replies,
    /// Requests with no reply in time.
    timeouts,
    /// Requests sent again because their connection ended, or a cluster was not ready.
    retries,
    /// Requests sent again to the node that a cluster named.
    redirects,
    /// Of the `ok`: a scenario's operations that took longer than their limit.
    over_limit,
    /// Keys that reads found.
    hits,
    /// Keys that reads did not find.
    misses,
    /// Answers to requests that had timed out.
    late,
    /// Answers that came twice.
    duplicates,
    /// Answers to no known request.
    strays,
    /// Values that were checked and were right.
    verified,
    /// Values that were checked and were wrong.
    verify_failed,
    /// Keys whose values were to be checked, and that were missing.
    verify_misses,
    /// Keys that were found after their expiry.
    expired_hits,
    /// Keys that this run stored, and that were missing before their expiry.
    unexpired_misses,
    /// Protocol bytes sent, without UDP, TCP or lower headers.
    tx_bytes,
    /// Protocol bytes received, without UDP, TCP or lower headers.
    rx_bytes,
    /// Attempts to open a stream that failed, in connecting or in the greeting.
    connect_failures,
    /// Open streams that the server ended unannounced, or that broke.
    resets,
    /// Streams opened again, for whatever reason.
    reconnects,
    /// The sizes that a trace gives for the reads that hit.
    hit_bytes,
    /// The same for those that missed.
    miss_bytes,
    /// Of the reads that were answered: those that the trace records as hits.
    trace_hits,
    /// Those that it records as misses.
    trace_misses,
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

    pub fn byte_hit_ratio(&self) -> Option<f64> {
        ratio(self.hit_bytes, self.hit_bytes + self.miss_bytes)
    }

    pub fn trace_hit_ratio(&self) -> Option<f64> {
        ratio(self.trace_hits, self.trace_hits + self.trace_misses)
    }

    /// The share of finished requests that did not succeed.
    pub fn failed(&self) -> Option<f64> {
        let failed = self.errors + self.timeouts + self.unsent;
        ratio(failed, failed + self.ok)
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
