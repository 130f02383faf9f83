//! What a trace's request carries to its completion, in the place of a key's index.

/// The upper half holds the facts. The lower half makes the whole leave a chosen remainder, by
/// which a sharded run picks the server.
#[derive(Clone, Copy)]
pub struct Tag(pub u64);

const SIZE_BITS: u32 = 30;
const MAX_SIZE: u32 = (1 << SIZE_BITS) - 1;

impl Tag {
    /// `was_hit` is what the trace says of a read, if it says.
    #[inline]
    pub fn of_access(size: u32, was_hit: Option<bool>) -> Self {
        let outcome = was_hit.map_or(0, |was_hit| 2 + u32::from(was_hit));
        Self(u64::from(outcome << SIZE_BITS | size.min(MAX_SIZE)) << 32)
    }

    /// In a transaction, `earlier_replies` come before the one to `EXEC`.
    pub fn of_commands(database: u16, earlier_replies: u16) -> Self {
        Self((u64::from(database) << 16 | u64::from(earlier_replies)) << 32)
    }

    #[inline]
    pub fn with_remainder(self, hash: u64, shards: u64) -> Self {
        if shards == 1 {
            self
        } else {
            Self(self.0 + (hash % shards + shards - self.0 % shards) % shards)
        }
    }

    #[inline(always)]
    pub fn size(self) -> u32 {
        (self.0 >> 32) as u32 & MAX_SIZE
    }

    #[inline(always)]
    pub fn was_hit(self) -> Option<bool> {
        (self.0 >> 63 == 1).then_some(self.0 >> 62 & 1 == 1)
    }

    pub fn database(self) -> u16 {
        (self.0 >> 48) as u16
    }

    pub fn earlier_replies(self) -> u16 {
        (self.0 >> 32) as u16
    }
}
