//! An operation's keys and values, worked out from a key's index alone.

use std::sync::Arc;

use super::key_space::KeySpace;
use super::key_text::KEY_SLACK;
use crate::workload::seed::{quantile, scramble};
use crate::workload::{OperationSpec, Seed, Share, Sizes, Values, WorkloadSpec};

/// Any key, after a byte with its length.
pub const MAX_KEY_BYTES: usize = 256;
pub type KeyBuffer = [u8; MAX_KEY_BYTES + KEY_SLACK];
/// Keeps the length of a key's value independent of the length of the key.
const SIZE_SALT: u64 = 0x5349_5a45 << 32;

pub struct Items {
    space: KeySpace,
    key_count: usize,
    /// Between the indices of a multi-get's keys.
    step: u64,
    value_size: Sizes,
    values: Arc<Values>,
    may_be_empty: bool,
}

impl Items {
    pub fn new(
        workload: &WorkloadSpec,
        operation: &OperationSpec,
        share: Share,
        key_step: u64,
        values: Arc<Values>,
    ) -> Self {
        let keys = workload.keys_of(operation);
        let sizes = workload.operations.iter().filter(|it| !it.is_read()).map(|it| &it.value_size);
        Self {
            space: KeySpace::new(workload, keys, share, Seed(0)),
            key_count: operation.key_count(),
            step: key_step,
            value_size: operation.value_size.clone(),
            values,
            may_be_empty: keys.dataset.is_some()
                || sizes.chain([&workload.value_size]).any(|sizes| sizes.min == 0),
        }
    }

    /// The indices of a request's keys.
    pub fn asked(&self, first: u64) -> impl Iterator<Item = u64> {
        let after = |&index: &u64| Some(self.space.after(index, self.step));
        std::iter::successors(Some(first), after).take(self.key_count)
    }

    /// The index that a key's digits spell.
    pub fn index_in(&self, key: &[u8]) -> Option<u64> {
        let rest = str::from_utf8(key.strip_prefix(self.space.spec.prefix.as_bytes())?).ok()?;
        rest.split_once('}')
            .filter(|_| self.space.spec.per_tag.is_some())
            .map_or(rest, |it| it.1)
            .parse()
            .ok()
    }

    /// The key after its length.
    pub fn spell<'a>(&self, index: u64, buffer: &'a mut KeyBuffer) -> &'a [u8] {
        let len = self.space.text.write(index, buffer);
        &buffer[..len]
    }

    pub fn is_never_stored(&self, index: u64) -> bool {
        self.space.is_absent(index)
    }

    /// The length of the key's own value.
    pub fn value_len(&self, index: u64) -> u32 {
        match self.space.spec.dataset() {
            Some(dataset) => dataset.line_of(index - self.space.spec.start).value_len,
            None => self.value_size.at(quantile(scramble(index ^ SIZE_SALT))) as u32,
        }
    }

    /// What a write of this length stores, unless none is so long or so short.
    pub fn stored(&self, index: u64, len: u64) -> Option<&[u8]> {
        let is_possible = len <= self.values.longest() as u64 && (len > 0 || self.may_be_empty);
        is_possible.then(|| self.values.of(index, len as usize))
    }
}
