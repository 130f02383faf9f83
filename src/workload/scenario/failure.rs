//! Why an action failed, in words that need no allocation.

use std::io::Write;

pub const WRONG_STATUS: &str = "the status was";

/// A fixed message, and the name or text that it is about, if any.
#[derive(Clone, Copy, Debug)]
pub struct Failure<'a>(pub &'static str, pub &'a str);

/// An action has failed; [`UserSet::error`](super::UserSet::error) says why.
#[derive(Clone, Copy, Debug)]
pub struct Failed;

impl Failure<'_> {
    /// Replaces `out` with the message for the action in `row`, cut to `out`'s capacity.
    #[cold]
    pub fn describe(self, row: &str, status: u16, out: &mut Vec<u8>) -> Failed {
        let Self(message, subject) = self;
        out.resize(out.capacity(), 0);
        let mut room = &mut out[..];
        _ = write!(room, "{row}: {message}");
        _ = match message {
            WRONG_STATUS => write!(room, " {status}"),
            _ if subject.is_empty() => Ok(()),
            _ => write!(room, " {subject:?}"),
        };
        let unused = room.len();
        out.truncate(out.len() - unused);
        Failed
    }
}
