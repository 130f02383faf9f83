//! An operation, ready to be sent to one server.

use std::sync::Arc;

use xgen_codec::Command;

use super::verify::Checks;
use crate::workload::{Items, Values};

pub struct PreparedCommand {
    pub command: Command,
    /// The most bytes that a request takes.
    pub max_len: usize,
    /// The recorder's row for its requests.
    pub row: usize,
    pub timing: Timing,
    /// Absent if the command sends no value.
    pub values: Option<Arc<Values>>,
    pub checks: Option<Box<Checks>>,
    pub follow_up: Option<Box<FollowUp>>,
}

impl PreparedCommand {
    /// One that has no schedule, value, checks or follow-up.
    pub fn plain(command: Command, max_len: usize, row: usize) -> Self {
        let timing = Timing::ClosedLoop;
        Self { command, max_len, row, timing, values: None, checks: None, follow_up: None }
    }
}

/// When a command's requests are due, which is where their latency starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// At their times in a schedule.
    Paced,
    /// At the moment that they leave.
    ClosedLoop,
    /// When the read that they follow is answered.
    FollowUp,
}

/// A write of the same key that a read's reply calls for.
pub struct FollowUp {
    /// An index into the pool's commands.
    pub command: usize,
    pub only_after_miss: bool,
    /// The write's.
    pub items: Items,
}

/// A request on its way to a pool.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    /// An index into the pool's commands.
    pub command: u32,
    pub value_len: u32,
    pub scheduled: u64,
    /// The first key's index.
    pub key: u64,
    /// Each key after a byte with its length. Bytes of no meaning may follow.
    pub keys: &'a [u8],
}
