//! What a back end has seen of TCP.

/// What has happened on one worker's connections. Sockets report only `retransmits`.
#[derive(Clone, Copy, Debug, Default)]
pub struct TcpReport {
    pub retransmits: u64,
    /// Of those: SYNs that were repeated early, which need not mean loss.
    pub early_syns: u64,
    /// How often a segment came before an earlier one.
    pub gaps: u64,
    /// Long segments that were lost again and again.
    pub stuck_segments: u64,
    /// Short segments that followed another with no request between: once that was acknowledged,
    /// as Nagle's algorithm would have it, and before.
    pub short_after_ack: u64,
    pub short_before_ack: u64,
    pub delays_acks: bool,
    /// The quickest handshake. Only xgen's own TCP has one.
    pub round_trip: Option<u64>,
    /// In bytes, unless it is small on purpose.
    pub receive_window: Option<u64>,
}

impl TcpReport {
    pub fn since(self, before: &Self) -> Self {
        Self {
            retransmits: self.retransmits.saturating_sub(before.retransmits),
            early_syns: self.early_syns - before.early_syns,
            gaps: self.gaps - before.gaps,
            stuck_segments: self.stuck_segments - before.stuck_segments,
            short_after_ack: self.short_after_ack - before.short_after_ack,
            short_before_ack: self.short_before_ack - before.short_before_ack,
            ..self
        }
    }

    pub(super) fn losses(&self) -> u64 {
        self.retransmits - self.early_syns + self.gaps
    }

    /// The losses that xgen's own TCP had to recover from.
    pub(super) fn own_losses(&self) -> u64 {
        self.round_trip.map_or(0, |_| self.losses())
    }

    /// What to say if long segments never arrive.
    pub fn black_hole(&self) -> Option<&'static str> {
        (self.stuck_segments > 0).then_some(
            "full-size TCP segments were lost again and again; if the path's MTU is below the \
             interface's, which xgen's own TCP does not discover, give the route an `mtu` or use \
             `--backend socket`",
        )
    }
}
