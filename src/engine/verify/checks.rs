//! What is checked for one command, and what its requests tell the TTL table.

use std::sync::Arc;

use xgen_codec::Protocol;

use super::ttl::{Effect, TtlTable};
use crate::engine::in_flight::{Completion, Outcome, SentRequest};
use crate::stats::Counters;
use crate::workload::{Items, Seed};

pub struct Checks {
    pub protocol: Protocol,
    pub items: Items,
    /// The share of requests whose values are checked, and the seed that chooses them.
    pub verify: (f64, Seed),
    /// For a read that is checked against it, and for any write of its keys.
    pub ttls: Option<Arc<TtlTable>>,
    /// Absent for a read.
    pub effect: Option<Effect>,
}

impl Checks {
    #[inline(never)]
    pub fn on_send(&self, key: u64) {
        if let (Some(ttls), Some(effect)) = (&self.ttls, self.effect) {
            ttls.begin_write(key, effect);
        }
    }

    #[inline(never)]
    pub fn on_completion(&self, completion: &Completion, counters: &mut Counters) {
        let Completion { request, outcome: Outcome::Answered(reply), at, .. } = *completion else {
            return;
        };
        let mut undue_misses = u64::from(reply.misses);
        match (&self.ttls, self.effect) {
            (Some(ttls), Some(effect)) => {
                let effect = if reply.error { Effect::Unknown } else { effect };
                ttls.end_write(request.key, effect, request.sent, at);
            }
            (Some(ttls), None) if reply.misses > 0 => {
                let asked = self.items.asked(request.key);
                let expected =
                    asked.filter(|&key| ttls.must_be_there(key, request.sent, at)).count();
                let missing = expected.saturating_sub(completion.expected_hits.into());
                undue_misses = undue_misses.min(missing as u64);
                counters.unexpired_misses += undue_misses;
            }
            _ => {}
        }
        if undue_misses > 0 && self.checks_values(&request) {
            counters.verify_misses += undue_misses;
        }
    }

    pub(super) fn checks_values(&self, request: &SentRequest) -> bool {
        let ((share, seed), SentRequest { connection, id, .. }) = (self.verify, *request);
        share > 0.0 && seed.chance(u64::from(connection) << 32 | u64::from(id)) < share
    }

    pub(super) fn ttls_to_check(&self) -> Option<&TtlTable> {
        self.ttls.as_deref().filter(|_| self.effect.is_none())
    }
}
