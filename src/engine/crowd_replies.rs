//! What happens on a virtual user's connection.

use xgen_codec::Reply;

use super::crowd::Doing;
use super::dial::Ending;
use super::stream::Phase;
use super::{ConnectionError, Engine};

impl Engine {
    /// The lane and the seat of a connection that a user may have.
    #[inline]
    pub(super) fn seat_of(&self, connection: usize) -> Option<(usize, usize)> {
        let index = self.connections[connection].lane as usize;
        let (lane, seat) = (&self.lanes[index], connection - self.lanes[index].connections.start);
        (seat < lane.crowd.as_ref()?.seats.len()).then_some((index, seat))
    }

    #[inline(never)]
    pub(super) fn match_for_user(
        &mut self,
        now: u64,
        connection: usize,
        (lane, index): (usize, usize),
        mut input: &[u8],
    ) {
        let crowd = self.crowd(lane);
        if let Some(at) =
            crowd.seats[index].throttle.as_mut().and_then(|it| it.spend(input.len(), now))
        {
            crowd.timers.set(crowd.seats.len() + index, at);
        }
        while !input.is_empty() && self.connections[connection].stream().phase == Phase::Open {
            let crowd = self.lanes[lane].crowd.as_mut().expect("the lane has users");
            if !crowd.spec.cast.awaits_reply(index) {
                return self.reject_unasked(now, connection, lane, input);
            }
            let (parser, before) = (&mut self.connections[connection].stream().parser, input.len());
            let parsed = {
                let (is_head, mut reader) = crowd.spec.cast.reader(index);
                parser.parse_observed(
                    &crowd.spec.commands[usize::from(is_head)],
                    0,
                    &mut input,
                    Some(&mut reader),
                )
            };
            self.ledger.sheet.cells[crowd.seats[index].cell].counters.rx_bytes +=
                (before - input.len()) as u64;
            self.connections[connection].stream().is_mid_reply = matches!(parsed, Ok(None));
            match parsed {
                Ok(Some(reply)) => self.take_user_reply(now, connection, (lane, index), reply),
                Ok(None) => {}
                Err(why) => self.end(now, connection, Ending::Fault(why.reason().as_bytes())),
            }
        }
    }

    fn take_user_reply(
        &mut self,
        now: u64,
        connection: usize,
        (lane, index): (usize, usize),
        reply: Reply,
    ) {
        let crowd = self.lanes[lane].crowd.as_mut().expect("the lane has users");
        let seat = &mut crowd.seats[index];
        let cell = &mut self.ledger.sheet.cells[seat.cell];
        cell.record_status(reply.status);
        seat.is_reused = true;
        match crowd.spec.cast.take_reply(index, reply.status, &mut self.ledger.lines) {
            Ok(true) => {
                cell.record_reply(Reply::default(), seat.scheduled, seat.began, now);
                cell.counters.over_limit += u64::from(now - seat.scheduled > seat.limit);
                self.ledger.note_activity(seat.cell, now);
                crowd.rest(index, now, false);
            }
            Ok(false) => {
                seat.deadline = now + crowd.spec.timeout;
                crowd.wake(index);
            }
            Err(_) => self.fail_action(lane, index, now, None),
        }
        if reply.closes {
            self.end(now, connection, Ending::Planned);
        }
    }

    /// A server may close an idle connection, or end a reply by closing.
    #[cold]
    pub(super) fn lose_for_user(
        &mut self,
        now: u64,
        connection: usize,
        (lane, index): (usize, usize),
        loss: ConnectionError,
    ) {
        let crowd = self.lanes[lane].crowd.as_mut().expect("the lane has users");
        let stream = self.connections[connection].stream();
        let is_open = stream.phase == Phase::Open;
        // Behind a throttle, the news of an idle connection's end can come after the next request.
        let seat = &crowd.seats[index];
        let was_idle = seat.throttle.is_some() && seat.is_reused && !stream.is_mid_reply;
        if is_open && (was_idle || !crowd.spec.cast.awaits_reply(index)) {
            return self.end(now, connection, Ending::Planned);
        }
        match (is_open && loss == ConnectionError::Closed)
            .then(|| stream.parser.finish(&crowd.spec.commands[0]))
            .flatten()
        {
            Some(mut reply) => {
                reply.closes = true;
                self.take_user_reply(now, connection, (lane, index), reply);
            }
            None => self.end(now, connection, Ending::Lost(loss)),
        }
    }

    /// The connection has opened, or has room again.
    pub(super) fn wake_user(&mut self, connection: usize, is_new: bool) {
        let Some((lane, index)) = self.seat_of(connection) else { return };
        let crowd = self.crowd(lane);
        crowd.wake(index);
        crowd.seats[index].is_reused &= !is_new;
        if is_new && crowd.seats[index].throttle.is_some() {
            crowd.timers.set(crowd.seats.len() + index, 0);
        }
    }

    /// The connection has ended. If that was announced, what it left unanswered is sent again.
    pub(super) fn disconnect_user(
        &mut self,
        now: u64,
        connection: usize,
        complaint: Option<&[u8]>,
    ) {
        let Some((lane, index)) = self.seat_of(connection) else { return };
        let crowd = self.crowd(lane);
        match complaint {
            _ if crowd.seats[index].doing != Doing::Acting => {}
            Some(_) => self.fail_action(lane, index, now, complaint),
            None => {
                crowd.spec.cast.rewind(index);
                crowd.wake(index);
            }
        }
    }
}
