//! Requests that wait for credit, with a copy of their keys.

use xgen_codec::Command;

use crate::engine::command::Request;

/// A ring of a fixed size.
#[derive(Default)]
pub struct RequestQueue {
    /// Each has its keys in `keys` instead.
    requests: Box<[Request<'static>]>,
    keys: Box<[u8]>,
    max_keys_len: usize,
    head: usize,
    len: usize,
}

impl RequestQueue {
    pub fn new(capacity: usize, max_keys_len: usize) -> Self {
        let requests = vec![Request::default(); capacity].into();
        Self {
            requests,
            keys: vec![0; capacity * max_keys_len + Command::SLACK].into(),
            max_keys_len,
            head: 0,
            len: 0,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == self.requests.len()
    }

    pub fn push(&mut self, request: Request) {
        assert!(!self.is_full());
        let at = (self.head + self.len) % self.requests.len();
        let keys = &request.keys[..request.keys.len().min(self.max_keys_len)];
        self.keys[at * self.max_keys_len..][..keys.len()].copy_from_slice(keys);
        self.requests[at] = request.without_keys();
        self.len += 1;
    }

    #[inline]
    pub fn front(&self) -> Option<Request<'_>> {
        let keys = &self.keys[self.head * self.max_keys_len..];
        (self.len > 0).then(|| Request { keys, ..self.requests[self.head] })
    }

    #[inline]
    pub fn pop(&mut self) {
        (self.head, self.len) = ((self.head + 1) % self.requests.len(), self.len - 1);
    }
}
