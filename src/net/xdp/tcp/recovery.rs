//! Finding lost segments sooner than smoltcp does.
//!
//! smoltcp resends a segment only after exactly three duplicate ACKs or a timeout. Linux merges its
//! duplicate ACKs, and a second loss in a window brings none. This watches both directions, and
//! says when the oldest segment is lost. The connection then shows smoltcp the ACKs that it wants.

use smoltcp::wire::{TcpControl, TcpOption, TcpPacket, TcpRepr, TcpSeqNumber};

use super::framer::bare;

/// Linux too waits two round trips and a little more before it probes for a lost tail.
const PROBE_SLACK_NS: u64 = 2_000_000;
/// After so many probes without progress, the timeout is soon enough.
const MAX_PROBES: u32 = 5;
/// Once so many later segments have arrived, a gap is not reordering.
const REORDERING: usize = 3;
const BARE_HEADER: usize = 20;

/// For one connection, from its handshake on.
#[derive(Default)]
pub struct Recovery {
    /// The oldest byte that is not acknowledged.
    acked: TcpSeqNumber,
    sent: TcpSeqNumber,
    /// The end of the furthest block that the server has acknowledged selectively.
    sacked: TcpSeqNumber,
    /// What was sent before the latest loss was found. A gap before it is another loss.
    recovered_at: TcpSeqNumber,
    is_oldest_resent: bool,
    longest_segment: usize,
    /// The sequence number and the window that the server's next ACK would have.
    server_next: TcpSeqNumber,
    window: u16,
    /// The end of a segment whose ACK will give a round trip, and when it left.
    timed: Option<(TcpSeqNumber, u64)>,
    round_trip: u64,
    /// When something was last sent or acknowledged.
    latest_event: u64,
    probes: u32,
}

impl Recovery {
    /// `first` is the sequence number after the SYN.
    pub fn new(now: u64, first: TcpSeqNumber) -> Self {
        let (acked, sent, sacked, recovered_at) = (first - 1, first, first - 1, first - 1);
        Self { acked, sent, sacked, recovered_at, timed: Some((first, now)), ..Self::default() }
    }

    /// A segment that took up sequence numbers has left.
    #[inline]
    pub fn on_sent(&mut self, now: u64, start: TcpSeqNumber, end: TcpSeqNumber) {
        self.latest_event = now;
        self.longest_segment = self.longest_segment.max(end - start);
        if start >= self.sent {
            self.timed.get_or_insert((end, now));
        } else if start <= self.acked {
            // The timing goes on. After a real loss it comes out too long, which is the safe side,
            // and without it a round trip that has grown would be probed for ever.
            self.is_oldest_resent = true;
            if self.acked >= self.recovered_at {
                self.recovered_at = self.sent;
            }
        }
        self.sent = self.sent.max(end);
    }

    #[inline]
    pub fn on_received(&mut self, now: u64, segment: TcpPacket<&[u8]>) {
        let ack = segment.ack_number();
        if !segment.ack() || ack < self.acked || ack > self.sent {
            return;
        }
        let end = segment.seq_number() + segment.segment_len();
        self.server_next = if segment.syn() { end } else { self.server_next.max(end) };
        // A SYN's window is not scaled, so no other ACK can repeat it.
        self.window = if segment.syn() { 0 } else { segment.window_len() };
        if ack > self.acked {
            (self.acked, self.latest_event, self.probes, self.is_oldest_resent) =
                (ack, now, 0, false);
            // Marks that fell far behind would compare as ahead.
            (self.sacked, self.recovered_at) = (self.sacked.max(ack), self.recovered_at.max(ack));
            if let Some((_, sent_at)) = self.timed.take_if(|(end, _)| ack >= *end) {
                let sample = now.saturating_sub(sent_at);
                self.round_trip =
                    if self.round_trip == 0 { sample } else { (7 * self.round_trip + sample) / 8 };
            }
        }
        if usize::from(segment.header_len()) > BARE_HEADER {
            self.read_sacks(segment.options());
        }
    }

    #[cold]
    fn read_sacks(&mut self, mut options: &[u8]) {
        while let Ok((rest, option)) = TcpOption::parse(options) {
            if let TcpOption::SackRange(blocks) = option {
                for (_, end) in blocks.into_iter().flatten() {
                    let beyond = end.wrapping_sub(self.acked.0 as u32) as usize;
                    if beyond <= self.sent - self.acked {
                        self.sacked = self.sacked.max(self.acked + beyond);
                    }
                }
            }
            options = rest;
        }
    }

    /// When the oldest segment counts as lost, unless more is heard.
    #[inline]
    pub fn due(&self, full_segment: usize) -> Option<u64> {
        let (in_flight, beyond_gap) = (self.sent - self.acked, self.sacked - self.acked);
        let is_recovering = self.acked < self.recovered_at;
        // A server may hold back the ACK of one segment until it has its reply.
        if in_flight <= full_segment && beyond_gap == 0 && !is_recovering {
            return None;
        }
        let is_lost =
            beyond_gap > if is_recovering { 0 } else { REORDERING * self.longest_segment };
        if is_lost && !self.is_oldest_resent && self.probes == 0 {
            return Some(0);
        }
        let wait = (2 * self.round_trip + PROBE_SLACK_NS) << self.probes;
        (self.probes < MAX_PROBES && self.window > 0).then_some(self.latest_event + wait)
    }

