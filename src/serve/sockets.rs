//! The listening sockets and the event loop.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Context;
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use super::listener::{ListenAddress, Listener, Stream};
use super::service::Service;
use super::stop::TICK;
use super::stream::{Connection, Turn};

const UDP: Token = Token(0);
const LISTENER: Token = Token(1);
const DATAGRAMS_PER_TURN: usize = 64;
/// The kernel grants what `net.core.rmem_max` and `wmem_max` allow.
const UDP_BUFFER_SIZE: usize = 4 << 20;
/// Delayed replies beyond this many are dropped.
const MAX_DELAYED_DATAGRAMS: usize = 1 << 16;
const PORT_ATTEMPTS: usize = 20;

pub struct Sockets {
    poll: Poll,
    udp: Option<UdpSocket>,
    listener: Listener,
    /// Connections that hold back a reply, and until when.
    delayed: BTreeSet<(Instant, Token)>,
    /// Delayed UDP replies, ordered by when they are due.
    delayed_datagrams: BTreeSet<(Instant, SocketAddr, Vec<u8>)>,
    connections: HashMap<Token, Connection<Box<dyn Stream>>>,
    last_token: Token,
}

impl Sockets {
    pub fn bind(listen: &ListenAddress, with_udp: bool) -> anyhow::Result<Self> {
        let (retries, remedy) = match listen {
            // The port that the kernel picks for TCP may be taken for UDP.
            ListenAddress::Ip(address) => (
                if address.port() == 0 { PORT_ATTEMPTS } else { 0 },
                "--listen needs one of this host's addresses and a port that is free",
            ),
            ListenAddress::Path(_) => (
                0,
                "--listen needs a path of at most 107 bytes, in a folder that you may write to, \
                 where there is no file yet",
            ),
        };
        (0..retries)
            .find_map(|_| Self::bind_once(listen, with_udp).ok())
            .map_or_else(|| Self::bind_once(listen, with_udp), Ok)
            .context(remedy)
    }

    fn bind_once(listen: &ListenAddress, with_udp: bool) -> io::Result<Self> {
        let mut listener = Listener::bind(listen)?;
        let poll = Poll::new()?;
        poll.registry().register(listener.source(), LISTENER, Interest::READABLE)?;
        let mut udp = match listener.local_address()? {
            ListenAddress::Ip(address) if with_udp => Some(bind_udp(address)?),
            _ => None,
        };
        if let Some(udp) = &mut udp {
            poll.registry().register(udp, UDP, Interest::READABLE)?;
        }
        let (delayed, delayed_datagrams, connections) = Default::default();
        Ok(Self {
            poll,
            udp,
            listener,
            delayed,
            delayed_datagrams,
            connections,
            last_token: LISTENER,
        })
    }

    pub fn local_address(&self) -> io::Result<ListenAddress> {
        self.listener.local_address()
    }

    /// Gives each ready socket a bounded turn, so that a flood on one starves no other.
    pub fn serve(
        mut self,
        service: &mut impl Service,
        stopped: impl Fn() -> bool,
    ) -> io::Result<()> {
        let mut events = Events::with_capacity(256);
        let mut ready = HashSet::new();
        let mut buffer = vec![0; 1 << 16];
        while !stopped() {
            let timeout = if ready.is_empty() { self.idle_time() } else { Duration::ZERO };
            match self.poll.poll(&mut events, Some(timeout)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            ready.extend(events.iter().map(|event| event.token()));
            self.send_due_datagrams();
            let later = self.delayed.split_off(&(Instant::now(), UDP));
            ready.extend(std::mem::replace(&mut self.delayed, later).iter().map(|&(_, it)| it));
            ready.retain(|&token| self.turn(token, service, &mut buffer) == Turn::Again);
        }
        Ok(())
    }

    /// epoll waits for whole milliseconds, so the last part of a delay is spent polling.
    fn idle_time(&self) -> Duration {
        let times =
            [self.delayed.first().map(|it| it.0), self.delayed_datagrams.first().map(|it| it.0)];
        let Some(due) = times.into_iter().flatten().min() else { return TICK };
        let left = due.saturating_duration_since(Instant::now()).min(TICK);
        Duration::from_millis(left.subsec_millis().into())
    }

    fn turn(&mut self, token: Token, service: &mut impl Service, buffer: &mut [u8]) -> Turn {
        let outcome = match (token, self.connections.get_mut(&token)) {
            (UDP, _) => self.answer_datagrams(service, buffer),
            (LISTENER, _) => self.accept(),
            (_, Some(connection)) => connection.turn(service, buffer),
            (_, None) => Ok(Turn::Closed),
        };
        let turn = outcome.unwrap_or_else(|error| match (error.kind(), token) {
            (ErrorKind::WouldBlock, _) => Turn::Blocked,
            (ErrorKind::Interrupted | ErrorKind::ConnectionAborted, _) => Turn::Again,
            (_, UDP | LISTENER) => {
                log::warn!("cannot take a client's request: {error}");
                Turn::Blocked
            }
            _ => Turn::Closed,
        });
        match turn {
            Turn::Closed => _ = self.connections.remove(&token),
            Turn::Until(due) => _ = self.delayed.insert((due, token)),
            Turn::Again | Turn::Blocked => {}
        }
        turn
    }

    fn answer_datagrams(
        &mut self,
        service: &mut impl Service,
        buffer: &mut [u8],
    ) -> io::Result<Turn> {
        let Some(udp) = &self.udp else { return Ok(Turn::Blocked) };
        for _ in 0..DATAGRAMS_PER_TURN {
            let (len, client) = udp.recv_from(buffer)?;
            let delay = service.delay(&buffer[..len]);
            service.answer_datagram(&buffer[..len], |reply| {
                if delay.is_zero() {
                    send(udp, reply, client);
                } else if self.delayed_datagrams.len() < MAX_DELAYED_DATAGRAMS {
                    self.delayed_datagrams.insert((Instant::now() + delay, client, reply.to_vec()));
                }
            });
        }
        Ok(Turn::Again)
    }

    fn send_due_datagrams(&mut self) {
        while self.delayed_datagrams.first().is_some_and(|(due, ..)| *due <= Instant::now())
            && let (Some(udp), Some((_, client, reply))) =
                (&self.udp, self.delayed_datagrams.pop_first())
        {
            send(udp, &reply, client);
        }
    }

    fn accept(&mut self) -> io::Result<Turn> {
        let mut stream = self.listener.accept()?;
        self.last_token.0 += 1;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut stream, self.last_token, interest)?;
        self.connections.insert(self.last_token, Connection::new(stream));
        Ok(Turn::Again)
    }
}

fn send(udp: &UdpSocket, reply: &[u8], client: SocketAddr) {
    if let Err(error) = udp.send_to(reply, client) {
        log::debug!("dropped a reply to {client}: {error}");
    }
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let udp = UdpSocket::bind(address)?;
    let options = socket2::SockRef::from(&udp);
    options.set_recv_buffer_size(UDP_BUFFER_SIZE)?;
    options.set_send_buffer_size(UDP_BUFFER_SIZE)?;
    Ok(udp)
}
