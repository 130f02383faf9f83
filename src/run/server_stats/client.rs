//! Asking one server for its figures.

use anyhow::{Result, ensure};
use xgen_codec::Protocol;

use super::counters::Counters;
use crate::run::client::{Client, Contact};

const BINARY_HEADER_LEN: usize = 24;
const BINARY_STAT: [u8; 2] = [0x80, 0x10];

pub struct StatsClient {
    contact: Contact,
    protocol: Protocol,
    client: Option<Client>,
}

impl StatsClient {
    pub fn new(contact: Contact, protocol: Protocol) -> Self {
        Self { contact, protocol, client: None }
    }

    /// After an error, the next call connects again.
    pub fn read(&mut self) -> Result<Counters> {
        let mut client = self.client.take().map_or_else(|| self.contact.connect(), Ok)?;
        let counters = match self.protocol {
            Protocol::Redis => Counters::of_redis(&text(&client.ask_redis("INFO all")?)),
            // A server that wants SASL speaks nothing else.
            Protocol::MemcachedBinary => Counters::of_memcached(&binary_stats(&mut client)?),
            _ => Counters::of_memcached(&text_stats(&mut client)?),
        };
        self.client = Some(client);
        Ok(counters)
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn text_stats(client: &mut Client) -> Result<String> {
    let is_whole = |reply: &[u8], _: &[u8]| {
        ensure!(b"STAT ".starts_with(&reply[..reply.len().min(5)]), "it refused `stats`");
        Ok(reply.ends_with(b"END\r\n"))
    };
    Ok(text(&client.exchange(b"stats\r\n", is_whole)?))
}

/// As the text protocol would give them. Each is a message, and one without a key ends them.
fn binary_stats(client: &mut Client) -> Result<String> {
    let mut request = [0; BINARY_HEADER_LEN];
    request[..2].copy_from_slice(&BINARY_STAT);
    let (mut lines, mut used) = (String::new(), 0);
    client.exchange(&request, |reply, _| {
        while let Some((head, rest)) = reply[used..].split_first_chunk::<BINARY_HEADER_LEN>() {
            ensure!(head[..2] == [0x81, 0x10] && head[6..8] == [0, 0], "it refused `stats`");
            let len = u32::from_be_bytes([head[8], head[9], head[10], head[11]]) as usize;
            let key_len = u16::from_be_bytes([head[2], head[3]]).into();
            match rest.get(..len).and_then(|body| body.split_at_checked(key_len)) {
                Some(([], _)) => return Ok(true),
                Some((key, value)) => lines += &format!("STAT {} {}\n", text(key), text(value)),
                None => break,
            }
            used += BINARY_HEADER_LEN + len;
        }
        Ok(false)
    })?;
    Ok(lines)
}
