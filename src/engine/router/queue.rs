//! Requests that wait for credit, with a copy of their keys.

use xgen_codec::Command;

use crate::engine::command::Request;

/// A ring of a fixed size. Each request may have a note beside it.
#[derive(Default)]
pub struct RequestQueue<Note = ()> {
    /// Each has its keys in `keys` instead.
    requests: Box<[(Request<'static>, Note)]>,
    keys: Box<[u8]>,
    max_keys_len: usize,
    head: usize,
    len: usize,
}

impl<Note: Copy + Default> RequestQueue<Note> {
    pub fn new(capacity: usize, max_keys_len: usize) -> Self {
        let requests = vec![Default::default(); capacity].into();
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

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn push(&mut self, request: Request) {
        self.push_with_note(request, Note::default());
    }

    pub fn push_with_note(&mut self, request: Request, note: Note) {
        assert!(!self.is_full());
        let at = (self.head + self.len) % self.requests.len();
        let keys = &request.keys[..request.keys.len().min(self.max_keys_len)];
        self.keys[at * self.max_keys_len..][..keys.len()].copy_from_slice(keys);
        self.requests[at] = (request.without_keys(), note);
        self.len += 1;
    }

    #[inline]
    pub fn front(&self) -> Option<Request<'_>> {
        Some(self.front_with_note()?.0)
    }

    #[inline]
    pub fn front_with_note(&self) -> Option<(Request<'_>, Note)> {
        let (request, note) = *self.requests.get(self.head).filter(|_| self.len > 0)?;
        Some((Request { keys: &self.keys[self.head * self.max_keys_len..], ..request }, note))
    }

    /// Moves the first to the end.
    pub fn rotate(&mut self) {
        let (from, to) = (self.head, (self.head + self.len) % self.requests.len());
        self.requests[to] = self.requests[from];
        self.keys.copy_within(
            from * self.max_keys_len..(from + 1) * self.max_keys_len,
            to * self.max_keys_len,
        );
        self.head = (self.head + 1) % self.requests.len();
    }

    #[inline]
    pub fn pop(&mut self) {
        (self.head, self.len) = ((self.head + 1) % self.requests.len(), self.len - 1);
    }
}
