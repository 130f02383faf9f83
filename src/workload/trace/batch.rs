//! Requests with their bytes, in the form that a source gives them.

use crate::workload::ScheduledRequest;

#[derive(Default)]
pub struct Batch {
    pub requests: Vec<ScheduledRequest>,
    /// For each request in turn: its key after a byte with its length, and what its encoding adds.
    pub text: Vec<u8>,
}

impl Batch {
    #[inline]
    pub fn text_of(&self, index: usize) -> &[u8] {
        &self.text[self.start_of(index)..self.start_of(index + 1)]
    }

    #[inline]
    fn start_of(&self, index: usize) -> usize {
        self.requests.get(index).map_or(self.text.len(), |it| it.text_start as usize)
    }

    #[inline]
    pub fn push(&mut self, request: ScheduledRequest, text: &[u8]) {
        self.requests.push(ScheduledRequest { text_start: self.text.len() as u32, ..request });
        self.text.extend_from_slice(text);
    }

    pub fn remove_all(&mut self) {
        self.requests.clear();
        self.text.clear();
    }

    pub fn remove_first(&mut self, count: usize) {
        let len = self.start_of(count);
        self.text.drain(..len);
        self.requests.drain(..count);
        self.requests.iter_mut().for_each(|it| it.text_start -= len as u32);
    }
}
