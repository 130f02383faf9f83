//! What became of each request, worked out from the network's side alone.

use std::collections::BTreeMap;

use xgen_codec::Reply;

use crate::engine::NEVER;
use crate::stats::OpStats;

#[derive(Clone, Copy)]
pub enum Outcome {
    Ok { hits: u16, misses: u16 },
    Error,
}

pub struct Entry {
    pub operation: &'static str,
    pub connection: usize,
    pub sent: u64,
    /// When the whole reply, or the end of its connection, is there to be read.
    pub settled: u64,
    pub outcome: Outcome,
}

#[derive(Default)]
pub struct Books {
    /// Absent for virtual users, who give up by closing.
    pub timeout: Option<u64>,
    pub open: Vec<Entry>,
    pub cells: BTreeMap<&'static str, OpStats>,
    last_look: u64,
}

impl Books {
    pub fn enter(&mut self, entry: Entry) {
        self.cells.entry(entry.operation).or_default().counters.sent += 1;
        self.open.push(entry);
    }

    /// The worker reads all that has arrived. A request has timed out if the look before this one
    /// was past its deadline and did not find its reply.
    pub fn look(&mut self, now: u64) {
        let before = std::mem::replace(&mut self.last_look, now);
        if now == before {
            return;
        }
        self.open.retain(|&Entry { operation, sent, settled, outcome, .. }| {
            let cell = self.cells.get_mut(operation).unwrap();
            match outcome {
                _ if sent + self.timeout.unwrap_or(NEVER) <= before => {
                    cell.record_timeout(sent, sent, before);
                }
                _ if settled > now => return true,
                Outcome::Error => cell.counters.errors += 1,
                Outcome::Ok { hits, misses } => {
                    let mut reply = Reply::default();
                    (reply.hits, reply.misses) = (hits, misses);
                    cell.record_reply(reply, sent, sent, now);
                }
            }
            false
        });
    }

    pub fn close(&mut self, connection: usize, now: u64) {
        for entry in self.open.iter_mut().filter(|entry| entry.connection == connection) {
            let is_overdue = self.timeout.is_none_or(|timeout| entry.sent + timeout <= now);
            assert!(is_overdue, "a sound connection was closed with a request in flight");
            entry.settled = NEVER;
        }
        if self.timeout.is_none() {
            self.open.retain(|entry| entry.connection != connection);
        }
    }
}
