//! Which servers a request goes to.

use std::ops::Range;
use std::sync::Arc;

use super::ketama::Ring;
use crate::engine::cluster::SlotRule;
use crate::workload::ScheduledRequest;

#[derive(Clone)]
pub enum Placement {
    /// The source has one server. For round-robin, each server has a source of its own.
    Single,
    /// By the remainder of the key's index.
    Shard {
        servers: usize,
    },
    /// A write goes to each of the first `writers` servers. Reads take turns among the others, or
    /// among all if there are no others. `is_read` is by operation.
    Mirror {
        servers: usize,
        writers: usize,
        is_read: Arc<[bool]>,
    },
    /// A write goes to one of the writers, by its key. Reads take turns among the other servers,
    /// or among the other writers if all are writers.
    Replicated {
        servers: usize,
        writers: usize,
        is_read: Arc<[bool]>,
    },
    Ketama(Arc<Ring>),
    /// By a cluster's slot map as it was at one time. `rules` is by operation.
    Slots {
        map: Arc<[u16]>,
        rules: Arc<[SlotRule]>,
    },
}

impl Placement {
    /// `text` holds the keys of the request's batch.
    #[inline(always)]
    pub fn servers_of(&self, request: &ScheduledRequest, text: &[u8]) -> Range<usize> {
        let server = match *self {
            Self::Single => 0,
            Self::Ketama(_) | Self::Slots { .. } => self.by_name(request, request.keys_in(text)),
            Self::Shard { servers } => (request.key % servers as u64) as usize,
            Self::Mirror { writers, ref is_read, .. } if !is_read[request.operation as usize] => {
                return 0..writers;
            }
            Self::Replicated { writers, ref is_read, .. }
                if !is_read[request.operation as usize] =>
            {
                (request.key % writers as u64) as usize
            }
            Self::Replicated { servers, writers, .. } if servers == writers => {
                let writer = (request.key % writers as u64) as usize;
                (writer + 1 + request.reads as usize % (servers - 1)) % servers
            }
            Self::Mirror { servers, writers, .. } | Self::Replicated { servers, writers, .. } => {
                let first_reader = writers % servers;
                first_reader + request.reads as usize % (servers - first_reader)
            }
        };
        server..server + 1
    }

    #[inline(never)]
    fn by_name(&self, request: &ScheduledRequest, keys: &[u8]) -> usize {
        match self {
            Self::Ketama(ring) => ring.server_of(&keys[1..][..keys[0].into()]),
            Self::Slots { map, rules } => map[rules[request.operation as usize].entry(keys)].into(),
            _ => unreachable!("the others go by the key's index"),
        }
    }

    /// How far apart a multi-get's keys must be, for all to be on one server.
    pub fn key_step(&self) -> u64 {
        match *self {
            Self::Shard { servers: step } | Self::Replicated { writers: step, .. } => step as u64,
            _ => 1,
        }
    }

    /// The servers that may take this one's requests while it is out of reach, in order.
    pub fn stand_ins(&self, server: usize) -> impl Iterator<Item = usize> + use<> {
        let count = match *self {
            Self::Replicated { writers, .. } if server < writers => writers,
            Self::Replicated { servers, .. } => servers,
            _ => 0,
        };
        (1..count).map(move |step| (server + step) % count)
    }
}
