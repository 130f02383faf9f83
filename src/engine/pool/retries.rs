//! Copies of the requests in flight, for those that may have to be sent again.

use crate::engine::command::{Attempt, Request, Retry};
use crate::engine::in_flight::Failure;
use crate::workload::MAX_KEY_BYTES;

/// By slot. A request that can be retried has one key at most.
#[derive(Default)]
pub struct Retries(Vec<(Request<'static>, [u8; MAX_KEY_BYTES])>);

impl Retries {
    pub const BYTES_PER_SLOT: usize = size_of::<Request>() + MAX_KEY_BYTES;

    pub fn new(slots: usize) -> Self {
        Self(vec![(Request::default(), [0; _]); slots])
    }

    pub fn keep(&mut self, slot: u32, request: Request) {
        let (copy, keys) = &mut self.0[slot as usize];
        let key = &request.keys[..1 + usize::from(request.keys[0])];
        keys[..key.len()].copy_from_slice(key);
        *copy = request.without_keys();
    }

    /// What the next attempt would be, if this failure allows one.
    pub fn next_attempt(&self, slot: u32, retry: Retry, failure: Failure) -> Option<Attempt> {
        let is_last = || self.0[slot as usize].0.attempt == Attempt::Last;
        match (retry, failure) {
            (Retry::Never, _) => None,
            (_, Failure::LeftBehind) if is_last() => Some(Attempt::Last),
            (_, Failure::LeftBehind) => Some(Attempt::Repeated),
            (Retry::Idempotent, Failure::Dropped(_)) if !is_last() => Some(Attempt::Last),
            _ => None,
        }
    }

    pub fn get(&self, slot: u32) -> Request<'_> {
        let (request, keys) = &self.0[slot as usize];
        Request { keys, ..*request }
    }
}
