//! From what a parser finds to requests that the protocol can carry.

use std::collections::BTreeMap;
use std::sync::Arc;

use xgen_codec::cluster::{hash_tag, is_among};
use xgen_codec::{Expiry, MAX_KEY_LEN};

use super::batch::Batch;
use super::catalog::{Catalog, Encoding, encoding_of, operation_of};
use super::formats::{Access, Commands, Sink};
use super::words::{for_each_word, is_graphic};
use super::{Tag, TraceSpec};
use crate::workload::ScheduledRequest;
use crate::workload::seed::scramble;

/// No trace's keys have it, so padding keeps 1 and 10 apart.
const PADDING: u8 = b'~';
const MAX_REASONS: usize = 64;

/// How many requests were not sent as the trace has them, by reason.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub skipped: BTreeMap<String, u64>,
    pub changed: BTreeMap<String, u64>,
}

#[cold]
fn count(counts: &mut BTreeMap<String, u64>, reason: &str) {
    let reason =
        if counts.len() < MAX_REASONS || counts.contains_key(reason) { reason } else { "others" };
    match counts.get_mut(reason) {
        Some(count) => *count += 1,
        None => _ = counts.insert(reason.into(), 1),
    }
}

/// The same on every machine, so that shards agree on whose a key is.
#[inline(always)]
fn hash(bytes: &[u8]) -> u64 {
    let mut hash = bytes.len() as u64;
    for_each_word(bytes, |word| {
        hash = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
    });
    scramble(hash)
}

pub struct Translator {
    spec: Arc<TraceSpec>,
    /// Until the pacer has seen a request, its `due` is the trace's own time in microseconds.
    pub batch: Batch,
    /// By request. Those with the same hash must stay in order.
    pub hashes: Vec<u64>,
    pub tally: Tally,
    reads: u32,
}

impl Translator {
    pub fn new(spec: Arc<TraceSpec>) -> Self {
        Self {
            spec,
            batch: Batch::default(),
            hashes: Vec::new(),
            tally: Tally::default(),
            reads: 0,
        }
    }

    /// Adds a request whose text has been written from `text_start` on.
    #[inline(always)]
    fn push(
        &mut self,
        (due, hash): (u64, u64),
        operation: u32,
        tag: Tag,
        value_len: usize,
        text_start: usize,
    ) {
        let catalog = &self.spec.catalog;
        self.reads =
            self.reads.wrapping_add(catalog.operations[operation as usize].0.is_read().into());
        self.batch.requests.push(ScheduledRequest {
            due,
            key: tag.with_remainder(hash, catalog.shards).0,
            operation,
            value_len: value_len as u32,
            reads: self.reads,
            text_start: text_start as u32,
        });
        self.hashes.push(hash);
    }

    /// A key that is too long ends in its hash, and so stays apart from others.
    #[inline(always)]
    fn write_key(&mut self, key: &[u8], wanted_len: usize, hash: u64) {
        let (text, len) = (&mut self.batch.text, wanted_len.max(key.len()).min(MAX_KEY_LEN));
        let end = text.len() + 1 + len;
        text.push(len as u8);
        if key.len() <= len {
            text.extend_from_slice(key);
        } else {
            text.extend(key[..len - 16].iter().copied().chain(format!("{hash:016x}").bytes()));
        }
        if text.len() < end {
            text.resize(end, PADDING);
        }
        if wanted_len.max(key.len()) > len {
            count(&mut self.tally.changed, "keys cut to 250 bytes");
        }
    }
}

impl Sink for Translator {
    #[inline(always)]
    fn access(&mut self, time: u64, Access { verb, key, key_len, size, ttl, was_hit }: Access) {
        let catalog = &self.spec.catalog;
        let Catalog { protocol, max_len, max_ttl, is_cache_aside, .. } = *catalog;
        let Some(variants) = catalog.verbs[verb as usize] else {
            return self.skip(&format!(
                "{}, which {} lacks",
                operation_of(verb, Expiry(0)).name(),
                protocol.name()
            ));
        };
        let (encoding, fits) = (encoding_of(verb), size as usize <= max_len);
        let mut is_unusual = false;
        for_each_word(key, |word| is_unusual |= !is_graphic(word));
        if is_unusual && protocol.check_key(&key[..key.len().min(MAX_KEY_LEN)]).is_err() {
            return self.skip("requests whose key has a space or a control character");
        }
        let operation = match encoding {
            Encoding::Write if !fits => return self.skip("writes of values that are too large"),
            Encoding::Write => {
                if ttl > max_ttl {
                    let reason = if max_ttl == 0 { "TTLs left out" } else { "TTLs cut to 30 days" };
                    count(&mut self.tally.changed, reason);
                }
                variants.special.filter(|_| ttl > 0).unwrap_or(variants.plain)
            }
            Encoding::Read if is_cache_aside && !fits => {
                count(&mut self.tally.changed, "reads of values too large to store after a miss");
                variants.plain
            }
            Encoding::Read if is_cache_aside => variants.special.unwrap_or(variants.plain),
            Encoding::Read => variants.by_key_len(key.len().max(key_len)),
            _ => variants.plain,
        };
        let (start, hash) = (self.batch.text.len(), hash(key));
        self.write_key(key, key_len, hash);
        self.batch.text.extend_from_slice(&ttl.min(max_ttl).to_le_bytes());
        self.push((time, hash), operation, Tag::of_access(size, was_hit), size as usize, start);
    }

    fn commands(&mut self, time: u64, commands: &Commands) {
        let Catalog { max_len, has_databases, .. } = self.spec.catalog;
        let database = u16::try_from(commands.database).ok().filter(|&it| has_databases || it == 0);
        let earlier_replies = u16::try_from(commands.count - 1).ok().filter(|&it| it < u16::MAX);
        let Some(database) = database else {
            return self.skip("commands for a database that the server cannot have");
        };
        let Some(earlier_replies) = earlier_replies.filter(|_| commands.bytes.len() <= max_len)
        else {
            return self.skip("commands that are too long");
        };
        // Only its slot is needed of the key.
        let key = commands.key.as_ref().unwrap_or(&commands.client);
        let key = if key.len() > MAX_KEY_LEN { hash_tag(key) } else { key };
        let (start, key) = (self.batch.text.len(), &key[..key.len().min(MAX_KEY_LEN)]);
        self.batch.text.extend([&[key.len() as u8], key, &commands.bytes].into_iter().flatten());
        let operation = Catalog::of_commands(&commands.name, commands.arguments);
        let tag = Tag::of_commands(database, earlier_replies);
        self.push((time, hash(&commands.client)), operation, tag, commands.bytes.len(), start);
    }

    fn http(&mut self, time: u64, method: &str, path: &[u8]) {
        let (start, len) = (self.batch.text.len(), method.len() + 1 + path.len());
        if len > self.spec.catalog.max_len {
            return self.skip("requests whose path is too long");
        }
        self.batch.text.extend([&[0], method.as_bytes(), b" ", path].into_iter().flatten());
        // They have no order to keep, so they are dealt evenly.
        self.reads = self.reads.wrapping_add(1);
        let hash = u64::from(self.reads).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.push((time, hash), Catalog::of_method(method), Tag(0), len, start);
    }

    fn skip(&mut self, reason: &str) {
        count(&mut self.tally.skipped, reason);
    }

    fn allows(&self, name: &[u8]) -> bool {
        self.spec.allowed.iter().any(|it| is_among(name, it))
    }
}
