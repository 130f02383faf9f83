//! memcached's server side. The dialect is told from each request's first bytes.

mod binary;
mod line;
mod meta;
mod store;
mod text;

#[cfg(test)]
mod tests;

use std::time::SystemTime;

use super::service::{MAX_REPLY_LEN, Served, Service, Step};
use store::Store;

const FRAME_HEADER_LEN: usize = 8;
const MAX_FRAME_PAYLOAD: usize = 1392;

pub struct Memcached {
    store: Store,
    reply: Vec<u8>,
}

impl Memcached {
    pub fn new(memory_limit: usize) -> Self {
        Self { store: Store::new(memory_limit), reply: Vec::new() }
    }
}

fn answer(store: &mut Store, input: &[u8], output: &mut Vec<u8>) -> Step {
    store.now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    match input.first() {
        Some(&binary::REQUEST_MAGIC) => binary::answer(store, input, output),
        _ => line::answer(input, output, |words, exchange| match words {
            [[b'm', _], ..] => meta::answer(store, words, exchange),
            _ => text::answer(store, words, exchange),
        }),
    }
}

impl Service for Memcached {
    const DATAGRAMS: bool = true;

    fn served(&self) -> Served {
        self.store.served()
    }

    fn answer(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step {
        answer(&mut self.store, input, output)
    }

    /// All of a datagram's replies form one message, so that any loss shows in its part numbers.
    fn answer_datagram(&mut self, datagram: &[u8], mut send: impl FnMut(&[u8])) {
        let Some((&[id_high, id_low, 0, 0, 0, 1, _, _], mut input)) = datagram.split_first_chunk()
        else {
            return;
        };
        self.reply.clear();
        while let Step::Consumed(len) = answer(&mut self.store, input, &mut self.reply)
            && self.reply.len() < MAX_REPLY_LEN
        {
            input = input.get(len..).unwrap_or_default();
        }
        let parts = self.reply.chunks(MAX_FRAME_PAYLOAD);
        let (id, total) = (u16::from_be_bytes([id_high, id_low]), parts.len() as u16);
        let mut frame = [0; FRAME_HEADER_LEN + MAX_FRAME_PAYLOAD];
        for (index, part) in (0..total).zip(parts) {
            let frame = &mut frame[..FRAME_HEADER_LEN + part.len()];
            let (header, payload) = frame.split_at_mut(FRAME_HEADER_LEN);
            header.copy_from_slice([id, index, total, 0].map(u16::to_be_bytes).as_flattened());
            payload.copy_from_slice(part);
            send(frame);
        }
    }
}
