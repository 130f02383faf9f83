//! Why a run ended early.

#[derive(Debug)]
pub enum Error {
    /// The request cannot be carried out as given: exit status 2.
    Usage(anyhow::Error),
    /// The target or the machine failed: exit status 1.
    Failed(anyhow::Error),
    /// A signal came: exit status 130.
    Interrupted,
}
