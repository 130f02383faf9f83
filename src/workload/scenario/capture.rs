//! Searching a header or a body as it streams past, for a capture or a check.

use super::model::{Capture, MAX_VARIABLE_LEN};
use super::needle::Needle;

#[derive(Clone, Copy, Default)]
pub struct Search {
    /// How many of the capture's `after` texts were found.
    prefixes_found: usize,
    /// How many bytes of the current needle have matched.
    matched: usize,
    /// Whether the value has begun, and how many bytes have come since.
    is_copying: bool,
    copied: usize,
    pub is_done: bool,
}

impl Search {
    /// Looks at more bytes for a check's text.
    pub fn find(&mut self, needle: &Needle, bytes: &[u8]) {
        self.is_done = self.is_done || needle.find_end(&mut self.matched, bytes).is_some();
    }

    /// Looks at more bytes, and copies the captured ones to `value`. Fails if they are too many.
    pub fn feed(
        &mut self,
        capture: &Capture,
        mut bytes: &[u8],
        value: &mut Vec<u8>,
    ) -> Result<(), ()> {
        while let Some(needle) = capture.after.get(self.prefixes_found) {
            let Some(end) = needle.find_end(&mut self.matched, bytes) else { return Ok(()) };
            (bytes, self.prefixes_found) = (&bytes[end..], self.prefixes_found + 1);
        }
        if !std::mem::replace(&mut self.is_copying, true) {
            value.clear();
        }
        let end = capture.before.as_ref().and_then(|it| it.find_end(&mut self.matched, bytes));
        self.copied += end.unwrap_or(bytes.len());
        // Bytes that may be the start of the closing text do not count against the limit.
        let closing = end.and(capture.before.as_ref()).map_or(self.matched, |it| it.text().len());
        let len = self.copied - closing;
        self.is_done = end.is_some() || len > MAX_VARIABLE_LEN;
        if len > MAX_VARIABLE_LEN {
            value.clear();
            return Err(());
        }
        value.extend_from_slice(&bytes[..bytes.len().min(MAX_VARIABLE_LEN - value.len())]);
        value.truncate(if end.is_some() { len } else { MAX_VARIABLE_LEN });
        Ok(())
    }

    /// The header or the body has ended.
    pub fn end(&mut self, capture: &Capture, value: &mut Vec<u8>) {
        if !self.is_done {
            let is_done = self.is_copying && capture.before.is_none();
            if self.is_copying && !is_done {
                value.clear();
            }
            *self = Self { is_done, ..Self::default() };
        }
    }
}
