//! RESP2 and RESP3 replies. Nesting needs no stack, only a count of the values still owed.

use super::lookups::Step;
use crate::core::short_cut::{has_at, short_length};
use crate::core::{Body, Fault, Line, Reader, SimpleReply, Summary, WRONG_KIND, decimal};

/// A script can make a status or an error this long.
const MAX_LINE_LEN: usize = 1 << 20;
const GARBLED: Fault = Fault::Malformed("it is not in Redis's protocol");

/// What answers a command, apart from an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expected {
    Value,
    Values(u16),
    /// A status, or null for a condition that did not hold.
    Status,
    /// A status; an error may quote the password.
    Login,
    Integer,
    Array,
    Anything,
}

impl Expected {
    pub fn reads(self) -> u16 {
        match self {
            Self::Value => 1,
            Self::Values(keys) => keys,
            _ => 0,
        }
    }
}

/// How far a reply has been read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReplyState {
    /// Values that the reply's open aggregates still owe.
    owed: u64,
    /// Values owed by pushes and attributes, which are no part of the reply.
    aside: u64,
    /// In a sequence's replies, the step that comes next.
    step: usize,
}

impl ReplyState {
    /// Reads a value's first line. Returns the item and how many values it holds, unless it is no
    /// part of the reply.
    #[inline(always)]
    fn begin_value(
        &mut self,
        line: &Line<'_>,
        body: &mut Body,
    ) -> Result<Option<(Item, u64)>, Fault> {
        let item = Item::parse(line).ok_or(GARBLED)?;
        if let Item::Bulk(len) | Item::BulkError(len) = item {
            *body = Body::block(len.into());
        }
        let inside = match item {
            Item::Push(values) | Item::Attributes(values) => {
                self.aside = self.aside.checked_add(values).ok_or(GARBLED)?;
                return Ok(None);
            }
            Item::Aggregate(values) => values,
            _ => 0,
        };
        if self.aside > 0 {
            self.aside = (self.aside - 1).checked_add(inside).ok_or(GARBLED)?;
            return Ok(None);
        }
        Ok(Some((item, inside)))
    }
}

/// A value's first line. Aggregates have their number of values, two to a pair.
#[derive(Clone, Copy)]
enum Item {
    Null,
    Status,
    Integer,
    Scalar,
    Bulk(u32),
    Error,
    BulkError(u32),
    Aggregate(u64),
    Push(u64),
    Attributes(u64),
}

impl Item {
    #[inline]
    fn parse(line: &Line<'_>) -> Option<Self> {
        let (&kind, rest) = line.text.split_first()?;
        let is_long_text = line.is_cut && matches!(kind, b'+' | b'-' | b'(');
        if !line.intact && !is_long_text {
            return None;
        }
        let count = || decimal::<u32>(rest).map(u64::from);
        Some(match (kind, rest) {
            (b'$' | b'*', b"-1") | (b'_', b"") => Self::Null,
            (b'$' | b'=', _) => Self::Bulk(decimal(rest)?),
            (b'+', _) => Self::Status,
            (b':', [b'-' | b'+', digits @ ..] | digits) => {
                decimal::<u64>(digits).map(|_| Self::Integer)?
            }
            (b'#', b"t" | b"f") | (b',' | b'(', [_, ..]) => Self::Scalar,
            (b'-', _) => Self::Error,
            (b'!', _) => Self::BulkError(decimal(rest)?),
            (b'*' | b'~', _) => Self::Aggregate(count()?),
            (b'%', _) => Self::Aggregate(count()? * 2),
            (b'>', _) => Self::Push(count()?),
            (b'|', _) => Self::Attributes(count()? * 2),
            _ => return None,
        })
    }
}

/// Recognises a get's hit or miss, and a set's `OK`.
#[inline(always)]
pub(super) fn read_simple(expected: Expected, input: &[u8]) -> Option<(SimpleReply, usize)> {
    match expected {
        Expected::Value if input.starts_with(b"$-1\r\n") => Some((SimpleReply::Miss, 5)),
        Expected::Value => {
            let length = input.strip_prefix(b"$")?.first_chunk()?;
            let (value_len, digits) = short_length(length, *b"\r\n")?;
            let value_end = b"$\r\n".len() + digits + value_len;
            has_at(input, value_end, b"\r\n").then_some((SimpleReply::Hit, value_end + 2))
        }
        Expected::Status => input.starts_with(b"+OK\r\n").then_some((SimpleReply::Done, 5)),
        _ => None,
    }
}

