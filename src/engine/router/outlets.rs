//! Where a router's requests leave it.

use crate::engine::backend::Network;
use crate::engine::command::{Due, Request};
use crate::engine::context::Turn;
use crate::engine::pool::Pool;

/// `index` is that of the backlog in which a request would wait. As a rule that is its pool's.
pub trait Outlets {
    fn pools(&self) -> &[Pool];

    /// False only if nothing can be sent.
    fn has_credit(&self, index: usize) -> bool;

    /// Whether the server that would take this request is within reach.
    fn is_reachable(&self, index: usize, request: Request) -> bool;

    /// As [`Pool::send`].
    fn send(&mut self, index: usize, request: Request, turn: &mut Turn<impl Network>) -> bool;

    /// Sends one request of the schedule, out of the turn's budget.
    fn send_due(&mut self, index: usize, due: Due, turn: &mut Turn<impl Network>) -> bool;
}

impl Outlets for [Pool] {
    fn pools(&self) -> &[Pool] {
        self
    }

    #[inline(always)]
    fn has_credit(&self, index: usize) -> bool {
        self[index].has_credit()
    }

    fn is_reachable(&self, index: usize, _: Request) -> bool {
        self[index].is_reachable()
    }

    #[inline(always)]
    fn send(&mut self, index: usize, request: Request, turn: &mut Turn<impl Network>) -> bool {
        self[index].send(request, turn)
    }

    #[inline(always)]
    fn send_due(&mut self, index: usize, due: Due, turn: &mut Turn<impl Network>) -> bool {
        self[index].send_due(due, turn) > 0
    }
}
