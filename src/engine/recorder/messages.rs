//! The first few distinct error messages, kept without allocating.

const MAX_MESSAGES: usize = 5;
/// Holds the longest key and a sentence about it.
pub const MESSAGE_BYTES: usize = 352;

pub struct Messages {
    texts: [([u8; MESSAGE_BYTES], usize); MAX_MESSAGES],
    count: usize,
}

impl Default for Messages {
    fn default() -> Self {
        Self { texts: [([0; MESSAGE_BYTES], 0); MAX_MESSAGES], count: 0 }
    }
}

impl Messages {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.texts[..self.count].iter().map(|(bytes, len)| &bytes[..*len])
    }

    pub fn note(&mut self, message: &[u8]) {
        let message = &message[..message.len().min(MESSAGE_BYTES)];
        if self.count < MAX_MESSAGES && self.iter().all(|known| known != message) {
            let (bytes, len) = &mut self.texts[self.count];
            bytes[..message.len()].copy_from_slice(message);
            *len = message.len();
            self.count += 1;
        }
    }
}
