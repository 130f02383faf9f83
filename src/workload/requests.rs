//! One worker's requests, in an order that the seed alone decides.
//!
//! They are drawn a batch ahead, one property at a time: short loops keep their state in registers,
//! and a key's bytes have settled by the time that they are copied.

use rand::RngCore;
use xgen_codec::Operation;

use super::key_text::{KeyText, SLACK};
use super::keys::KeyStream;
use super::seed::{Purpose, Random};
use super::values::Values;
use super::{Arrivals, Seed, Share, WorkloadSpec};

const BATCH: usize = 64;
const BATCH_TEXT_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Default)]
pub struct Drawn {
    /// In nanoseconds from the start; 0 without a schedule.
    pub due: u64,
    /// The first key's position in the key space.
    pub key: u64,
    /// An index into the workload's operations.
    pub operation: u32,
    text_start: u32,
    value_len: u32,
}

struct Choice {
    /// Chosen when the random word is at most this and no earlier choice is.
    up_to: u64,
    key_count: usize,
    value_len: u32,
}

pub struct RequestStream {
    arrivals: Option<Arrivals>,
    /// How many more requests may be drawn.
    quota: u64,
    choices: Vec<Choice>,
    choice_random: Random,
    keys: KeyStream,
    key_text: KeyText,
    values: Values,
    batch: Vec<Drawn>,
    batch_text: Vec<u8>,
    pending: std::ops::Range<usize>,
}

impl RequestStream {
    /// An endless stream without a schedule.
    pub fn new(spec: &WorkloadSpec, share: Share, seed: Seed) -> Self {
        let total: f64 = spec.operations.iter().map(|spec| spec.weight).sum();
        let mut so_far = 0.0;
        let choices = spec.operations.iter().map(|choice| {
            so_far += choice.weight;
            Choice {
                up_to: (so_far / total * u64::MAX as f64) as u64,
                key_count: match choice.operation {
                    Operation::MultiGet(count) => count.into(),
                    _ => 1,
                },
                value_len: spec.value_size as u32,
            }
        });
        let choices: Vec<_> = choices.collect();
        let most_keys = choices.iter().map(|choice| choice.key_count).max().unwrap_or(1);
        let most_text = most_keys * (1 + spec.keys.longest().len());
        let batch_len = (BATCH_TEXT_BYTES / most_text).clamp(1, BATCH);
        Self {
            arrivals: None,
            quota: u64::MAX,
            choices,
            choice_random: seed.random(Purpose::Operations),
            keys: KeyStream::new(&spec.keys, share, seed),
            key_text: KeyText::new(&spec.keys),
            values: Values::new(spec, seed),
            batch: vec![Drawn::default(); batch_len],
            batch_text: vec![0; batch_len * most_text + SLACK],
            pending: 0..0,
        }
    }

    pub fn paced(self, arrivals: Option<Arrivals>) -> Self {
        Self { arrivals, ..self }
    }

    pub fn limited(self, quota: u64) -> Self {
        Self { quota, ..self }
    }

    /// Stores the values that another workload needs to find.
    pub fn with_values_for(self, spec: &WorkloadSpec, seed: Seed) -> Self {
        Self { values: Values::new(spec, seed), ..self }
    }

    /// Takes these keys, once each, instead of drawing any.
    pub fn of_keys(mut self, keys: Vec<u64>) -> Self {
        self.quota = keys.len() as u64;
        self.keys.use_list(keys);
        self
    }

    pub fn is_paced(&self) -> bool {
        self.arrivals.is_some()
    }

    /// The next few requests. After an [`Self::advance`], none means that the stream has ended.
    #[inline]
    pub fn pending(&self) -> &[Drawn] {
        &self.batch[self.pending.clone()]
    }

    /// A pending request's keys, each after its length, and then bytes of no meaning.
    #[inline(always)]
    pub fn keys_of(&self, drawn: &Drawn) -> &[u8] {
        &self.batch_text[drawn.text_start as usize..]
    }

    #[inline(always)]
    pub fn value_of(&self, drawn: &Drawn) -> &[u8] {
        self.values.of(drawn.key, drawn.value_len as usize)
    }

    /// Moves past so many of the pending requests.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.pending.start += count;
        if self.pending.is_empty() {
            self.draw_batch();
        }
    }

    /// Passes `unsent` every request that is due before `time`. A huge number comes as a bounded
    /// number of samples, each with how many it stands for, so that the run still ends on time.
    pub fn drain_until(&mut self, time: u64, mut unsent: impl FnMut(&Drawn, u64)) {
        const MOST_SAMPLES: u64 = 100_000;
        let Some(arrivals) = &self.arrivals else { return };
        let most_skipped = arrivals.expected_before(time).min(self.quota) / MOST_SAMPLES;
        while let (pending @ [_, ..], Some(arrivals)) =
            (&self.batch[self.pending.clone()], &mut self.arrivals)
        {
            let due = pending.partition_point(|drawn| drawn.due < time);
            let skipped =
                most_skipped.min(arrivals.expected_before(time).min(self.quota) / BATCH as u64);
            pending[..due].iter().for_each(|drawn| unsent(drawn, 1 + skipped));
            if due < pending.len() {
                return self.advance(due);
            }
            arrivals.skip(skipped * due as u64);
            self.quota -= skipped * due as u64;
            self.advance(due);
        }
    }

    #[inline(never)]
    fn draw_batch(&mut self) {
        let count = self.quota.min(self.batch.len() as u64) as usize;
        self.quota -= count as u64;
        self.pending = 0..count;
        let (mut times, mut keys) = ([0; BATCH], [0; BATCH]);
        if let Some(arrivals) = &mut self.arrivals {
            arrivals.fill(&mut times[..count]);
        }
        self.keys.fill(&mut keys[..count]);
        let requests = self.batch[..count].iter_mut().zip(times.iter().zip(&keys));
        let (text, mut end) = (&mut self.batch_text[..], 0);
        if let [Choice { key_count: 1, value_len, .. }] = self.choices[..] {
            for (drawn, (&due, &key)) in requests {
                *drawn = Drawn { due, key, operation: 0, text_start: end as u32, value_len };
                end += self.key_text.write(key, &mut text[end..]);
            }
            return;
        }
        let earlier = &self.choices[..self.choices.len() - 1];
        for (drawn, (&due, &key)) in requests {
            let word = self.choice_random.next_u64();
            let operation = earlier.iter().filter(|choice| choice.up_to < word).count();
            let Choice { key_count, value_len, .. } = self.choices[operation];
            *drawn =
                Drawn { due, key, operation: operation as u32, text_start: end as u32, value_len };
            let mut further = key;
            for _ in 0..key_count {
                end += self.key_text.write(further, &mut text[end..]);
                further = self.keys.after(further);
            }
        }
    }
}
