//! The processes of an MPI job, which take each step of a run together.
//!
//! All that they do is take turns, in which each tells every other one thing. A rank that has
//! ended says so in its next turn, whichever that is, so none is left waiting for it.

use std::cell::{Cell, OnceCell};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::exchange::Exchange;
use crate::run::error::Error;
use crate::workload::Share;

/// A rank waits this long for the others, and some multiple of what the step took itself.
const MIN_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_SLACK: Duration = Duration::from_secs(365 * 86_400);
const SLOWEST_PACE: u32 = 4;

#[derive(Serialize, Deserialize)]
enum Message<T> {
    Step(Result<T, RemoteError>),
    Ended(Result<(), RemoteError>),
}

/// An [`Error`] as it travels.
#[derive(Clone, Serialize, Deserialize)]
enum RemoteError {
    Usage(String),
    Failed(String),
    Interrupted,
}

impl From<RemoteError> for Error {
    fn from(fault: RemoteError) -> Self {
        match fault {
            RemoteError::Usage(cause) => Self::Usage(anyhow!(cause)),
            RemoteError::Failed(cause) => Self::Failed(anyhow!(cause)),
            RemoteError::Interrupted => Self::Interrupted,
        }
    }
}

/// Only the main thread has one, and it takes no turn while its workers run.
pub struct Ranks {
    exchange: Box<dyn Exchange>,
    last_turn: Cell<Instant>,
    /// Once any rank has ended there are no more turns.
    ending: OnceCell<Result<(), RemoteError>>,
}

impl Ranks {
    #[cfg(feature = "mpi")]
    pub fn join() -> Result<Self, Error> {
        let exchange = Box::new(super::world::World::join().map_err(Error::Failed)?);
        Ok(Self { exchange, last_turn: Cell::new(Instant::now()), ending: OnceCell::new() })
    }

    #[cfg(not(feature = "mpi"))]
    pub fn join() -> Result<Self, Error> {
        Err(Error::Usage(anyhow!(
            "--mpi: this xgen was built without MPI; install one (libopenmpi-dev on Debian) and \
             run `cargo build --release --features mpi`, or use --shard and `xgen merge`"
        )))
    }

    pub fn rank(&self) -> Share {
        self.exchange.rank()
    }

    /// Waits for every rank. All get the same: everyone's value, or the first rank's error.
    /// The others may take `slack` longer than usual.
    pub fn share<T>(&self, own: Result<T, Error>, slack: Duration) -> Result<Vec<T>, Error>
    where
        T: Serialize + DeserializeOwned,
    {
        let own = own.map_err(|error| self.fault(error, true));
        let turns = self.take(&Message::Step(own), slack);
        if let Some(Err(fault)) = self.ending.get() {
            return Err(fault.clone().into());
        }
        let step = |turn| if let Message::Step(step) = turn { Some(step) } else { None };
        Ok(turns.into_iter().filter_map(step).collect::<Result<_, _>>()?)
    }

    /// The last turn. Every rank gets the same outcome.
    pub fn end(&self, own: Result<(), Error>) -> Result<(), Error> {
        let own = own.map_err(|error| self.fault(error, self.rank().index > 0));
        self.take(&Message::<serde_json::Value>::Ended(own), Duration::ZERO);
        Ok(self.ending.get().expect("this rank has ended").clone()?)
    }

    fn take<T: Serialize + DeserializeOwned>(
        &self,
        own: &Message<T>,
        slack: Duration,
    ) -> Vec<Message<T>> {
        if self.ending.get().is_some() {
            return Vec::new();
        }
        let timeout =
            MIN_TIMEOUT + self.last_turn.get().elapsed() * SLOWEST_PACE + slack.min(MAX_SLACK);
        let mut error = format!(
            "rank {} waited {} s for the others, so one has died or hangs; see its output",
            self.rank().index,
            timeout.as_secs()
        );
        if let Message::Step(Err(fault)) | Message::Ended(Err(fault)) = own
            && let RemoteError::Usage(cause) | RemoteError::Failed(cause) = fault
        {
            error.clone_from(cause);
        }
        let bytes = serde_json::to_vec(own).expect("every map's keys are strings");
        let all = self.exchange.all_gather(&bytes, Instant::now() + timeout, &error);
        self.last_turn.set(Instant::now());

        let foreign =
            || RemoteError::Failed("the ranks disagree; give all the same xgen and command".into());
        let read = |bytes: &Vec<u8>| {
            serde_json::from_slice(bytes).unwrap_or_else(|_| Message::Ended(Err(foreign())))
        };
        let turns: Vec<Message<T>> = all.iter().map(read).collect();
        let endings = turns.iter().filter_map(|turn| match turn {
            Message::Ended(ending) => Some(ending),
            Message::Step(_) => None,
        });
        if let Some(ending) = endings.min_by_key(|ending| ending.is_ok()) {
            let is_early = ending.is_ok() && turns.iter().any(|it| matches!(it, Message::Step(_)));
            self.ending.get_or_init(|| if is_early { Err(foreign()) } else { ending.clone() });
        }
        turns
    }

    fn fault(&self, error: Error, names_rank: bool) -> RemoteError {
        let host = nix::unistd::gethostname().unwrap_or_default();
        let text = |cause: anyhow::Error| match names_rank {
            true => format!("rank {} on {}: {cause:#}", self.rank().index, host.display()),
            false => format!("{cause:#}"),
        };
        match error {
            Error::Usage(cause) => RemoteError::Usage(text(cause)),
            Error::Failed(cause) => RemoteError::Failed(text(cause)),
            Error::Interrupted => RemoteError::Interrupted,
        }
    }
}
