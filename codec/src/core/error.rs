//! What can go wrong in preparing a command or reading a reply.

use super::operation::Operation;

/// Why a [`Command`](crate::Command) or a key cannot be used; displays as a cause and a remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unsupported(pub(crate) String);

impl Unsupported {
    pub(crate) fn empty_scan() -> Self {
        Self("a scan has no keys; ask for at least one".into())
    }

    pub(crate) fn operation(protocol: &str, operation: &Operation, offered: &str) -> Self {
        Self(format!("{protocol} has no {} operation; use {offered}", operation.name()))
    }
}

impl std::fmt::Display for Unsupported {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unsupported {}

/// Bytes that cannot be the awaited reply. A stream is out of step after this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(pub(crate) &'static str);

impl Malformed {
    /// What was wrong with the bytes.
    pub fn reason(self) -> &'static str {
        self.0
    }
}

impl std::fmt::Display for Malformed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "malformed reply: {}", self.0)
    }
}

impl std::error::Error for Malformed {}

pub(crate) const WRONG_KIND: Fault = Fault::Malformed("it is not an answer to this command");

/// Why a parser stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Malformed(&'static str),
    /// The record carries another request's id.
    Foreign,
}

impl From<Fault> for Malformed {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Malformed(reason) => Self(reason),
            Fault::Foreign => Self("it carries another request's id"),
        }
    }
}