#[inline]
pub(super) fn read_head(
    expected: Expected,
    state: &mut ReplyState,
    reader: &mut Reader,
    input: &mut &[u8],
) -> Result<bool, Fault> {
    let Reader { head, body, summary, value } = reader;
    let Some(line) = head.line_within(MAX_LINE_LEN, input)? else { return Ok(false) };
    let Some((item, inside)) = state.begin_value(&line, body)? else { return Ok(true) };
    let is_outermost = state.owed == 0;
    state.owed = state.owed.saturating_sub(1).checked_add(inside).ok_or(GARBLED)?;
    summary.last = state.owed == 0;
    match (expected, item, is_outermost) {
        (Expected::Value, Item::Bulk(_) | Item::Null, _)
        | (Expected::Values(_), Item::Bulk(_) | Item::Null, false) => {
            summary.answer(matches!(item, Item::Bulk(_)), expected.reads())?;
            if let Item::Bulk(len) = item {
                value.expect(len.into());
            }
        }
        (Expected::Login, Item::Error | Item::BulkError(_), _) => refuse_login(line.text, summary),
        (_, Item::Error, _) => summary.fail(&line.text[1..]),
        (_, Item::BulkError(len), _) => {
            summary.fail(b"");
            *body = Body::error_block(len);
        }
        (Expected::Values(keys), Item::Aggregate(values), true) if values == keys.into() => {}
        (Expected::Status, Item::Status | Item::Null, _)
        | (Expected::Login, Item::Status, _)
        | (Expected::Integer, Item::Integer, _)
        | (Expected::Array, Item::Aggregate(_), true)
        | (Expected::Array, _, false)
        | (Expected::Anything, ..) => {}
        _ => return Err(WRONG_KIND),
    }
    Ok(true)
}

/// As [`read_head`], for the replies to a sequence of commands. The first error is the one kept.
#[inline(never)]
pub(super) fn read_steps(
    steps: &[Step],
    state: &mut ReplyState,
    reader: &mut Reader,
    input: &mut &[u8],
) -> Result<bool, Fault> {
    let Reader { head, body, summary, .. } = reader;
    let Some(line) = head.line_within(MAX_LINE_LEN, input)? else { return Ok(false) };
    let Some((item, mut inside)) = state.begin_value(&line, body)? else { return Ok(true) };
    match item {
        _ if summary.error => {}
        Item::Error => summary.fail(&line.text[1..]),
        Item::BulkError(len) => {
            summary.fail(b"");
            *body = Body::error_block(len);
        }
        _ => {}
    }
    if state.owed == 0 {
        let step = *steps.get(state.step).ok_or(GARBLED)?;
        state.step += 1;
        match (step, item) {
            (Step::Array { len, .. }, Item::Aggregate(values)) if values == len as u64 => {
                inside = 0
            }
            (Step::Array { span, .. }, Item::Error | Item::BulkError(_) | Item::Null) => {
                if !summary.error {
                    summary.fail(b"the transaction was aborted, since a watched key changed");
                }
                state.step += span;
            }
            // Redis leaves out of a transaction the commands that it has refused.
            (Step::Array { span, .. }, _) if summary.error => state.step += span,
            (Step::Array { .. }, _) => return Err(WRONG_KIND),
            (Step::Lookup, _) => {
                summary.answer(!matches!(item, Item::Null | Item::Aggregate(0)), u16::MAX)?;
            }
            (Step::Test, _) => summary.answer(line.text != b":0", u16::MAX)?,
            (Step::Other, _) => {}
        }
    }
    state.owed = state.owed.saturating_sub(1).checked_add(inside).ok_or(GARBLED)?;
    summary.last = state.owed == 0 && state.step == steps.len();
    if summary.last {
        state.step = 0;
    }
    Ok(true)
}

/// Consumes pushes, and stops at the first byte that belongs to none.
pub(super) fn skip_pushes(
    state: &mut ReplyState,
    reader: &mut Reader,
    input: &mut &[u8],
) -> Result<(), Fault> {
    while reader.body.skip(input, &mut reader.summary)? {
        let is_in_push = state.aside > 0 || !reader.is_between_records();
        if !(is_in_push || input.starts_with(b">"))
            || !read_head(Expected::Anything, state, reader, input)?
        {
            break;
        }
    }
    Ok(())
}

/// Uses none of the server's words, since one that lacks AUTH repeats the arguments.
#[cold]
fn refuse_login(line: &[u8], summary: &mut Summary) {
    summary.fail(if line.starts_with(b"-WRONGPASS") {
        b"WRONGPASS the server refused the user or the password"
    } else {
        b"the server refused AUTH; check that it wants a password"
    });
}
