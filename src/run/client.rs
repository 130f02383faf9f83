//! A blocking connection of the kernel's, for asking a server something off the request path.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use socket2::{SockAddr, Socket, Type};
use xgen_codec::{Command, Framing, Operation, Protocol, Request, StreamParser};

use crate::engine::TlsFailure;
use crate::net::NewServer;
use crate::net::socket::classify;
use crate::net::tls_client::{TlsClient, TlsOptions, TlsSettings};
use crate::stats::with_remedy;

const TIMEOUT: Duration = Duration::from_secs(2);
/// Enough for a cluster in which every slot is a range of its own.
const MAX_REPLY_LEN: usize = 16 << 20;

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

/// All that it takes to connect.
#[derive(Clone)]
pub struct Contact {
    /// `host:port`, or a Unix socket's path.
    pub address: String,
    /// Absent for a Unix socket.
    pub resolved: Option<SocketAddr>,
    pub tls: Option<TlsClient>,
    pub greeting: Vec<Command>,
}

pub struct Client {
    stream: Box<dyn Stream>,
    tls: Option<TlsClient>,
}

impl Contact {
    pub fn connect(&self) -> Result<Client> {
        let socket = self.open_socket().map_err(|it| anyhow!(classify(&it).text()))?;
        let stream: Box<dyn Stream> = match &self.tls {
            Some(tls) => Box::new(tls.wrap(socket).map_err(|it| anyhow!(it.text()))?),
            None => Box::new(socket),
        };
        let mut client = Client { stream, tls: self.tls.clone() };
        self.greeting.iter().try_for_each(|command| client.ask(command).map(drop))?;
        Ok(client)
    }

    /// For another node of the same cluster.
    pub fn for_node(&self, node: &NewServer) -> Self {
        let tls = self.tls.as_ref().map(|it| it.for_node(&node.name));
        Self { address: node.name.clone(), resolved: Some(node.address), tls, ..self.clone() }
    }

    /// What to tell the user if [`Self::wants_tls`].
    pub fn tls_hint(&self) -> String {
        with_remedy(&format!("{} seems to speak TLS", self.address))
    }

    fn open_socket(&self) -> io::Result<Socket> {
        let address =
            self.resolved.map_or_else(|| SockAddr::unix(&self.address), |it| Ok(it.into()))?;
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        socket.connect_timeout(&address, TIMEOUT)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        Ok(socket)
    }

    /// Whether the server speaks TLS although it is asked in the clear. Most such servers just
    /// hang up, so only a handshake can tell.
    pub fn wants_tls(&self) -> bool {
        use TlsFailure::{CertificateWanted, NothingInCommon};
        let settings = TlsSettings::new(&TlsOptions { insecure: true, ..TlsOptions::default() });
        let (None, Ok(settings)) = (&self.tls, settings) else { return false };
        self.open_socket().is_ok_and(|socket| {
            _ = socket.set_read_timeout(Some(TIMEOUT / 4));
            let outcome = settings.client(&self.address).wrap(socket);
            matches!(outcome, Ok(_) | Err(CertificateWanted | NothingInCommon))
        })
    }
}

impl Client {
    /// The whole reply to a Redis command.
    pub fn ask_redis(&mut self, command: &str) -> Result<Vec<u8>> {
        let operation = Operation::Custom(command.into());
        self.ask(&Command::new(Protocol::Redis, Framing::Stream, &operation)?)
    }

    fn ask(&mut self, command: &Command) -> Result<Vec<u8>> {
        let mut request = vec![0; command.max_len(0, 0)];
        let len = command.encode(&Request::new(0, &[0], &[]), &mut request);
        let mut parser = StreamParser::default();
        let is_whole = |_: &[u8], mut new: &[u8]| match parser.parse(command, 0, &mut new)? {
            Some(it) if it.error => bail!("{}", String::from_utf8_lossy(parser.error_text())),
            reply => Ok(reply.is_some()),
        };
        self.exchange(&request[..len.expect("it holds max_len bytes")], is_whole)
    }

    /// `is_whole` is shown the reply so far, and the part of it that is new.
    pub fn exchange(
        &mut self,
        request: &[u8],
        mut is_whole: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<Vec<u8>> {
        let (mut reply, mut buffer, start) = (Vec::new(), [0; 16 << 10], Instant::now());
        let explain = |error: io::Error| {
            let failure = self.tls.as_ref().and_then(|it| it.explain_io(&error, false));
            failure.map_or_else(
                || anyhow!(error).context("it did not answer"),
                |it| anyhow!(it.text()),
            )
        };
        self.stream.write_all(request).map_err(explain)?;
        loop {
            let len = self.stream.read(&mut buffer).map_err(explain)?;
            ensure!(len > 0, "it closed the connection");
            reply.extend(&buffer[..len]);
            if is_whole(&reply, &buffer[..len])? {
                return Ok(reply);
            }
            ensure!(
                reply.len() < MAX_REPLY_LEN && start.elapsed() < TIMEOUT,
                "its answer did not end"
            );
        }
    }
}
