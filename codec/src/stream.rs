//! Replies on an ordered byte stream.

use crate::command::{Command, State};
use crate::core::{Body, Malformed, Reply};
use crate::observer::Observer;
use crate::protocols::{AnyCodec, Protocol};

/// Reads one stream's replies, however its bytes are split, in constant memory.
#[derive(Clone, Debug, Default)]
pub struct StreamParser {
    state: State,
    /// Whether anything has been read since the last reply ended.
    has_begun: bool,
}

impl StreamParser {
    /// Consumes `input` up to the end of the reply to request `id`, or all of it.
    #[inline]
    pub fn parse(
        &mut self,
        command: &Command,
        id: u32,
        input: &mut &[u8],
    ) -> Result<Option<Reply>, Malformed> {
        if !self.has_begun
            && let Some((reply, len)) = command.read_simple(Some(id), input)
        {
            *input = &input[len..];
            return Ok(Some(reply.into()));
        }
        self.parse_observed(command, id, input, None)
    }

    /// As [`Self::parse`]. An observer must be there from the reply's first byte.
    pub fn parse_observed(
        &mut self,
        command: &Command,
        id: u32,
        input: &mut &[u8],
        mut observer: Option<&mut dyn Observer>,
    ) -> Result<Option<Reply>, Malformed> {
        self.has_begun = true;
        let ended = command.read(id, &mut self.state, input, &mut observer)?;
        self.has_begun = !ended;
        Ok(ended.then(|| self.state.reader.summary.finish(command.shape.reads)))
    }

    /// Takes bytes that arrive while no request is outstanding. Consumes what a server may send
    /// unasked (RESP3 pushes, blank lines in HTTP), and leaves `input` at the first byte that is anything else.
    /// [`Self::parse`] finishes a push that was only partly read.
    pub fn skip_unsolicited(
        &mut self,
        protocol: Protocol,
        input: &mut &[u8],
    ) -> Result<(), Malformed> {
        self.has_begun = true;
        Ok(AnyCodec::skip_unsolicited(
            protocol,
            &mut self.state.protocols,
            &mut self.state.reader,
            input,
        )?)
    }

    /// The reply that the end of the stream completes, if the protocol framed it so.
    pub fn finish(&mut self, command: &Command) -> Option<Reply> {
        std::mem::take(&mut self.state.reader.summary.ends_at_close).then(|| {
            self.state.reader.body = Body::default();
            self.state.reader.summary.finish(command.shape.reads)
        })
    }

    /// The start of the server's words in the last error reply.
    pub fn error_text(&self) -> &[u8] {
        self.state.reader.summary.error_text.as_bytes()
    }
}
