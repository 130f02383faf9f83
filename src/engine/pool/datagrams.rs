//! A pool's datagram flows, and the short loops that handle a batch of their requests or replies.
//!
//! A batch has one command, so a loop looks up the command and its row only once.

use xgen_codec::{Protocol, ReplyShapes, SimpleReply, datagram_id};

use super::credits::Credit;
use crate::engine::backend::Datagram;
use crate::engine::command::{Due, PreparedCommand};
use crate::engine::connection::DatagramFlow;
use crate::engine::context::{Context, Unflushed};
use crate::engine::in_flight::{InFlight, SentRequest, Slot};
use crate::engine::recorder::Recorder;
use crate::engine::traced::count_read;

pub struct Datagrams {
    pub flows: Vec<DatagramFlow>,
    ids: Ids,
    /// By command.
    shapes: Vec<ReplyShapes>,
}

/// What it takes to find the request that a datagram answers.
#[derive(Clone, Copy)]
struct Ids {
    protocol: Protocol,
    /// The back end's number for the first flow.
    first: usize,
    flows: usize,
}

impl Ids {
    /// The slot and the id, if the datagram has one and is for this pool.
    #[inline(always)]
    fn find(self, in_flight: &InFlight<&mut [Slot]>, datagram: &Datagram) -> Option<(u32, u16)> {
        let flow = datagram.connection.wrapping_sub(self.first);
        let id = datagram_id(self.protocol, datagram.payload)?;
        (flow < self.flows).then_some((in_flight.slot_of(flow as u32, id.into()), id))
    }

    /// The loop of [`Datagrams::finish_simple`], for one command.
    #[inline(always)]
    fn finish<const IS_TRACED: bool>(
        self,
        (now, arrived): (u64, &[Datagram]),
        (mut in_flight, shapes): (InFlight<&mut [Slot]>, &mut ReplyShapes),
        (command, prepared): (u32, &PreparedCommand),
        recorder: &mut Recorder,
    ) -> usize {
        let (mut row, mut rest) = (recorder.buffer.replies(prepared.row, now), arrived);
        while let [datagram, others @ ..] = rest
            && let Some((index, id)) = self.find(&in_flight, datagram)
            && let slot = &in_flight[index]
            && slot.is_live()
            && !slot.partial.has_begun()
            && (slot.request.id as u16, slot.request.command) == (id, command)
            && let Some(reply) = shapes.read(&prepared.command, slot.request.id, datagram.payload)
        {
            let SentRequest { scheduled, sent, key, .. } = slot.request;
            in_flight.remove(index);
            row.add(scheduled, sent, datagram.payload.len());
            if reply != SimpleReply::Hit {
                row.note_no_hit(reply == SimpleReply::Miss);
            }
            if IS_TRACED {
                count_read(key, reply == SimpleReply::Hit, row.counters());
            }
            rest = others;
        }
        let count = arrived.len() - rest.len();
        if count > 0 {
            row.finish(count as u64);
            recorder.note_reply(in_flight.pool(), now);
        }
        count
    }
}

impl Datagrams {
    pub fn new(protocol: Protocol, first: usize, connections: usize) -> Self {
        let flows = (0..connections as u32).map(|index| DatagramFlow::new(index, protocol));
        Self {
            flows: flows.collect(),
            ids: Ids { protocol, first, flows: connections },
            shapes: Vec::new(),
        }
    }

    /// For a stage with so many commands.
    pub fn forget_shapes(&mut self, commands: usize) {
        self.shapes = vec![ReplyShapes::default(); commands];
    }

    /// Puts the requests in the outbox, one for each credit.
    #[inline(always)]
    pub fn send_short(
        &mut self,
        (due, command, prepared): (Due, u32, &PreparedCommand),
        credits: &[Credit],
        in_flight: &mut InFlight,
        context: &mut Context,
    ) {
        let (count, mut bytes) = (due.drawn.len(), 0);
        let (claimed, outbox, first) =
            (context.unflushed.append(count), &mut context.outbox, self.ids.first);
        self.claim((due, command, prepared), credits, in_flight, claimed);
        for (drawn, claimed) in due.drawn.iter().zip(&*claimed) {
            let connection = first + claimed.connection as usize;
            bytes += outbox.push(
                connection,
                #[inline(always)]
                |out| prepared.encode(due.request(drawn), claimed.id, out),
            );
        }
        let counters = context.recorder.buffer.counters(prepared.row);
        counters.sent += count as u64;
        counters.tx_bytes += bytes as u64;
    }

    /// Gives each request a credit's connection, an id and a slot.
    #[inline(always)]
    fn claim(
        &mut self,
        (due, command, prepared): (Due, u32, &PreparedCommand),
        credits: &[Credit],
        in_flight: &mut InFlight,
        unflushed: &mut [Unflushed],
    ) {
        let (flows, mut in_flight) = (&mut self.flows[..], in_flight.view());
        let (pool, row, timing) = (in_flight.pool() as u32, prepared.row as u32, prepared.timing);
        for ((drawn, credit), unflushed) in due.drawn.iter().zip(credits).zip(unflushed) {
            let Credit { connection, since: credit_since } = *credit;
            let flow = &mut flows[connection as usize];
            let (id, scheduled, key) = (flow.free_id(&in_flight), due.time_of(drawn), drawn.key);
            flow.on_sent();
            // `sent` is set after the flush.
            let request = SentRequest { scheduled, sent: 0, key, id, connection, command, row };
            let slot = in_flight.insert(request);
            *unflushed = Unflushed { pool, slot, connection, id, timing, credit_since };
        }
    }

    /// Ends and records the requests that the first datagrams answer, for as long as those are
    /// whole replies of the usual shape to one command that has no checks. Returns how many.
    #[inline(always)]
    pub fn finish_simple(
        &mut self,
        (now, arrived): (u64, &[Datagram]),
        (in_flight, commands): (&mut InFlight, &[PreparedCommand]),
        recorder: &mut Recorder,
    ) -> usize {
        let (in_flight, ids) = (in_flight.view(), self.ids);
        let Some((slot, _)) = ids.find(&in_flight, &arrived[0]) else { return 0 };
        let command = in_flight[slot].request.command;
        let Some(prepared) = commands.get(command as usize).filter(|it| it.checks.is_none()) else {
            return 0;
        };
        let (shapes, command) = (&mut self.shapes[command as usize], (command, prepared));
        match prepared.is_traced_read() {
            true => ids.finish::<true>((now, arrived), (in_flight, shapes), command, recorder),
            false => ids.finish::<false>((now, arrived), (in_flight, shapes), command, recorder),
        }
    }
}
