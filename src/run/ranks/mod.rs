//! The processes of an MPI job, which take each step of a run together.
//!
//! All that they do is take turns, in which each tells every other one thing. A rank that has
//! ended says so in its next turn, whichever that is, so none is left waiting for it.

#[cfg(feature = "mpi")]
mod world;

use std::cell::{Cell, OnceCell};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Error;
use crate::workload::Share;

/// A rank waits this long for the others, and some multiple of what the step took itself.
const LEAST_PATIENCE: Duration = Duration::from_secs(60);
const LONGEST_SLACK: Duration = Duration::from_secs(365 * 86_400);
const SLOWEST_PACE: u32 = 4;

/// What carries the turns.
trait Exchange {
    fn place(&self) -> Share;

    /// Every rank's bytes, in order. After `deadline` it logs `complaint` and ends the job.
    fn all_gather(&self, own: &[u8], deadline: Instant, complaint: &str) -> Vec<Vec<u8>>;
}

#[derive(Serialize, Deserialize)]
enum Turn<T> {
    Step(Result<T, Fault>),
    Ended(Result<(), Fault>),
}

/// An [`Error`] as it travels.
#[derive(Clone, Serialize, Deserialize)]
enum Fault {
    Usage(String),
    Failed(String),
    Interrupted,
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Usage(cause) => Self::Usage(anyhow!(cause)),
            Fault::Failed(cause) => Self::Failed(anyhow!(cause)),
            Fault::Interrupted => Self::Interrupted,
        }
    }
}

/// Only the main thread has one, and it takes no turn while its workers run.
pub struct Ranks {
    exchange: Box<dyn Exchange>,
    last_turn: Cell<Instant>,
    /// Once any rank has ended there are no more turns.
    ending: OnceCell<Result<(), Fault>>,
}

impl Ranks {
    #[cfg(feature = "mpi")]
    pub fn join() -> Result<Self, Error> {
        let exchange = Box::new(world::World::join().map_err(Error::Failed)?);
        Ok(Self { exchange, last_turn: Cell::new(Instant::now()), ending: OnceCell::new() })
    }

    #[cfg(not(feature = "mpi"))]
    pub fn join() -> Result<Self, Error> {
        Err(Error::Usage(anyhow!(
            "--mpi: this xgen was built without MPI; install one (libopenmpi-dev on Debian) and \
             run `cargo build --release --features mpi`, or use --shard and `xgen merge`"
        )))
    }

    pub fn place(&self) -> Share {
        self.exchange.place()
    }

    /// Waits for every rank. All get the same: everyone's value, or the first rank's error.
    /// The others may take `slack` longer than usual.
    pub fn share<T>(&self, own: Result<T, Error>, slack: Duration) -> Result<Vec<T>, Error>
    where
        T: Serialize + DeserializeOwned,
    {
        let own = own.map_err(|error| self.fault(error, true));
        let turns = self.take(&Turn::Step(own), slack);
        if let Some(Err(fault)) = self.ending.get() {
            return Err(fault.clone().into());
        }
        let step = |turn| if let Turn::Step(step) = turn { Some(step) } else { None };
        Ok(turns.into_iter().filter_map(step).collect::<Result<_, _>>()?)
    }

    /// The last turn. Every rank gets the same outcome.
    pub fn end(&self, own: Result<(), Error>) -> Result<(), Error> {
        let own = own.map_err(|error| self.fault(error, self.place().index > 0));
        self.take(&Turn::<serde_json::Value>::Ended(own), Duration::ZERO);
        Ok(self.ending.get().expect("this rank has ended").clone()?)
    }

    fn take<T: Serialize + DeserializeOwned>(
        &self,
        own: &Turn<T>,
        slack: Duration,
    ) -> Vec<Turn<T>> {
        if self.ending.get().is_some() {
            return Vec::new();
        }
        let patience = LEAST_PATIENCE
            + self.last_turn.get().elapsed() * SLOWEST_PACE
            + slack.min(LONGEST_SLACK);
        let mut complaint = format!(
            "rank {} waited {} s for the others, so one has died or hangs; see its output",
            self.place().index,
            patience.as_secs()
        );
        if let Turn::Step(Err(fault)) | Turn::Ended(Err(fault)) = own
            && let Fault::Usage(cause) | Fault::Failed(cause) = fault
        {
            complaint.clone_from(cause);
        }
        let bytes = serde_json::to_vec(own).expect("every map's keys are strings");
        let all = self.exchange.all_gather(&bytes, Instant::now() + patience, &complaint);
        self.last_turn.set(Instant::now());

        let foreign =
            || Fault::Failed("the ranks disagree; give all the same xgen and command".into());
        let read = |bytes: &Vec<u8>| {
            serde_json::from_slice(bytes).unwrap_or_else(|_| Turn::Ended(Err(foreign())))
        };
        let turns: Vec<Turn<T>> = all.iter().map(read).collect();
        let endings = turns.iter().filter_map(|turn| match turn {
            Turn::Ended(ending) => Some(ending),
            Turn::Step(_) => None,
        });
        if let Some(ending) = endings.min_by_key(|ending| ending.is_ok()) {
            let is_early = ending.is_ok() && turns.iter().any(|it| matches!(it, Turn::Step(_)));
            self.ending.get_or_init(|| if is_early { Err(foreign()) } else { ending.clone() });
        }
        turns
    }

    fn fault(&self, error: Error, names_rank: bool) -> Fault {
        let host = nix::unistd::gethostname().unwrap_or_default();
        let text = |cause: anyhow::Error| match names_rank {
            true => format!("rank {} on {}: {cause:#}", self.place().index, host.display()),
            false => format!("{cause:#}"),
        };
        match error {
            Error::Usage(cause) => Fault::Usage(text(cause)),
            Error::Failed(cause) => Fault::Failed(text(cause)),
            Error::Interrupted => Fault::Interrupted,
        }
    }
}
