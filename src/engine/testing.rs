//! A back end that only takes notes, and pools on top of it, for the engine's unit tests.

use xgen_codec::{Command, Expiry, Framing, Operation, Protocol};

use super::backend::{Clock, ConnectionError, Network, Receiver, SendError};
use super::command::{PreparedCommand, Request};
use super::context::{Context, Turn};
use super::in_flight::Outcome;
use super::pool::{Pool, PoolConfig, StreamConfig};
use super::recorder::Recorder;

pub const TIMEOUT: u64 = 1000;

#[derive(Default)]
pub struct FakeNetwork {
    /// Each message, with its connection.
    pub sent: Vec<(usize, Vec<u8>)>,
    pub connects: Vec<usize>,
    pub closes: Vec<usize>,
    pub refusal: Option<SendError>,
    pub flushed_at: u64,
}

impl Network for FakeNetwork {
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        self.refusal.map_or(Ok(()), Err)?;
        let mut bytes = vec![0; max_len];
        let len = write(&mut bytes);
        self.sent.push((connection, bytes[..len].to_vec()));
        Ok(len)
    }

    fn short_room(&mut self) -> usize {
        if self.refusal.is_some() { 0 } else { usize::MAX }
    }

    fn flush(&mut self, _now: u64, _clock: &impl Clock) {}

    fn flushed_at(&self, _connection: usize) -> u64 {
        self.flushed_at
    }

    fn receive(&mut self, _clock: &impl Clock, _receiver: &mut impl Receiver) -> bool {
        false
    }

    fn connect(&mut self, _now: u64, connection: usize) -> Result<(), ConnectionError> {
        self.connects.push(connection);
        Ok(())
    }

    fn close(&mut self, _now: u64, connection: usize, _is_orderly: bool) -> usize {
        self.closes.push(connection);
        0
    }

    fn allow(&mut self, _connection: usize, _bytes: usize) {}
}

pub fn datagrams(connections: usize, depth: usize) -> PoolConfig {
    PoolConfig {
        protocol: Protocol::MemcachedText,
        connections,
        depth,
        max_pending: None,
        stream: None,
    }
}

pub fn streams(protocol: Protocol, connections: usize, depth: usize) -> PoolConfig {
    let stream = StreamConfig {
        greeting: Vec::new(),
        reconnect_every: None,
        connect_timeout: 1 << 40,
        user_burst: None,
        node: None,
    };
    PoolConfig { protocol, stream: Some(stream), ..datagrams(connections, depth) }
}

/// A get and then a set, both recorded in this row.
pub fn commands(config: &PoolConfig, row: usize) -> Vec<PreparedCommand> {
    let framing = if config.stream.is_some() { Framing::Stream } else { Framing::Datagram };
    let prepare = |operation| {
        PreparedCommand::plain(
            Command::new(config.protocol, framing, &operation).unwrap(),
            400,
            row,
        )
    };
    [Operation::Get, Operation::Set(Expiry(0))].map(prepare).into()
}

/// So many pools alike, each with a row of its own.
pub struct Bench {
    pub pools: Vec<Pool>,
    pub context: Context,
    pub network: FakeNetwork,
}

impl Bench {
    pub fn new(config: &PoolConfig, count: usize) -> Self {
        let mut context = Context::new(1 << 16, 16);
        context.recorder = Recorder::new(count, false, count);
        let pool = |number| {
            let mut pool = Pool::new(number, number * config.connections, config);
            pool.load(commands(config, number), TIMEOUT);
            pool.begin_schedule(true, &mut context.recorder);
            pool
        };
        let pools = (0..count).map(pool).collect();
        Self { pools, context, network: FakeNetwork::default() }
    }

    pub fn turn(&mut self, now: u64) -> (&mut [Pool], Turn<'_, FakeNetwork>) {
        let (network, context) = (&mut self.network, &mut self.context);
        (&mut self.pools, Turn { now, network, context, budget: 64, sent: 0, has_worked: false })
    }

    /// Sends a get from the first pool, if that has credit.
    pub fn get(&mut self, now: u64) -> bool {
        let (pools, mut turn) = self.turn(now);
        pools[0].send(Request { scheduled: now, keys: b"\x01k", ..Request::default() }, &mut turn)
    }

    /// Has the first pool do its connecting and closing. Returns when it next has any to do.
    pub fn poll(&mut self, now: u64) -> u64 {
        let (streams, mut requests) = self.pools[0].streams(now, &mut self.context).unwrap();
        streams.poll(&mut self.network, &mut requests)
    }

    /// Records the completions so far, and returns each one's id and outcome.
    pub fn finish(&mut self) -> Vec<(u32, Outcome)> {
        let completions = std::mem::take(&mut self.context.completions);
        for completion in &completions {
            self.pools[completion.pool as usize].finish(completion, &mut self.context.recorder);
        }
        self.context.unflushed.take();
        completions.iter().map(|it| (it.request.id, it.outcome)).collect()
    }
}
