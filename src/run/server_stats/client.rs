//! A blocking connection over which a server is asked for its figures.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use socket2::{SockAddr, Socket, Type};
use xgen_codec::{Command, Framing, Operation, Protocol, Request, StreamParser};

use super::counters::Counters;
use crate::profile::GroupPlan;

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REPLY_LEN: usize = 1 << 20;

pub struct Client {
    /// Absent for a Unix socket.
    resolved: Option<SocketAddr>,
    address: String,
    /// Absent for memcached.
    redis_greeting: Option<Vec<Command>>,
    socket: Option<Socket>,
}

impl Client {
    pub fn new(group: &GroupPlan, address: &str, resolved: Option<SocketAddr>) -> Self {
        let redis_greeting = (group.protocol == Protocol::Redis).then(|| group.greeting.clone());
        Self { resolved, address: address.into(), redis_greeting, socket: None }
    }

    /// After an error, the next call connects again.
    pub fn read(&mut self) -> Result<Counters> {
        let socket = self.socket.take().map_or_else(|| self.connect(), Ok)?;
        let counters = if self.redis_greeting.is_some() {
            let info = Operation::Custom("INFO all".into());
            Counters::of_redis(&ask_redis(
                &socket,
                &Command::new(Protocol::Redis, Framing::Stream, &info)?,
            )?)
        } else {
            let is_whole = |reply: &[u8], _: &[u8]| {
                ensure!(b"STAT ".starts_with(&reply[..reply.len().min(5)]), "it refused `stats`");
                Ok(reply.ends_with(b"END\r\n"))
            };
            Counters::of_memcached(&exchange(&socket, b"stats\r\n", is_whole)?)
        };
        self.socket = Some(socket);
        Ok(counters)
    }

    fn connect(&self) -> Result<Socket> {
        let address =
            self.resolved.map_or_else(|| SockAddr::unix(&self.address), |it| Ok(it.into()))?;
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        socket.connect_timeout(&address, TIMEOUT).context("cannot open a stream to it")?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        for command in self.redis_greeting.iter().flatten() {
            ask_redis(&socket, command)?;
        }
        Ok(socket)
    }
}

fn ask_redis(socket: &Socket, command: &Command) -> Result<String> {
    let mut request = vec![0; command.max_len(0, 0)];
    let len =
        command.encode(&Request::new(0, &[0], &[]), &mut request).expect("it holds max_len bytes");
    let mut parser = StreamParser::default();
    exchange(socket, &request[..len], |_, mut new| match parser.parse(command, 0, &mut new)? {
        Some(reply) if reply.error => bail!("{}", String::from_utf8_lossy(parser.error_text())),
        reply => Ok(reply.is_some()),
    })
}

/// `is_whole` is shown the reply so far, and the part of it that is new.
fn exchange(
    mut socket: &Socket,
    request: &[u8],
    mut is_whole: impl FnMut(&[u8], &[u8]) -> Result<bool>,
) -> Result<String> {
    let (mut reply, mut buffer, start) = (Vec::new(), [0; 16 << 10], Instant::now());
    socket.write_all(request)?;
    loop {
        let len = socket.read(&mut buffer).context("it did not answer")?;
        ensure!(len > 0, "it closed the connection");
        reply.extend(&buffer[..len]);
        if is_whole(&reply, &buffer[..len])? {
            return Ok(String::from_utf8_lossy(&reply).into_owned());
        }
        ensure!(reply.len() < MAX_REPLY_LEN && start.elapsed() < TIMEOUT, "its answer did not end");
    }
}
