//! The endpoint that Prometheus scrapes.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::report::prometheus::Metrics;
use crate::stats::Interval;

/// Scrapes are answered one at a time, so none may take long.
const TIMEOUT: Duration = Duration::from_secs(1);
const MAX_REQUEST_LEN: u64 = 16 << 10;

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = text.parse().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| "give a port such as 9464, or an IP address and a port".into())
}

/// The metrics server. Its thread runs until the process ends.
#[derive(Clone, Default)]
pub struct Endpoint(Arc<Mutex<Metrics>>);

impl Endpoint {
    pub fn open(address: SocketAddr) -> Result<Self> {
        let listener = TcpListener::bind(address).with_context(|| {
            format!("cannot serve metrics on {address} (give --prometheus another address)")
        })?;
        log::info!("metrics are at http://{}/metrics", listener.local_addr()?);
        let endpoint = Self::default();
        let server = endpoint.clone();
        std::thread::Builder::new().name("metrics".into()).spawn(move || {
            loop {
                if let Err(error) = listener.accept().and_then(|(client, _)| server.answer(&client))
                {
                    log::debug!("a scrape failed: {error}");
                    std::thread::sleep(TIMEOUT / 10);
                }
            }
        })?;
        Ok(endpoint)
    }

    pub fn add(&self, interval: &Interval) {
        self.metrics().add(interval);
    }

    fn metrics(&self) -> MutexGuard<'_, Metrics> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn answer(&self, mut client: &TcpStream) -> io::Result<()> {
        let deadline = Instant::now() + TIMEOUT;
        client.set_read_timeout(Some(TIMEOUT))?;
        client.set_write_timeout(Some(TIMEOUT))?;
        let mut lines = BufReader::new(client.take(MAX_REQUEST_LEN)).lines();
        let request = lines.next().transpose()?.unwrap_or_default();
        while lines.next().transpose()?.is_some_and(|line| !line.is_empty())
            && Instant::now() < deadline
        {}
        let (status, body) = match request.split([' ', '?']).take(2).collect::<Vec<_>>()[..] {
            ["GET", "/metrics"] => ("200 OK", self.metrics().text()),
            _ => ("404 Not Found", "GET /metrics\n".into()),
        };
        let reply = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\n\
             Connection: close\r\n\r\n{body}",
            body.len()
        );
        client.write_all(reply.as_bytes())
    }
}
