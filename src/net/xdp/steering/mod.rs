//! Making each reply arrive on the queue of the worker that sent its request.

/// How replies find their worker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Steering {
    /// The first of the others that works.
    #[default]
    Auto,
    Ntuple,
    Rss,
    Probe,
    HandOver,
}
