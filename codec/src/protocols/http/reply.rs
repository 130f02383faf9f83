//! Where an HTTP reply ends: by method, then status, chunking, length and the stream's end.

use crate::core::{
    Body, Fault, HttpEvent, HttpListener, HttpMethod, Line, Reader, Summary, decimal,
};

const MAX_LINE_LEN: usize = 1 << 20;
const BAD_LENGTH: Fault = Fault::Malformed("its Content-Length is not one number");

/// How far a reply has been read, and what its headers have said.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReplyState {
    awaited: Section,
    /// The last header, which a folded line continues.
    field: Field,
    names_length: bool,
    length: Option<u64>,
    /// That is a fault only if the length is what ends the reply.
    has_bad_length: bool,
    /// With a `Transfer-Encoding`, whether its last coding is `chunked`.
    chunked: Option<bool>,
    is_version_1_0: bool,
    keep_alive: bool,
    close: bool,
}

#[derive(Clone, Copy, Debug, Default)]
enum Section {
    #[default]
    Status,
    Headers,
    Chunks,
    Trailers,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Field {
    #[default]
    Other,
    Length,
    Coding,
    Connection,
}

impl Field {
    /// The field that a line starts, and its value.
    #[inline]
    fn parse(line: &[u8]) -> (Self, &[u8]) {
        let value_of = |name: &[u8]| {
            let (start, rest) = line.split_at_checked(name.len())?;
            let value = rest.trim_ascii_start().strip_prefix(b":")?;
            start.eq_ignore_ascii_case(name).then_some(value)
        };
        match line.first() {
            Some(b'C' | b'c') => value_of(b"content-length")
                .map(|value| (Self::Length, value))
                .or_else(|| Some((Self::Connection, value_of(b"connection")?))),
            Some(b'T' | b't') => value_of(b"transfer-encoding").map(|value| (Self::Coding, value)),
            _ => None,
        }
        .unwrap_or_default()
    }
}

/// Inlined, so that the copy with no listener has no trace of one.
#[inline(always)]
pub(super) fn read_head(
    method: HttpMethod,
    state: &mut ReplyState,
    reader: &mut Reader,
    input: &mut &[u8],
    mut listener: Option<HttpListener<'_>>,
) -> Result<bool, Fault> {
    let Reader { head, body, summary, value } = reader;
    loop {
        let (before, offset) = (*input, head.seen());
        let line = head.line_within(MAX_LINE_LEN, input)?;
        let piece = &before[..before.len() - input.len()];
        let Some(line) = line else {
            if let Some(listener) = listener {
                state.report(head.start(), offset, piece, listener);
            }
            return Ok(false);
        };
        if let Some(listener) = &mut listener {
            state.report(line.text, offset, piece, listener);
        }
        match (state.awaited, line.text.is_empty()) {
            // Some servers send a spare line ending after a body.
            (Section::Status, true) => {}
            (Section::Status, false) => {
                state.read_status(line.text, summary)?;
                if let Some(listener) = &mut listener {
                    listener(HttpEvent::Status(summary.status));
                }
            }
            (Section::Headers, false) => state.read_header(&line)?,
            (Section::Headers, true) if summary.status < 200 => *state = ReplyState::default(),
            (Section::Headers, true) => {
                *body = std::mem::take(state).frame(method, state, summary)?;
                value.expect(body.remaining().min(u32::MAX.into()));
                return Ok(true);
            }
            (Section::Chunks, _) => {
                match chunk_len(&line).ok_or(Fault::Malformed("a chunk has no size"))? {
                    0 => state.awaited = Section::Trailers,
                    len => {
                        *body = Body::block(len);
                        value.expect(len.min(u32::MAX.into()));
                        return Ok(true);
                    }
                }
            }
            (Section::Trailers, false) => {}
            (Section::Trailers, true) => {
                (*state, summary.last) = (ReplyState::default(), true);
                return Ok(true);
            }
        }
    }
}

impl ReplyState {
    /// Reports `piece`, which lies `offset` bytes into a line that begins with `start`.
    fn report(&self, start: &[u8], offset: usize, piece: &[u8], listener: HttpListener<'_>) {
        if piece.is_empty() || matches!(self.awaited, Section::Chunks | Section::Trailers) {
            return;
        }
        listener(HttpEvent::Head(piece));
        if let Section::Headers = self.awaited
            && !matches!(start, [b' ' | b'\t', ..])
            && let Some(colon) = memchr::memchr(b':', start)
        {
            let value = &piece[(colon + 1).saturating_sub(offset)..];
            let ended = value.strip_suffix(b"\n");
            let (name, piece) = (start[..colon].trim_ascii_end(), ended.unwrap_or(value));
            listener(HttpEvent::Header { name, piece, is_last: ended.is_some() });
        }
    }

