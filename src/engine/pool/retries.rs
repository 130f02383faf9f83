//! Copies of the requests in flight, for those that may have to be sent again.

use crate::engine::command::{Attempt, Request, Retry};
use crate::engine::in_flight::Failure;
use crate::workload::MAX_KEY_BYTES;

#[derive(Default)]
pub struct Retries {
    /// By slot. Each has its keys in `keys` instead.
    requests: Vec<Request<'static>>,
    keys: Vec<u8>,
    keys_len: usize,
}

impl Retries {
    pub const BYTES_PER_SLOT: usize = size_of::<Request>() + MAX_KEY_BYTES;

    pub fn new(slots: usize, keys_len: usize) -> Self {
        Self {
            requests: vec![Request::default(); slots],
            keys: vec![0; slots * keys_len],
            keys_len,
        }
    }

    #[inline]
    pub fn keep(&mut self, slot: u32, request: Request) {
        let keys = &request.keys[..request.keys.len().min(self.keys_len)];
        self.keys[slot as usize * self.keys_len..][..keys.len()].copy_from_slice(keys);
        self.requests[slot as usize] = request.without_keys();
    }

    /// What the next attempt would be, if this failure allows one.
    pub fn next_attempt(&self, slot: u32, retry: Retry, failure: Failure) -> Option<Attempt> {
        let is_last = || self.requests[slot as usize].attempt == Attempt::Last;
        match (retry, failure) {
            (Retry::Never | Retry::InCluster, _) => None,
            (_, Failure::LeftBehind) if is_last() => Some(Attempt::Last),
            (_, Failure::LeftBehind) => Some(Attempt::Repeated),
            (Retry::Idempotent, Failure::Dropped(_)) if !is_last() => Some(Attempt::Last),
            _ => None,
        }
    }

    pub fn get(&self, slot: u32) -> Request<'_> {
        Request {
            keys: &self.keys[slot as usize * self.keys_len..],
            ..self.requests[slot as usize]
        }
    }
}
