//! Every call to MPI.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use mpi::Threading;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::request::{self, Request, Scope};
use mpi::traits::{Communicator, CommunicatorCollectives};

use super::exchange::Exchange;
use crate::workload::Share;

/// A blocking call would spin, perhaps on a core where another rank's worker still runs.
const POLL_EVERY: Duration = Duration::from_micros(500);

pub struct World(Universe);

impl World {
    pub fn join() -> Result<Self> {
        let (universe, threading) =
            mpi::initialize_with_threading(Threading::Funneled).context("MPI did not start")?;
        ensure!(threading >= Threading::Funneled, "this MPI allows no threads; use another");
        Ok(Self(universe))
    }

    fn wait<'a, D: ?Sized>(
        &self,
        mut request: Request<'a, D, impl Scope<'a>>,
        deadline: Instant,
        error: &str,
    ) {
        while let Err(pending) = request.test() {
            if Instant::now() > deadline {
                self.abort(error);
            }
            request = pending;
            std::thread::sleep(POLL_EVERY);
        }
    }

    fn abort(&self, error: &str) -> ! {
        log::error!("{error}");
        self.0.world().abort(1)
    }
}

impl Exchange for World {
    fn rank(&self) -> Share {
        let world = self.0.world();
        Share { index: world.rank() as u64, of: world.size() as u64 }
    }

    fn all_gather(&self, own: &[u8], deadline: Instant, error: &str) -> Vec<Vec<u8>> {
        let (world, length) = (self.0.world(), own.len() as u64);
        let mut lengths = vec![0u64; world.size() as usize];
        request::scope(|scope| {
            let request = world.immediate_all_gather_into(scope, &length, &mut lengths[..]);
            self.wait(request, deadline, error);
        });
        let Ok(total) = i32::try_from(lengths.iter().sum::<u64>()) else {
            self.abort("the ranks' results exceed 2 GiB; use --shard and `xgen merge`");
        };
        let counts: Vec<i32> = lengths.iter().map(|&length| length as i32).collect();
        let starts: Vec<i32> =
            counts.iter().scan(0, |at, count| Some(std::mem::replace(at, *at + count))).collect();
        let mut all = vec![0u8; total as usize];
        let mut parts = PartitionMut::new(&mut all[..], &counts[..], &starts[..]);
        request::scope(|scope| {
            let request = world.immediate_all_gather_varcount_into(scope, own, &mut parts);
            self.wait(request, deadline, error);
        });
        let part = |(&at, &count): (&i32, &i32)| all[at as usize..][..count as usize].to_vec();
        starts.iter().zip(&counts).map(part).collect()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        // Finalising would wait for ranks that are waiting for this one.
        if std::thread::panicking() {
            self.abort("a rank has crashed");
        }
    }
}
