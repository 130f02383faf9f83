//! What a source gives: one request, not yet encoded.

#[derive(Clone, Copy, Debug, Default)]
pub struct ScheduledRequest {
    /// In nanoseconds from the start; 0 without a schedule.
    pub due: u64,
    /// The first key's index, which also decides the value's bytes and the shard.
    pub key: u64,
    /// An index into the workload's operations.
    pub operation: u32,
    pub value_len: u32,
    /// How many reads the source has given so far. Mirrors take reads in turn by it.
    pub reads: u32,
    /// Where its keys start in the batch's text.
    pub(super) text_start: u32,
}

impl ScheduledRequest {
    /// Its keys, each after a byte with its length, and then bytes of no meaning.
    #[inline(always)]
    pub fn keys_in<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        &text[self.text_start as usize..]
    }
}
