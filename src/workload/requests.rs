//! One worker's requests, in an order that the seed alone decides.
//!
//! They are drawn and spelled a batch ahead, so that the draws overlap in the processor and a key's
//! bytes have settled by the time that they are copied.

use rand::RngCore;
use xgen_codec::Operation;

use super::key_text::{KeyText, SLACK};
use super::keys::KeyStream;
use super::seed::{Purpose, Random};
use super::values::Values;
use super::{Seed, Share, WorkloadSpec};

const BATCH: usize = 32;
const BATCH_TEXT_BYTES: usize = 16 << 10;

pub struct NextRequest<'a> {
    /// An index into the workload's operations.
    pub operation: usize,
    /// The first key's position in the key space.
    pub key: u64,
    /// Every key, each after its length.
    pub keys: &'a [u8],
    pub value: &'a [u8],
}

#[derive(Clone, Copy, Default)]
struct Drawn {
    key: u64,
    operation: u32,
    text_start: u32,
    text_end: u32,
}

struct Choice {
    /// Chosen when the random word is at most this and no earlier choice is.
    up_to: u64,
    key_count: usize,
    value_len: usize,
}

pub struct RequestStream {
    choices: Vec<Choice>,
    choice_random: Random,
    keys: KeyStream,
    key_text: KeyText,
    values: Values,
    batch: Vec<Drawn>,
    batch_text: Vec<u8>,
    taken: usize,
}

impl RequestStream {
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
                value_len: spec.value_size,
            }
        });
        let choices: Vec<_> = choices.collect();
        let most_keys = choices.iter().map(|choice| choice.key_count).max().unwrap_or(1);
        let most_text = most_keys * (1 + spec.keys.longest().len());
        let batch_len = (BATCH_TEXT_BYTES / most_text).clamp(1, BATCH);
        let mut stream = Self {
            choices,
            choice_random: seed.random(Purpose::Operations),
            keys: KeyStream::new(&spec.keys, share, seed),
            key_text: KeyText::new(&spec.keys),
            values: Values::new(spec, seed),
            batch: vec![Drawn::default(); batch_len],
            batch_text: vec![0; batch_len * most_text + SLACK],
            taken: 0,
        };
        stream.draw_batch();
        stream
    }

    /// The requests of `spec`, with the values that `measured` needs to find.
    pub fn for_preload(
        spec: &WorkloadSpec,
        measured: &WorkloadSpec,
        share: Share,
        seed: Seed,
    ) -> Self {
        Self { values: Values::new(measured, seed), ..Self::new(spec, share, seed) }
    }

    /// Takes these keys, at least one, in turn instead of drawing any.
    pub fn use_keys(&mut self, keys: Vec<u64>) {
        self.keys.use_list(keys);
        self.draw_batch();
    }

    #[inline]
    pub fn peek(&self) -> NextRequest<'_> {
        let drawn = self.batch[self.taken];
        let operation = drawn.operation as usize;
        NextRequest {
            operation,
            key: drawn.key,
            keys: &self.batch_text[drawn.text_start as usize..drawn.text_end as usize],
            value: self.values.of(drawn.key, self.choices[operation].value_len),
        }
    }

    #[inline]
    pub fn advance(&mut self) {
        self.taken += 1;
        if self.taken == self.batch.len() {
            self.draw_batch();
        }
    }

    fn draw_batch(&mut self) {
        let mut end = 0;
        for drawn in &mut self.batch {
            let operation = match &self.choices[..] {
                [_] | [] => 0,
                [earlier @ .., _] => {
                    let word = self.choice_random.next_u64();
                    earlier.iter().filter(|choice| choice.up_to < word).count()
                }
            };
            let (key, start) = (self.keys.draw(), end);
            end += self.key_text.write(key, &mut self.batch_text[end..]);
            let mut further = key;
            for _ in 1..self.choices[operation].key_count {
                further = self.keys.after(further);
                end += self.key_text.write(further, &mut self.batch_text[end..]);
            }
            let operation = operation as u32;
            *drawn = Drawn { key, operation, text_start: start as u32, text_end: end as u32 };
        }
        self.taken = 0;
    }
}
