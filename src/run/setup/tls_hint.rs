//! Recognising a port that speaks TLS, once it has failed a run in the clear.

use crate::profile::{Plan, Transport};
use crate::run::layout::Targets;

/// What to tell the user, if a TLS handshake succeeds with this server.
pub fn tls_hint(plan: &Plan, targets: &Targets, group: usize, server: usize) -> Option<String> {
    let contact = targets.contact(plan, group, server);
    (plan.groups[group].transport == Transport::Tcp && contact.wants_tls())
        .then(|| contact.tls_hint())
}
