//! What a parser finds, and who takes it.

use super::commands::Commands;

/// What is wrong with a line.
pub type Damage = &'static str;

/// What a cache is asked to do with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Get,
    Gets,
    Set,
    Add,
    Replace,
    Cas,
    Append,
    Prepend,
    Delete,
    Incr,
    Decr,
}

#[derive(Clone, Copy)]
pub struct Access<'a> {
    pub verb: Verb,
    pub key: &'a [u8],
    /// The length of the key before it was made anonymous, or 0.
    pub key_len: usize,
    pub size: u32,
    pub ttl: u32,
    /// What became of a read, if the trace says.
    pub was_hit: Option<bool>,
}

/// Takes what a parser finds. Times are in microseconds, from any origin.
pub trait Sink {
    fn access(&mut self, time: u64, access: Access);

    fn commands(&mut self, time: u64, commands: &Commands);

    fn http(&mut self, time: u64, method: &str, path: &[u8]);

    /// A request is left out, for a reason that reads well after its count.
    fn skip(&mut self, reason: &str);

    /// Whether the user has asked for this command or method.
    fn allows(&self, name: &[u8]) -> bool;
}

/// For finding out whether a line can be read.
pub struct Nowhere;

impl Sink for Nowhere {
    fn access(&mut self, _: u64, _: Access) {}

    fn commands(&mut self, _: u64, _: &Commands) {}

    fn http(&mut self, _: u64, _: &str, _: &[u8]) {}

    fn skip(&mut self, _: &str) {}

    fn allows(&self, _: &[u8]) -> bool {
        false
    }
}
