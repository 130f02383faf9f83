use xgen_codec::{Protocol, Reply};

use super::*;
use crate::engine::backend::ConnectionError;
use crate::engine::command::PreparedCommand;
use crate::engine::context::{Context, Requests};
use crate::engine::in_flight::{Failure, InFlight, Outcome, SentRequest};
use crate::engine::pool::PoolConfig;
use crate::engine::recorder::Recorder;
use crate::engine::testing::{commands, datagrams, streams};
use crate::stats::Counters;

/// What a pool would lend its one connection.
struct Table(InFlight, Vec<PreparedCommand>, Context);

impl Table {
    fn new(config: &PoolConfig) -> Self {
        let mut context = Context::new(64, 8);
        context.recorder = Recorder::new(1, false, 1);
        context.recorder.set_recording(0, true);
        Self(InFlight::new(0, 1, 8), commands(config, 0), context)
    }

    fn lend(&mut self) -> Requests<'_> {
        Requests { now: 0, in_flight: &mut self.0, commands: &self.1, context: &mut self.2 }
    }

    fn insert(&mut self, id: u32) -> u32 {
        self.0.insert(SentRequest { id, ..SentRequest::default() })
    }

    fn completed(&mut self) -> Vec<(u32, Outcome)> {
        self.2.completions.drain(..).map(|it| (it.request.id, it.outcome)).collect()
    }

    fn unmatched(&self) -> Counters {
        self.2.recorder.buffer.pools[0]
    }
}

fn miss() -> Outcome {
    let mut reply = Reply::default();
    reply.misses = 1;
    Outcome::Answered(reply)
}

fn send(flow: &mut DatagramFlow, table: &mut Table) -> (u32, u32) {
    let id = flow.free_id(&table.0.view());
    flow.on_sent();
    (id, table.insert(id))
}

fn answer(flow: &DatagramFlow, id: u32, table: &mut Table) {
    let datagram = [&(id as u16).to_be_bytes()[..], b"\0\0\0\x01\0\0END\r\n"].concat();
    flow.receive(&datagram, &mut table.lend());
}

#[test]
fn a_datagram_completes_the_request_with_its_id_and_no_other() {
    let (mut flow, mut table) =
        (DatagramFlow::new(0, Protocol::MemcachedText), Table::new(&datagrams(1, 4)));
    let [(first, slot), (second, _)] = [(); 2].map(|()| send(&mut flow, &mut table));
    answer(&flow, second, &mut table);
    flow.time_out(slot, &mut table.lend());
    [second, first, second + 8].into_iter().for_each(|id| answer(&flow, id, &mut table));
    assert_eq!(table.completed(), [(second, miss()), (first, Outcome::TimedOut)]);
    let Counters { duplicates, late, strays, .. } = table.unmatched();
    assert_eq!([duplicates, late, strays], [1; 3]);
}

#[test]
fn a_timeout_costs_a_closer_look_only_at_its_own_id() {
    let (mut flow, mut table) =
        (DatagramFlow::new(0, Protocol::MemcachedText), Table::new(&datagrams(1, 4)));
    let (mut lost, mut closer_looks) = (None, 0);
    for count in 0..200_000 {
        closer_looks += u32::from(!flow.is_on_fast_path());
        let (id, slot) = send(&mut flow, &mut table);
        assert_ne!(Some(id as u16), lost);
        if count == 1000 {
            flow.time_out(slot, &mut table.lend());
            lost = Some(id as u16);
        } else {
            table.0.complete(slot, miss(), 0);
        }
    }
    // One after the timeout, and then two in each of three rounds: at that id, and where ids wrap.
    assert_eq!(closer_looks, 7);
}

fn open_stream(protocol: Protocol, requests: usize) -> (Stream, Table) {
    let (mut stream, mut table) =
        (Stream::new(0, protocol, true), Table::new(&streams(protocol, 1, 4)));
    stream.open(None);
    for _ in 0..requests {
        table.insert(stream.free_id().unwrap());
        stream.on_sent();
    }
    (stream, table)
}

fn read(stream: &mut Stream, mut input: &[u8], table: &mut Table) -> Vec<StreamEvent> {
    let mut events = Vec::new();
    while !input.is_empty() && !matches!(events.last(), Some(StreamEvent::Close(_))) {
        events.extend(stream.read(&mut input, &[], None, &mut table.lend()));
    }
    events
}

#[test]
fn a_request_that_timed_out_keeps_its_place_in_a_stream() {
    let (mut stream, mut table) = open_stream(Protocol::MemcachedText, 2);
    assert_eq!(stream.time_out(table.0.oldest().unwrap(), &mut table.lend()), None);
    assert_eq!(stream.free_id(), None);
    read(&mut stream, b"VALUE k 0 1\r\nv\r\nEND\r\nEND\r\n", &mut table);
    assert_eq!(table.completed(), [(0, Outcome::TimedOut), (1, miss())]);
    assert_eq!((stream.free_id(), table.2.recorder.buffer.counters(0).late), (Some(2), 1));
}

#[test]
fn an_idle_stream_passes_over_a_push_but_not_a_reply() {
    let (mut stream, mut table) = open_stream(Protocol::Redis, 0);
    for piece in b">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n".chunks(7) {
        assert_eq!(read(&mut stream, piece, &mut table), []);
    }
    assert_eq!(table.unmatched().strays, 0);
    let events = read(&mut stream, b"-ERR max number of clients reached\r\n", &mut table);
    assert_eq!(
        (&events[..], table.unmatched().strays),
        (&[StreamEvent::Close(CloseReason::ServerFault)][..], 1)
    );
    assert!(table.2.recorder.messages().eq(["-ERR max number of clients reached"]));
}

#[test]
fn closing_a_stream_ends_what_is_in_flight_on_it() {
    let reset = CloseReason::Lost(ConnectionError::Reset);
    for (reason, failures) in [
        (CloseReason::Planned, [Failure::LeftBehind; 2]),
        (reset, [Failure::Lost, Failure::Dropped].map(|it| it(ConnectionError::Reset))),
    ] {
        let [begun, unread] = failures.map(Outcome::Failed);
        let (mut stream, mut table) = open_stream(Protocol::MemcachedText, 3);
        read(&mut stream, b"END\r\nVAL", &mut table);
        stream.close(reason, &mut table.lend());
        assert_eq!(table.completed(), [(0, miss()), (1, begun), (2, unread)]);
        assert_eq!((stream.free_id(), table.0.oldest()), (None, None));
    }
}
