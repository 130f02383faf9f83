//! Sending what is due.

use xgen_codec::Request;

use super::{Engine, Network};

/// Per lane and turn, so that replies and other lanes are never kept waiting for long.
const SEND_BATCH: usize = 64;
/// Shorter delays are the ordinary length of a turn.
const NOTICEABLE_NS: u64 = 1000;

impl Engine {
    /// Returns whether anything was due and had room.
    #[inline]
    pub fn send_due(&mut self, now: u64, network: &mut impl Network) -> bool {
        let mut worked = false;
        for lane in 0..self.lanes.len() {
            self.retire_feeds(lane, now);
            worked |= self.send_from(lane, now, network);
        }
        worked
    }

    #[inline]
    fn retire_feeds(&mut self, lane: usize, now: u64) {
        let lane = &mut self.lanes[lane];
        while let Some(feed) = lane.feeds.get_mut(lane.current) {
            let is_over = feed.quota == 0
                || (now >= feed.end && (feed.due(now).is_none() || now >= feed.gives_up_at()));
            if !is_over {
                return;
            }
            if feed.recorded && feed.quota > 0 {
                self.ledger.last_activity = self.ledger.last_activity.max(feed.end);
                feed.drain_backlog(|command, due, count| {
                    let cell = &mut self.ledger.sheet.cells[self.commands[command].cell];
                    cell.record_unsent(now - due, count);
                });
            }
            lane.next_feed(&mut self.connections);
        }
    }

    #[inline]
    fn send_from(&mut self, lane_index: usize, now: u64, network: &mut impl Network) -> bool {
        let lane = &mut self.lanes[lane_index];
        let Some(feed) = lane.feeds.get_mut(lane.current) else { return false };
        let mut sent = 0;
        while sent < SEND_BATCH {
            let Some(scheduled) = feed.due(now).filter(|&due| due <= now) else { break };
            let Some(&room) = lane.rooms.front() else { break };
            let connection = &mut self.connections[room.connection as usize];
            let id = connection.free_id(&self.in_flight);
            let next = feed.requests.peek();
            let command = feed.first_command + next.operation;
            let prepared = &self.commands[command];
            let request = Request::new(id, next.keys, next.value);
            let encode = |out: &mut [u8]| {
                prepared.command.encode(&request, out).expect("the buffer holds max_len bytes")
            };
            let Ok(len) = network.send(room.connection as usize, prepared.max_len, encode) else {
                return true;
            };

            let slot = self.in_flight.insert(lane_index, connection.slot_of(id as u16));
            (slot.scheduled, slot.sent, slot.key) = (scheduled, now, next.key);
            (slot.id, slot.connection, slot.command) = (id, room.connection, command as u32);
            connection.next_id += 1;
            lane.rooms.pop_front();
            let counters = &mut self.ledger.sheet.cells[prepared.cell].counters;
            counters.sent += 1;
            counters.tx_bytes += len as u64;

            // Lateness with room to send is the worker's own, and the requests that queue up
            // behind it inherit it.
            let with_room = now - scheduled.max(room.since);
            lane.own_lag = lane.own_lag.max(with_room).min(now - scheduled);
            if lane.own_lag > NOTICEABLE_NS && feed.recorded {
                self.ledger.own_delay.record(lane.own_lag);
            }
            feed.advance();
            sent += 1;
        }
        if sent > 0 && feed.recorded {
            self.ledger.last_activity = now;
        }
        sent > 0
    }
}
