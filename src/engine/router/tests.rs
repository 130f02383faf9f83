use xgen_codec::{Expiry, Operation};

use super::*;
use crate::engine::schedule::Window;
use crate::engine::testing::{Bench, datagrams};
use crate::workload::{
    Arrivals, Content, Curve, Gaps, KeySpec, OperationSpec, Popularity, Seed, Share, Sizes,
    Synthetic, WorkloadSpec,
};

const SHARDS: Placement = Placement::Shard { servers: 3 };
/// A request is due every nanosecond.
const COUNT: u64 = 6000;

fn source(is_paced: bool) -> Source {
    let operation = |name, operation| OperationSpec::plain(name, operation, Sizes::fixed(0));
    let spec = WorkloadSpec {
        keys: KeySpec { popularity: Popularity::Uniform, ..KeySpec::new("k", 1000) },
        operations: vec![
            operation("get", Operation::Get),
            operation("set", Operation::Set(Expiry(0))),
        ],
        value_size: Sizes::fixed(0),
        expiry: Expiry(0),
        content: Content::Zeros,
        verify: 0.0,
        verify_expiry: false,
    };
    let arrivals = is_paced.then(|| Arrivals::new(&Curve::constant(1e9), Gaps::Even, 0.0, Seed(1)));
    Source::new(
        Synthetic::new(&spec, Share::WHOLE, 1, Seed(1)).paced(arrivals).limited(Some(COUNT)),
    )
}

/// A request's scheduled time, key and operation.
type Sent = (u64, u64, u32);

/// The source's requests that `is_own` picks.
fn drawn(is_own: impl Fn(&Sent) -> bool) -> Vec<Sent> {
    let (mut source, mut all) = (source(true), Vec::new());
    while let Some(request) = source.pending().first() {
        all.push((request.due, request.key, request.operation));
        source.advance(1);
    }
    all.into_iter().filter(is_own).collect()
}

struct Due {
    bench: Bench,
    router: Router,
    schedule: Schedule,
    /// By pool, with when each was sent.
    sent: Vec<Vec<(Sent, u64)>>,
}

impl Due {
    fn new(placement: Placement, servers: std::ops::Range<usize>, is_paced: bool) -> Self {
        let (bench, source) = (Bench::new(&datagrams(1, 4), servers.len()), source(is_paced));
        let (sent, router) =
            (vec![Vec::new(); servers.len()], Router::new(placement, servers, &source, 1));
        Self { bench, router, schedule: Schedule { source, window: Window::UNBOUNDED }, sent }
    }

    /// Turns at each of these times. Every pool but the stalled one completes its requests at once.
    fn turn(&mut self, times: std::ops::Range<u64>, stalled: Option<usize>) {
        for now in times {
            let (pools, mut turn) = self.bench.turn(now);
            self.router.dispatch(Some(&mut self.schedule), pools, &mut turn);
            for (_, pool) in
                pools.iter_mut().enumerate().filter(|(number, _)| Some(*number) != stalled)
            {
                pool.expire(NEVER, turn.context);
            }
            for it in &turn.context.completions {
                let request = (it.request.scheduled, it.request.key, it.request.command);
                self.sent[it.pool as usize].push((request, it.request.sent));
            }
            self.bench.finish();
        }
    }

    fn requests(&self, pool: usize) -> Vec<Sent> {
        self.sent[pool].iter().map(|(request, _)| *request).collect()
    }
}

#[test]
fn shards_and_mirrors_share_out_one_stream() {
    let mut shards = Due::new(SHARDS, 0..3, true);
    let mut one_shard = Due::new(SHARDS, 1..2, true);
    let mut mirrors = Due::new(
        Placement::Mirror { servers: 4, writers: 2, is_read: [true, false].into() },
        0..4,
        true,
    );
    [&mut shards, &mut one_shard, &mut mirrors]
        .into_iter()
        .for_each(|run| run.turn(0..COUNT, None));
    for shard in 0..3 {
        assert_eq!(shards.requests(shard), drawn(|it| it.1 % 3 == shard as u64));
    }
    assert_eq!(one_shard.requests(0), shards.requests(1));
    assert_eq!(
        [0, 1].map(|writer| mirrors.requests(writer)),
        [(); 2].map(|()| drawn(|it| it.2 == 1))
    );
    let mut reads = [mirrors.requests(2), mirrors.requests(3)];
    assert!(reads[0].len().abs_diff(reads[1].len()) <= 1);
    let others = std::mem::take(&mut reads[1]);
    reads[0].extend(others);
    reads[0].sort_unstable();
    assert_eq!(reads[0], drawn(|it| it.2 == 0));
}

#[test]
fn a_stalled_server_delays_no_other_and_then_catches_up_on_every_request() {
    let mut run = Due::new(SHARDS, 0..3, true);
    run.turn(0..3000, Some(1));
    assert!(run.router.backlogs[1].is_detached);
    run.turn(3000..4000, None);
    assert!(run.router.is_idle(), "it has rejoined");
    run.turn(4000..COUNT, None);
    assert!(
        run.sent[0].iter().chain(&run.sent[2]).all(|&((scheduled, ..), sent)| sent == scheduled)
    );
    for shard in 0..3 {
        assert_eq!(run.requests(shard), drawn(|it| it.1 % 3 == shard as u64));
    }
    let keys = run.bench.network.sent.iter().filter(|(connection, _)| *connection == 1);
    for ((_, bytes), (_, key, _)) in keys.zip(run.requests(1)) {
        assert!(
            bytes[8..].split(|it| b" \r".contains(it)).nth(1) == Some(format!("k{key}").as_bytes())
        );
    }
}

#[test]
fn what_a_stalled_server_never_got_is_unsent_with_its_own_wait() {
    let mut run = Due::new(SHARDS, 0..3, true);
    run.schedule.window.end = 2000;
    run.turn(0..2000, Some(1));
    let Due { bench, router, schedule, .. } = &mut run;
    router.end_schedule(schedule, 2000, &bench.pools, &mut bench.context.recorder);
    assert!(router.is_idle());
    let missed = &drawn(|it| it.1 % 3 == 1 && it.0 < 2000)[4..];
    bench.context.recorder.buffer.drain_rows(|row, stats| {
        assert_eq!(stats.counters.unsent, if row == 1 { missed.len() as u64 } else { 0 });
        assert!(row != 1 || missed.iter().all(|it| stats.latency.hdr().count_at(2000 - it.0) == 1));
    });
}

#[test]
fn in_a_closed_loop_the_others_wait_for_a_stalled_server() {
    let mut run = Due::new(SHARDS, 0..3, false);
    run.turn(0..1000, Some(1));
    assert!((40..100).contains(&run.sent[0].len()), "{}", run.sent[0].len());
    run.turn(1000..3000, None);
    assert_eq!(run.sent.iter().map(Vec::len).sum::<usize>() as u64, COUNT);
}

#[test]
fn a_resubmitted_request_goes_first_and_keeps_its_time() {
    let mut run = Due::new(Placement::Single, 0..1, true);
    run.router.submit(
        0,
        Request {
            command: 1,
            scheduled: 7,
            key: 5000,
            keys: b"\x01k",
            value_len: 0,
            ..Request::default()
        },
    );
    run.turn(20..21, None);
    assert_eq!((run.sent[0][0], run.sent[0][1].0.0), (((7, 5000, 1), 20), 0));
}
