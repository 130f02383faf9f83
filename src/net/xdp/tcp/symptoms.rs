//! Watching a connection for the cases in which smoltcp and Linux would give different figures.

use smoltcp::wire::{TcpPacket, TcpSeqNumber};

use super::device::Sent;
use crate::stats::TcpReport;

/// Room for the options that a full segment may carry.
const MAX_OPTIONS: usize = 40;
/// Every IPv6 path, and nearly every IPv4 path, carries a segment of this length.
const SAFE_SEGMENT: usize = 1220;
/// Chance loses the same segment this often only on a path that is of no use anyway.
const STUCK_AFTER: u32 = 3;

#[derive(Default)]
pub struct Symptoms {
    /// The end of all that has arrived.
    received: TcpSeqNumber,
    /// After a short segment, until the next request: whether it has been acknowledged.
    short_segment: Option<bool>,
    /// The segment that was last sent again, and how often in a row.
    resent: (TcpSeqNumber, u32),
}

impl Symptoms {
    /// Returns whether the segment holds data.
    #[inline]
    pub fn on_received(
        &mut self,
        segment: TcpPacket<&[u8]>,
        full: usize,
        report: &mut TcpReport,
    ) -> bool {
        let (start, len) = (segment.seq_number(), segment.payload().len());
        if segment.syn() {
            self.received = start + 1;
        }
        if len == 0 || start < self.received {
            return len > 0;
        }
        report.gaps += u64::from(start > self.received);
        self.received = start + len;
        if len + MAX_OPTIONS < full {
            match self.short_segment.replace(false) {
                Some(true) => report.short_after_ack += 1,
                Some(false) => report.short_before_ack += 1,
                None => {}
            }
        }
        true
    }

    #[inline]
    pub fn on_sent(&mut self, sent: Sent) {
        self.short_segment = self.short_segment.and((sent.start == sent.end).then_some(true));
    }

    #[cold]
    pub fn on_resent(&mut self, sent: Sent, report: &mut TcpReport) {
        report.retransmits += 1;
        let (start, count) = self.resent;
        if sent.end - sent.start > SAFE_SEGMENT {
            self.resent = (sent.start, if start == sent.start { count + 1 } else { 1 });
            report.stuck_segments += u64::from(self.resent.1 == STUCK_AFTER);
        }
    }
}
