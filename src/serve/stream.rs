//! One client's non-blocking byte stream.

use std::io::{self, Read, Write};
use std::time::Instant;

use super::service::{Service, Step};

/// No more requests are answered until this much output has been written.
const OUTPUT_BATCH: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// There may be more to do at once.
    Again,
    Blocked,
    /// A reply is held back until then.
    Until(Instant),
    Closed,
}

pub struct Connection<S> {
    stream: S,
    input: Vec<u8>,
    /// How many bytes of `input` are answered. It may exceed the length, to skip bytes that have
    /// yet to arrive.
    consumed: usize,
    output: Vec<u8>,
    written: usize,
    closing: bool,
    begun: bool,
    /// When the next request's delay ends.
    due: Option<Instant>,
}

impl<S: Read + Write> Connection<S> {
    pub fn new(stream: S) -> Self {
        let (input, output) = Default::default();
        Self {
            stream,
            input,
            consumed: 0,
            output,
            written: 0,
            closing: false,
            begun: false,
            due: None,
        }
    }

    /// Reads only after all earlier input is answered and written, which bounds both buffers.
    pub(super) fn turn(
        &mut self,
        service: &mut impl Service,
        buffer: &mut [u8],
    ) -> io::Result<Turn> {
        self.flush()?;
        if self.closing {
            return Ok(Turn::Closed);
        }
        self.answer(service);
        if self.output.is_empty() && !self.closing && self.due.is_none() {
            let dealt_with = self.consumed.min(self.input.len());
            self.input.drain(..dealt_with);
            self.consumed -= dealt_with;
            let len = self.stream.read(buffer)?;
            self.input.extend_from_slice(&buffer[..len]);
            self.closing = len == 0;
            self.answer(service);
        }
        self.flush()?;
        Ok(self.due.map_or(Turn::Again, Turn::Until))
    }

    fn answer(&mut self, service: &mut impl Service) {
        while self.consumed < self.input.len() && self.output.len() < OUTPUT_BATCH && !self.closing
        {
            let input = &self.input[self.consumed..];
            let delay = service.delay(input);
            if !delay.is_zero() {
                let now = Instant::now();
                if now < *self.due.get_or_insert(now + delay) {
                    break;
                }
                self.due = None;
            }
            let step = if self.begun {
                service.answer(input, &mut self.output)
            } else {
                service.answer_first(input, &mut self.output)
            };
            match step {
                Step::Consumed(len) => (self.consumed, self.begun) = (self.consumed + len, true),
                Step::Incomplete => break,
                Step::Close => self.closing = true,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.written < self.output.len() {
            self.written += self.stream.write(&self.output[self.written..])?;
        }
        self.written = 0;
        self.output.clear();
        self.output.shrink_to(2 * OUTPUT_BATCH);
        Ok(())
    }
}
