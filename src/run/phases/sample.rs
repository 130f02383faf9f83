//! The requests that a measurement would begin with, without a server.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::{Result, anyhow};
use xgen_codec::Command;

use super::replay;
use super::stage::{schedule, timing, window};
use crate::engine::{Placement, SLOTS, Schedule};
use crate::profile::Plan;
use crate::run::layout::{PoolAssignment, lay_out, slot_rule};
use crate::workload::trace::{Encoding, Reader, feed_of};
use crate::workload::{Pacing, ScheduledRequest, Source};

pub struct Sample<'a> {
    /// In nanoseconds from the start, if the group has a schedule.
    pub due: Option<u64>,
    pub group: &'a str,
    pub worker: usize,
    /// In a cluster, the slot.
    pub server: String,
    pub operation: &'a str,
    pub keys: Vec<String>,
    pub value_len: Option<u32>,
}

/// One source of one worker.
struct Sampler {
    worker: usize,
    assignment: PoolAssignment,
    /// The servers of its pools.
    servers: Range<usize>,
    placement: Placement,
    schedule: Schedule,
    /// By operation.
    commands: Vec<Command>,
}

impl Sampler {
    /// Takes the next request, and gives it once for each server that it goes to.
    fn take<'a>(&mut self, plan: &'a Plan, samples: &mut VecDeque<Sample<'a>>) {
        let source = &self.schedule.source;
        self.show(plan, source.pending()[0], source.text(), samples);
        self.schedule.source.advance(1);
    }

    fn show<'a>(
        &self,
        plan: &'a Plan,
        request: ScheduledRequest,
        batch_text: &[u8],
        samples: &mut VecDeque<Sample<'a>>,
    ) {
        let group = &plan.groups[self.assignment.group];
        let operation = &group.workload.operations[request.operation as usize];
        let mut text = request.keys_in(batch_text);
        let next_key = || {
            let key;
            (key, text) = text[1..].split_at(text[0].into());
            String::from_utf8_lossy(key).into_owned()
        };
        let command = &self.commands[request.operation as usize];
        let encoding = plan.trace().map(|it| it.catalog.operations[request.operation as usize].1);
        let key_count = match command.sends_key() {
            _ if encoding.is_some() => 1,
            true => command.key_count(),
            false => group.users.is_some().into(),
        };
        let mut keys: Vec<_> = std::iter::repeat_with(next_key).take(key_count).collect();
        if encoding == Some(Encoding::Http) {
            let mut line = text[..request.value_len as usize].split(|&byte| byte == b' ');
            keys[0] = String::from_utf8_lossy(line.next_back().unwrap_or_default()).into_owned();
        }
        let slot = group.cluster.as_ref().map(|_| {
            format!(
                "slot {}",
                slot_rule(group, operation).entry(request.keys_in(batch_text)) % SLOTS
            )
        });
        let servers = match self.placement {
            Placement::Single => self.servers.clone(),
            Placement::Slots { .. } => 0..1,
            _ => self.placement.servers_of(&request, batch_text),
        };
        samples.extend(servers.filter(|server| self.servers.contains(server)).map(|server| {
            Sample {
                due: (group.pacing != Pacing::Unpaced).then_some(request.due),
                group: &group.name,
                worker: self.worker,
                server: slot.clone().unwrap_or_else(|| group.addresses[server].clone()),
                operation: if group.users.is_some() { "session" } else { &operation.name },
                keys: keys.clone(),
                value_len: (command.sends_value() || encoding == Some(Encoding::Read))
                    .then_some(request.value_len),
            }
        }));
    }
}

/// Scheduled requests come in the order of their times. Sources without a schedule take turns with
/// them and with each other, since only a server could say when they would send.
pub fn sample(plan: &Plan) -> Box<dyn Iterator<Item = Result<Sample<'_>>> + '_> {
    let mut samplers = Vec::new();
    for (worker, layout) in lay_out(plan, &[]).iter().enumerate() {
        for pools in layout.sources(plan) {
            let assignment = &layout.assignments[pools.start];
            let group = &plan.groups[assignment.group];
            let window = window(plan, assignment, timing(plan), true, 0);
            samplers.push(Sampler {
                worker,
                servers: assignment.server..assignment.server + pools.len(),
                placement: assignment.placement(plan),
                schedule: match group.trace {
                    Some(_) => Schedule { source: Source::of_trace(None), window },
                    None => schedule(plan, assignment, window),
                },
                commands: group.workload.operations.iter().map(|it| group.command(it)).collect(),
                assignment: assignment.clone(),
            });
        }
    }
    match replay::reader(plan, timing(plan).end) {
        None => Box::new(drawn(plan, samplers).map(Ok)),
        Some(Ok(reader)) => Box::new(replayed(plan, samplers, reader)),
        Some(Err(cause)) => Box::new(std::iter::once(Err(cause))),
    }
}

fn replayed(
    plan: &Plan,
    samplers: Vec<Sampler>,
    mut reader: Reader,
) -> impl Iterator<Item = Result<Sample<'_>>> {
    let mut samples = VecDeque::new();
    std::iter::from_fn(move || {
        while samples.is_empty() {
            let Some(step) = reader.step() else {
                return reader.failure.take().map(|it| Err(anyhow!(it)));
            };
            for (&request, &hash) in step.batch.requests.iter().zip(step.hashes) {
                let sampler = samplers.get(feed_of(hash, samplers.len(), plan.shard));
                sampler.inspect(|it| it.show(plan, request, &step.batch.text, &mut samples));
            }
        }
        samples.pop_front().map(Ok)
    })
}

fn drawn(plan: &Plan, mut samplers: Vec<Sampler>) -> impl Iterator<Item = Sample<'_>> {
    let (mut turn, mut samples) = (0, VecDeque::new());
    std::iter::from_fn(move || {
        while samples.is_empty() {
            samplers.retain(|sampler| sampler.schedule.next_due().is_some());
            turn = (turn + 1usize).checked_rem(samplers.len())?;
            let mut chosen = (turn + samplers.len() - 1) % samplers.len();
            let is_paced = |at: &usize| samplers[*at].schedule.source.is_paced();
            if is_paced(&chosen) {
                let paced = (0..samplers.len()).filter(is_paced);
                chosen = paced.min_by_key(|&at| samplers[at].schedule.next_due())?;
            }
            samplers[chosen].take(plan, &mut samples);
        }
        samples.pop_front()
    })
}