    /// ACKs that make smoltcp resend the oldest segment. The two that change the window restart its
    /// count of duplicates.
    pub fn duplicate_acks(&mut self, now: u64, ports: (u16, u16)) -> [TcpRepr<'static>; 5] {
        (self.latest_event, self.probes) = (now, self.probes + 1);
        let other = if self.window > 1 { self.window - 1 } else { 2 };
        [other, self.window, self.window, self.window, self.window].map(|window_len| TcpRepr {
            ack_number: Some(self.acked),
            window_len,
            ..bare(ports, TcpControl::None, self.server_next)
        })
    }
}

#[cfg(test)]
mod tests {
    use smoltcp::phy::ChecksumCapabilities;

    use super::*;

    const FULL: usize = 1000;
    const ROUND_TRIP: u64 = 100;

    /// The start of this segment. The numbers wrap after the third.
    fn at(segment: usize) -> TcpSeqNumber {
        TcpSeqNumber(-2500) + segment * FULL
    }

    fn ack(recovery: &mut Recovery, now: u64, segment: usize, sacked: Option<(usize, usize)>) {
        let sacked = sacked.map(|(start, end)| (at(start).0 as u32, at(end).0 as u32));
        let ack = TcpRepr {
            ack_number: Some(at(segment)),
            sack_ranges: [sacked, None, None],
            ..bare((1, 2), TcpControl::None, TcpSeqNumber(7))
        };
        let (mut bytes, address) =
            (vec![0; ack.buffer_len()], std::net::Ipv4Addr::LOCALHOST.into());
        let ignored = ChecksumCapabilities::ignored();
        ack.emit(&mut TcpPacket::new_unchecked(&mut bytes), &address, &address, &ignored);
        recovery.on_received(now, TcpPacket::new_unchecked(&bytes));
    }

    fn having_sent(segments: usize) -> Recovery {
        let mut recovery = Recovery::new(0, at(0));
        ack(&mut recovery, ROUND_TRIP, 0, None);
        (0..segments).for_each(|it| recovery.on_sent(ROUND_TRIP, at(it), at(it + 1)));
        recovery
    }

    #[test]
    fn a_gap_is_a_loss_after_three_later_segments_and_a_second_gap_at_once() {
        let mut recovery = having_sent(10);
        ack(&mut recovery, 200, 1, Some((2, 4)));
        assert!(recovery.due(FULL) > Some(PROBE_SLACK_NS), "it may be reordering");
        ack(&mut recovery, 200, 1, Some((2, 5)));
        assert_eq!(recovery.due(FULL), Some(0));
        recovery.on_sent(200, at(1), at(2));
        assert!(recovery.due(FULL) > Some(PROBE_SLACK_NS), "it has just been sent again");
        ack(&mut recovery, 300, 8, Some((9, 10)));
        assert_eq!(recovery.due(FULL), Some(0));
        ack(&mut recovery, 400, 10, None);
        assert_eq!(recovery.due(FULL), None);
    }

    #[test]
    fn silence_is_probed_a_few_times_unless_the_server_may_be_holding_one_ack() {
        assert_eq!(having_sent(1).due(FULL), None);
        let (mut recovery, mut waits, mut now) = (having_sent(2), Vec::new(), ROUND_TRIP);
        while let Some(due) = recovery.due(FULL) {
            waits.push(due - std::mem::replace(&mut now, due));
            recovery.duplicate_acks(now, (1, 2));
        }
        assert_eq!(waits, [1, 2, 4, 8, 16].map(|it| it * (2 * ROUND_TRIP + PROBE_SLACK_NS)));
    }

    #[test]
    fn acks_of_what_was_never_sent_change_nothing() {
        let mut recovery = having_sent(2);
        let due = recovery.due(FULL);
        ack(&mut recovery, 200, 3, None);
        ack(&mut recovery, 200, 0, Some((1, 9)));
        assert_eq!(recovery.due(FULL), due);
        // Such a number compares as both before and after the oldest byte.
        let mut idle = having_sent(0);
        idle.read_sacks(&[&[5, 10, 0, 0, 0, 0][..], &(at(0).0 ^ i32::MIN).to_be_bytes()].concat());
        assert_eq!(idle.due(FULL), None);
    }

    #[test]
    fn probes_stop_once_a_longer_round_trip_is_learned() {
        let (mut recovery, mut probed) = (having_sent(0), Vec::new());
        for flight in 0..10 {
            let (now, first, trip) =
                (flight as u64 * 10_000_000 + ROUND_TRIP, 2 * flight, 5_000_000);
            (first..first + 2).for_each(|it| recovery.on_sent(now, at(it), at(it + 1)));
            if let Some(due) = recovery.due(FULL).filter(|&due| due < now + trip) {
                recovery.on_sent(due, at(first), at(first + 1));
                probed.push(flight);
            }
            ack(&mut recovery, now + trip, first + 2, None);
        }
        assert_eq!(probed, [0, 1, 2]);
    }
}
