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

    /// Copies one of another batch's requests.
    #[inline(always)]
    pub fn push_from(&mut self, other: &Self, index: usize) {
        let (request, start) = (other.requests[index], self.text.len());
        self.requests.push(ScheduledRequest { text_start: start as u32, ..request });
        let (text, rest) = (other.text_of(index), &other.text[request.text_start as usize..]);
        // A copy of a fixed length needs no call.
        match rest.first_chunk::<32>().filter(|it| text.len() <= it.len()) {
            Some(more) => self.text.extend_from_slice(more),
            None => self.text.extend_from_slice(text),
        }
        self.text.truncate(start + text.len());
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
