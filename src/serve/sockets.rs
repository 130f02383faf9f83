//! The listening sockets and the event loop.

use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Context;
use mio::net::{TcpListener, TcpStream, UdpSocket};
use mio::{Events, Interest, Poll, Token};

use super::Service;
use super::stop::TICK;
use super::stream::{Connection, Turn};

const UDP: Token = Token(0);
const LISTENER: Token = Token(1);
const DATAGRAMS_PER_TURN: usize = 64;
/// The kernel grants what `net.core.rmem_max` and `wmem_max` allow.
const UDP_BUFFER_SIZE: usize = 4 << 20;
const PORT_ATTEMPTS: usize = 20;

pub struct Sockets {
    poll: Poll,
    udp: UdpSocket,
    listener: TcpListener,
    connections: HashMap<Token, Connection<TcpStream>>,
    last_token: Token,
}

impl Sockets {
    pub fn bind(address: SocketAddr) -> anyhow::Result<Self> {
        // The port that the kernel picks for TCP may be taken for UDP.
        let retries = if address.port() == 0 { PORT_ATTEMPTS } else { 0 };
        (0..retries)
            .find_map(|_| Self::bind_once(address).ok())
            .map_or_else(|| Self::bind_once(address), Ok)
            .context("--listen needs one of this host's addresses and a port that is free")
    }

    fn bind_once(address: SocketAddr) -> io::Result<Self> {
        let mut listener = TcpListener::bind(address)?;
        let udp = std::net::UdpSocket::bind(listener.local_addr()?)?;
        udp.set_nonblocking(true)?;
        let options = socket2::SockRef::from(&udp);
        options.set_recv_buffer_size(UDP_BUFFER_SIZE)?;
        options.set_send_buffer_size(UDP_BUFFER_SIZE)?;
        let mut udp = UdpSocket::from_std(udp);
        let poll = Poll::new()?;
        poll.registry().register(&mut udp, UDP, Interest::READABLE)?;
        poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        Ok(Self { poll, udp, listener, connections: HashMap::new(), last_token: LISTENER })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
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
            let timeout = if ready.is_empty() { TICK } else { Duration::ZERO };
            match self.poll.poll(&mut events, Some(timeout)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            ready.extend(events.iter().map(|event| event.token()));
            ready.retain(|&token| self.turn(token, service, &mut buffer) == Turn::Again);
        }
        Ok(())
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
        if turn == Turn::Closed {
            self.connections.remove(&token);
        }
        turn
    }

    fn answer_datagrams(&self, service: &mut impl Service, buffer: &mut [u8]) -> io::Result<Turn> {
        for _ in 0..DATAGRAMS_PER_TURN {
            let (len, client) = self.udp.recv_from(buffer)?;
            service.answer_datagram(&buffer[..len], |reply| {
                if let Err(error) = self.udp.send_to(reply, client) {
                    log::debug!("dropped a reply to {client}: {error}");
                }
            });
        }
        Ok(Turn::Again)
    }

    fn accept(&mut self) -> io::Result<Turn> {
        let (mut stream, _) = self.listener.accept()?;
        stream.set_nodelay(true)?;
        self.last_token.0 += 1;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut stream, self.last_token, interest)?;
        self.connections.insert(self.last_token, Connection::new(stream));
        Ok(Turn::Again)
    }
}
