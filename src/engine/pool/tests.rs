use xgen_codec::Protocol;

use super::*;
use crate::engine::in_flight::Outcome;
use crate::engine::testing::{Bench, TIMEOUT, datagrams, streams};

fn connections_used(bench: &mut Bench) -> Vec<usize> {
    bench.network.sent.drain(..).map(|(connection, _)| connection).collect()
}

#[test]
fn connections_take_turns_until_their_credit_is_used_and_timeouts_return_it() {
    let mut bench = Bench::new(&datagrams(3, 2), 1);
    assert_eq!((0..10).filter(|&now| bench.get(now)).count(), 6);
    assert_eq!(connections_used(&mut bench), [0, 1, 2, 0, 1, 2]);
    assert_eq!(bench.pools[0].expire(TIMEOUT + 1, &mut bench.context), TIMEOUT + 2);
    assert_eq!(bench.finish(), [(0, Outcome::TimedOut); 2]);
    while bench.get(TIMEOUT + 1) {}
    assert_eq!(connections_used(&mut bench), [0, 1]);
}

#[test]
fn service_starts_at_the_flush() {
    for (timing, scheduled) in [(Timing::Paced, 100), (Timing::ClosedLoop, 170)] {
        let mut bench = Bench::new(&datagrams(1, 1), 1);
        bench.pools[0].commands[0].timing = timing;
        assert!(bench.get(100));
        bench.network.flushed_at = 170;
        let (pool, context) = (&mut bench.pools[0], &mut bench.context);
        pool.note_flushed(context.unflushed.take(), 100, &bench.network, &mut context.recorder);
        assert_eq!(pool.oldest().map(|it| (it.scheduled, it.sent)), Some((scheduled, 170)));
    }
}

#[test]
fn a_stream_takes_requests_only_while_it_is_open_and_has_room() {
    let mut bench = Bench::new(&streams(Protocol::MemcachedText, 2, 1), 1);
    bench.poll(0);
    assert!(!bench.get(0) && bench.network.connects == [0, 1]);
    bench.pools[0].on_connected(1, 1, &mut bench.context);
    bench.network.refusal = Some(SendError::Full);
    assert!(!bench.get(1));
    bench.network.refusal = None;
    assert!(!bench.get(2));
    bench.pools[0].on_writable(3, 1, &mut bench.context);
    assert!(bench.get(3) && !bench.get(3));
    assert_eq!(connections_used(&mut bench), [1]);
}

#[test]
fn a_refused_stream_backs_off_and_puts_its_server_out_of_reach() {
    let (mut bench, mut now, mut waits) =
        (Bench::new(&streams(Protocol::Redis, 1, 1), 1), 0, Vec::new());
    for _ in 0..8 {
        bench.poll(now);
        bench.pools[0].on_closed(now, 0, ConnectionError::Refused, &mut bench.context);
        let next = bench.poll(now);
        waits.push((next - now) / 1_000_000);
        now = next;
    }
    assert_eq!(waits, [10, 20, 40, 40, 40, 40, 40, 40]);
    assert_eq!(
        (bench.network.closes.len(), bench.context.recorder.buffer.pools[0].connect_failures),
        (8, 8)
    );
    assert!(!bench.get(now) && !bench.pools[0].is_reachable());
    bench.poll(now);
    bench.pools[0].on_connected(now, 0, &mut bench.context);
    assert!(bench.pools[0].is_reachable() && bench.get(now));
}
