//! One pool's requests that are due but have had no credit, in the order that they will leave.

use super::outlets::Outlets;
use super::placement::Placement;
use super::queue::RequestQueue;
use crate::engine::backend::Network;
use crate::engine::context::Turn;
use crate::engine::schedule::Window;
use crate::workload::{ScheduledRequest, Source};

/// The most requests that one source is read for in a turn, however few of them are sent.
pub const MAX_SCAN: usize = 4096;

#[derive(Default)]
pub struct Backlog {
    /// Requests that a completion has brought about. Each takes the place of one that held a
    /// credit, and nothing else is sent meanwhile, so there are never more than credits.
    pub resubmitted: RequestQueue,
    pub waiting: RequestQueue,
    /// Whether the shared source has gone on without this pool.
    pub is_detached: bool,
    /// While it is detached: a clone of the source, at the pool's first request that is not in
    /// `waiting`. Absent for an endless closed loop, where no request has to be made up for.
    pub cursor: Option<Source>,
}

impl Backlog {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.resubmitted.is_empty() && self.waiting.is_empty() && !self.is_detached
    }

    /// Whether requests of the schedule are still to be sent or counted.
    pub fn owes_requests(&self) -> bool {
        !self.waiting.is_empty() || (self.is_detached && self.cursor.is_some())
    }

    pub fn detach(&mut self, source: &Source) {
        self.is_detached = true;
        self.cursor.iter_mut().for_each(|cursor| cursor.clone_from(source));
    }

    /// Sends from the queues as far as credits and the budget allow. True if they are now empty.
    pub fn send_queued(
        &mut self,
        (outlets, index): (&mut (impl Outlets + ?Sized), usize),
        turn: &mut Turn<impl Network>,
    ) -> bool {
        while let Some(request) = self.resubmitted.front() {
            if !outlets.send(index, request, turn) {
                return false;
            }
            self.resubmitted.pop();
        }
        while let Some(request) = self.waiting.front() {
            if turn.budget == 0 || !outlets.send(index, request, turn) {
                return false;
            }
            turn.spend(1);
            self.waiting.pop();
        }
        true
    }

    /// Sends from the cursor, and rejoins the shared source on reaching its position.
    pub fn catch_up(
        &mut self,
        (placement, server): (&Placement, usize),
        (window, position): (&Window, u64),
        outlet: (&mut (impl Outlets + ?Sized), usize),
        turn: &mut Turn<impl Network>,
    ) {
        if let Some(cursor) = &mut self.cursor {
            let behind = (position - cursor.position()) as usize;
            let is_own =
                |request: &_, text: &_| placement.servers_of(request, text).contains(&server);
            send_own(cursor, window, behind, is_own, outlet, turn);
        }
        self.is_detached = self.cursor.as_ref().is_some_and(|it| it.position() < position);
    }
}

/// Reads at most `limit` due requests from a source that no other pool reads. Sends the pool's own,
/// and passes over the rest.
#[inline(always)]
pub fn send_own(
    source: &mut Source,
    window: &Window,
    limit: usize,
    is_own: impl Fn(&ScheduledRequest, &[u8]) -> bool,
    (outlets, index): (&mut (impl Outlets + ?Sized), usize),
    turn: &mut Turn<impl Network>,
) {
    let mut left = limit.min(MAX_SCAN);
    while left > 0 && turn.budget > 0 && outlets.has_credit(index) {
        let taken = window.take_due(
            source,
            turn.now,
            left,
            #[inline(always)]
            |drawn, due| {
                !is_own(drawn, due.text) || (turn.budget > 0 && outlets.send_due(index, due, turn))
            },
        );
        if taken == 0 {
            return;
        }
        (left, turn.has_worked) = (left - taken, true);
    }
}