    fn read_status(&mut self, line: &[u8], summary: &mut Summary) -> Result<(), Fault> {
        let (minor, status) =
            status_line(line).ok_or(Fault::Malformed("it has no HTTP/1 status line"))?;
        if status == 101 {
            return Err(Fault::Malformed("the server switched to another protocol"));
        }
        (self.awaited, self.is_version_1_0, summary.status) =
            (Section::Headers, minor == b'0', status);
        if status >= 400 {
            summary.fail(line);
        }
        Ok(())
    }

    #[inline]
    fn read_header(&mut self, line: &Line<'_>) -> Result<(), Fault> {
        let (field, value) = match line.text {
            [b' ' | b'\t', more @ ..] => (self.field, more),
            text => Field::parse(text),
        };
        self.field = field;
        self.names_length |= field == Field::Length;
        if field == Field::Other {
            return Ok(());
        }
        if line.is_cut && field == Field::Length {
            self.has_bad_length = true;
        } else if line.is_cut {
            return Err(Fault::Malformed("a header that frames it is too long"));
        }
        for word in value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii) {
            match field {
                // The value may begin on a folded line.
                _ if word.is_empty() => {}
                Field::Length => {
                    let length = decimal(word);
                    self.has_bad_length |=
                        length.is_none() || self.length.is_some_and(|it| Some(it) != length);
                    self.length = length;
                }
                Field::Coding => self.chunked = Some(word.eq_ignore_ascii_case(b"chunked")),
                Field::Connection => {
                    self.close |= word.eq_ignore_ascii_case(b"close");
                    self.keep_alive |= word.eq_ignore_ascii_case(b"keep-alive");
                }
                Field::Other => {}
            }
        }
        Ok(())
    }

    /// What follows the headers, by RFC 9112's section 6.3.
    fn frame(
        self,
        method: HttpMethod,
        next: &mut Self,
        summary: &mut Summary,
    ) -> Result<Body, Fault> {
        // HTTP/1.0 has no transfer codings, so nothing after such a reply can be trusted.
        let is_kept = !self.is_version_1_0 || (self.keep_alive && self.chunked.is_none());
        summary.closes = self.close || !is_kept;
        let has_body = method != HttpMethod::Head && !matches!(summary.status, 204 | 304);
        match (has_body, self.chunked, self.length) {
            (false, ..) => summary.last = true,
            (true, Some(true), _) => next.awaited = Section::Chunks,
            (true, None, length)
                if self.has_bad_length || self.names_length && length.is_none() =>
            {
                return Err(BAD_LENGTH);
            }
            (true, None, Some(length)) => {
                summary.last = true;
                return Ok(Body::raw(length));
            }
            (true, Some(false), _) | (true, None, None) => {
                (summary.ends_at_close, summary.closes) = (true, true);
                return Ok(Body::raw(u64::MAX));
            }
        }
        Ok(Body::default())
    }
}

/// Consumes the line endings that come between replies.
pub(super) fn skip_blank_lines(input: &mut &[u8]) {
    while let [b'\r' | b'\n', rest @ ..] = *input {
        *input = rest;
    }
}

/// The minor version's digit and the status.
fn status_line(line: &[u8]) -> Option<(u8, u16)> {
    let [minor @ b'0'..=b'9', b' ', rest @ ..] = line.strip_prefix(b"HTTP/1.")? else {
        return None;
    };
    let (digits, [] | [b' ', ..]) = rest.split_at_checked(3)? else { return None };
    Some((*minor, decimal(digits).filter(|&status| status >= 100)?))
}

fn chunk_len(line: &Line<'_>) -> Option<u64> {
    let end = line.text.iter().position(|&byte| byte == b';');
    let digits = line.text[..end.or((!line.is_cut).then_some(line.text.len()))?].trim_ascii_end();
    let len = digits.iter().try_fold(0_u64, |len, &digit| {
        Some(len.checked_mul(16)? | u64::from(char::from(digit).to_digit(16)?))
    });
    len.filter(|_| !digits.is_empty())
}
