//! What outlasts a stream's connection: its failures, and how long it waits to try again.

/// Between a pool's attempts, so that a server's queue of new connections does not overflow.
pub const CONNECT_GAP: u64 = 100_000;
const FIRST_BACKOFF: u64 = 10_000_000;
/// It is short, since a wait after the server's return adds to latency.
const MAX_BACKOFF: u64 = 40_000_000;

#[derive(Clone, Default)]
pub struct Reconnect {
    /// Connections and attempts in a row that ended badly without a reply.
    pub failures: u32,
    /// Whether the latest failure was a limit of this machine.
    pub has_failed_locally: bool,
    pub has_been_open: bool,
    /// When the first attempt since it was last open began.
    pub trying_since: Option<u64>,
    pub attempt_began: u64,
    /// How much sooner it might have been open, had it never waited.
    pub own_wait: u64,
}

impl Reconnect {
    /// How long stream `index` of `count` waits. It doubles with each failure, and streams that
    /// failed together do not all try again together.
    pub fn back_off(&mut self, index: u32, count: usize) -> u64 {
        let max = MAX_BACKOFF.max(count as u64 * CONNECT_GAP);
        let wait = self.failures.checked_sub(1).map_or(0, |doublings| {
            let wait = (FIRST_BACKOFF << doublings.min(16)).min(max);
            wait + u64::from(index) * CONNECT_GAP % wait
        });
        // A failed attempt shows that the waits before it cost nothing, unless this machine failed.
        self.own_wait = wait + if self.has_failed_locally { self.own_wait } else { 0 };
        wait
    }
}
