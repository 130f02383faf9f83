//! The servers' own figures, read once a second by threads that keep off the workers' cores.

mod client;
mod counters;

use std::collections::BTreeSet;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use super::layout::PoolAssignment;
use super::setup::Session;
use super::worker::cores;
use crate::profile::Plan;
use crate::stats::{Measurements, RequestCounts, ServerInterval};
use client::StatsClient;
use counters::Counters;

/// Beyond this, every other sample is dropped and they are taken half as often.
const MAX_SAMPLES: usize = 512;
/// Processor time is counted in ticks, so a shorter stretch says little.
const MIN_INTERVAL_S: f64 = 0.25;

pub struct Poller(Vec<Server>);

struct Server {
    address: String,
    /// A message, or dropping it, ends the thread.
    stop: mpsc::Sender<()>,
    thread: std::io::Result<JoinHandle<Samples>>,
}

#[derive(Default)]
struct Samples {
    /// With their times, in seconds since 1970.
    taken: Vec<(f64, Counters)>,
    error: Option<String>,
}

impl Poller {
    /// Takes the first samples before it returns. Of a divided run, only the first shard polls.
    pub fn start(plan: &Plan, session: &Session) -> Option<Self> {
        if !plan.server_stats || plan.shard.index > 0 {
            return None;
        }
        let spare = cores::free_of(session.connected.workers.iter().map(|it| it.layout.cpu));
        let (mut seen, mut servers) = (BTreeSet::new(), Vec::new());
        for (index, group) in plan.groups.iter().enumerate().filter(|(_, it)| it.has_server_stats())
        {
            for (server, address) in group
                .addresses
                .iter()
                .enumerate()
                .filter(|it| !it.1.is_empty() && seen.insert(it.1))
            {
                let contact = session.targets.contact(plan, index, server);
                let (mut client, mut samples) =
                    (StatsClient::new(contact, group.protocol), Samples::default());
                samples.take(&mut client);
                let ((stop, stopped), spare) = (mpsc::channel(), spare.clone());
                let work = move || cores::confined(spare, || samples.poll(client, &stopped));
                let thread = thread::Builder::new().name("server-stats".into()).spawn(work);
                servers.push(Server { address: address.clone(), stop, thread });
            }
        }
        Some(Self(servers))
    }

    /// Has the last samples taken.
    pub fn stop(&self) {
        self.0.iter().for_each(|server| _ = server.stop.send(()));
    }

    /// Follows [`Self::stop`], and adds the samples to the run. `sent` is by pool and operation.
    pub fn finish(
        self,
        plan: &Plan,
        sent: &[(&PoolAssignment, &str, u64)],
        run: &mut Measurements,
    ) {
        // A node also counts what another has redirected to it, and what it replicates.
        let is_comparable = plan.shard.of == 1
            && run.total.counters.redirects == 0
            && run.slot_moves.is_empty()
            && plan.groups.iter().flat_map(|it| &it.cluster).all(|it| !it.read_replicas);
        for Server { address, thread, .. } in self.0 {
            let samples = match thread {
                Ok(thread) => thread.join().unwrap_or_default(),
                Err(error) => Samples { error: Some(error.to_string()), ..Samples::default() },
            };
            let own = sent.iter().filter(|(pool, ..)| pool.address(plan) == address);
            let by_xgen: Option<u64> = own
                .map(|(pool, name, count)| {
                    Some(counters::per_request(&plan.groups[pool.group], name)? * count)
                })
                .sum();
            let counted = samples.requests().zip(by_xgen).filter(|_| is_comparable);
            let counted = counted.map(|(by_server, by_xgen)| RequestCounts { by_server, by_xgen });
            let Some(server) = run.servers.iter_mut().find(|it| it.address == address) else {
                continue;
            };
            (server.stats, server.counted) =
                (samples.intervals(run.started_at.unwrap_or(0.0)), counted);
            run.verdict.warnings.extend(samples.error.map(|error| {
                format!("the server's own figures could not always be read from {address}: {error}")
            }));
            run.verdict.warnings.extend(counted.and_then(|counts| mismatch(&address, counts)));
        }
    }
}

fn mismatch(address: &str, RequestCounts { by_server, by_xgen }: RequestCounts) -> Option<String> {
    let cause = match by_server > by_xgen {
        true => "another client uses it, or a script runs further commands",
        false => "some were lost on the way, or refused before it counted them",
    };
    (by_server != by_xgen).then(|| {
        format!("{address} counted {by_server} requests where xgen sent {by_xgen}; {cause}")
    })
}

impl Samples {
    fn take(&mut self, client: &mut StatsClient) {
        let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        match client.read() {
            Ok(counters) => self.taken.push((now(), counters)),
            Err(error) => _ = self.error.get_or_insert(format!("{error:#}")),
        }
    }

    fn poll(mut self, mut client: StatsClient, stopped: &mpsc::Receiver<()>) -> Self {
        let (mut due, mut gap) = (Instant::now(), Duration::from_secs(1));
        loop {
            due = (due + gap).max(Instant::now());
            let woken = stopped.recv_timeout(due.saturating_duration_since(Instant::now()));
            self.take(&mut client);
            if woken != Err(RecvTimeoutError::Timeout) {
                return self;
            } else if self.taken.len() > MAX_SAMPLES {
                (self.taken, gap) = (self.taken.into_iter().step_by(2).collect(), gap * 2);
            }
        }
    }

    /// Unknown if a sample is missing, since the server may have started again.
    fn requests(&self) -> Option<u64> {
        let [(_, first), .., (_, last)] = &self.taken[..] else { return None };
        last.requests?.checked_sub(first.requests?).filter(|_| self.error.is_none())
    }

    fn intervals(&self, started_at: f64) -> Vec<ServerInterval> {
        let mut samples = Vec::from_iter(self.taken.iter().map(|(at, it)| (at - started_at, it)));
        let in_warm_up = samples.partition_point(|it| it.0 < MIN_INTERVAL_S).saturating_sub(1);
        samples.drain(..in_warm_up);
        if let [_, .., (before, _), (last, _)] = samples[..]
            && last - before < MIN_INTERVAL_S
        {
            samples.remove(samples.len() - 2);
        }
        let interval = |pair: &[(f64, &Counters)]| {
            let ((from, before), (to, after)) = (pair[0], pair[1]);
            let cpu =
                after.cpu_s.zip(before.cpu_s).map(|(after, before)| (after - before) / (to - from));
            ServerInterval {
                start_s: from.max(0.0),
                length_s: to - from.max(0.0),
                items: after.items,
                memory_bytes: after.memory_bytes,
                evictions: after
                    .evictions
                    .zip(before.evictions)
                    .and_then(|(a, b)| a.checked_sub(b)),
                cpu: cpu.filter(|it| it.is_finite() && *it >= 0.0),
            }
        };
        samples.windows(2).map(interval).collect()
    }
}
