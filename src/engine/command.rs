//! An operation, ready to be sent to one server.

use std::sync::Arc;

use xgen_codec::Command;

use super::backend::MAX_SHORT_LEN;
use super::cluster::ClusterCommand;
use super::traced::Traced;
use super::verify::Checks;
use crate::workload::{Items, ScheduledRequest, Values};

#[repr(align(128))]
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
    pub retry: Retry,
    /// The most bytes that a request's keys take, if a copy of it is kept, and otherwise 0.
    pub keys_len: usize,
    pub cluster: Option<Box<ClusterCommand>>,
    /// A command whose requests need more than their key has `values` too.
    pub traced: Option<Traced>,
}

impl PreparedCommand {
    /// One that has no schedule, value, checks or follow-up.
    pub fn plain(command: Command, max_len: usize, row: usize) -> Self {
        let (timing, retry) = (Timing::ClosedLoop, Retry::Never);
        Self {
            command,
            max_len,
            row,
            timing,
            values: None,
            checks: None,
            follow_up: None,
            retry,
            keys_len: 0,
            cluster: None,
            traced: None,
        }
    }

    /// Whether its requests fit the outbox.
    #[inline(always)]
    pub fn is_short(&self) -> bool {
        self.max_len <= MAX_SHORT_LEN
    }

    #[inline(always)]
    pub fn is_traced_read(&self) -> bool {
        matches!(self.traced, Some(Traced::Read))
    }

    /// Writes a request into a buffer of at least `max_len` bytes, and returns its length.
    #[inline(always)]
    pub fn encode(&self, request: Request, id: u32, out: &mut [u8]) -> usize {
        if self.checks.is_none() && self.values.is_none() {
            let fields = xgen_codec::Request::new(id, request.keys, &[]);
            if let Some(len) = self.command.encode_simple(&fields, out) {
                return len;
            }
        }
        self.encode_any((request.key, request.value_len), request.keys, id, out)
    }

    #[inline(never)]
    fn encode_any(
        &self,
        (key, value_len): (u64, u32),
        keys: &[u8],
        id: u32,
        out: &mut [u8],
    ) -> usize {
        if let Some(checks) = &self.checks {
            checks.on_send(key);
        } else if let Some(traced) = &self.traced {
            let len = traced.encode(
                (&self.command, self.values.as_deref()),
                (key, value_len as usize),
                (id, keys),
                out,
            );
            return len.expect("the buffer holds max_len bytes");
        }
        let value = self.values.as_ref().map(|it| it.of(key, value_len as usize));
        let fields = xgen_codec::Request::new(id, keys, value.unwrap_or_default());
        let len =
            self.command.encode_simple(&fields, out).or_else(|| self.command.encode(&fields, out));
        len.expect("the buffer holds max_len bytes")
    }
}

/// When a command's requests are due, which is where their latency starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timing {
    /// At their times in a schedule.
    #[default]
    Paced,
    /// At the moment that they leave.
    ClosedLoop,
    /// When the read that they follow is answered. A retry likewise keeps the time that it has.
    FollowUp,
}

/// When a request is sent again because its connection ended, as in RFC 9112's section 9.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    Never,
    /// If the server had announced the end, and so has not acted on the request.
    IfUnprocessed,
    /// Also once after an unannounced end, since repeating the request does no harm.
    Idempotent,
    /// As `router/cluster.rs` decides.
    InCluster,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Attempt {
    #[default]
    First,
    Repeated,
    /// Repeated after an unannounced end. Another such end fails it.
    Last,
    /// Sent to the node that another has named.
    Redirected,
    /// The same, after `ASKING`.
    Asking,
}

/// A write of the same key that a read's reply calls for.
pub struct FollowUp {
    /// An index into the pool's commands.
    pub command: usize,
    pub only_after_miss: bool,
    /// The write's. A trace has none, since its reads give their objects' sizes.
    pub items: Option<Items>,
}

/// A request on its way to a pool.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    /// An index into the pool's commands.
    pub command: u32,
    pub value_len: u32,
    pub attempt: Attempt,
    /// How many redirects it has followed.
    pub redirects: u8,
    /// Where it is recorded, if not in its command's row.
    pub row: Option<u32>,
    pub scheduled: u64,
    /// When its first attempt left, if this is a later one.
    pub first_sent: u64,
    /// The first key's index.
    pub key: u64,
    /// Each key after a byte with its length. Bytes of no meaning may follow.
    pub keys: &'a [u8],
}

impl Request<'_> {
    /// When its first attempt was sent, if this is a later one.
    pub fn sent_before(&self) -> Option<u64> {
        (!matches!(self.attempt, Attempt::First)).then_some(self.first_sent)
    }

    pub fn without_keys(self) -> Request<'static> {
        Request { keys: &[], ..self }
    }
}

/// A source's next requests, which are due.
#[derive(Clone, Copy)]
pub struct Due<'a> {
    pub drawn: &'a [ScheduledRequest],
    /// Their keys.
    pub text: &'a [u8],
    /// The time from which they are due.
    pub start: u64,
    /// Where the source's operations start in each pool's commands.
    pub first_command: u32,
}

impl<'a> Due<'a> {
    #[inline(always)]
    pub fn time_of(self, drawn: &ScheduledRequest) -> u64 {
        self.start + drawn.due
    }

    #[inline(always)]
    pub fn command_of(self, drawn: &ScheduledRequest) -> u32 {
        self.first_command + drawn.operation
    }

    #[inline(always)]
    pub fn request(self, drawn: &ScheduledRequest) -> Request<'a> {
        let ScheduledRequest { key, value_len, .. } = *drawn;
        let (command, scheduled) = (self.command_of(drawn), self.time_of(drawn));
        Request {
            command,
            value_len,
            scheduled,
            key,
            keys: drawn.keys_in(self.text),
            ..Request::default()
        }
    }

    /// Just this one of its requests.
    #[inline(always)]
    pub fn only(self, drawn: &'a ScheduledRequest) -> Self {
        Self { drawn: std::slice::from_ref(drawn), ..self }
    }

    /// At most its first `count` requests.
    #[inline(always)]
    pub fn take(self, count: usize) -> Self {
        Self { drawn: &self.drawn[..count.min(self.drawn.len())], ..self }
    }
}
