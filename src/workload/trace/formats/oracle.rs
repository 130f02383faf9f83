//! libCacheSim's oracleGeneral: records of a time, an id, a size and the next access. All are reads.

use super::sink::{Access, Damage, Sink, Verb};

pub const RECORD_LEN: usize = 24;

struct Record {
    seconds: u32,
    id: u64,
    size: u32,
    next_access: i64,
}

impl Record {
    #[inline]
    fn of(bytes: &[u8; RECORD_LEN]) -> Self {
        let field = |at: usize, len: usize| {
            let mut word = [0; 8];
            word[..len].copy_from_slice(&bytes[at..at + len]);
            u64::from_le_bytes(word)
        };
        Self {
            seconds: field(0, 4) as u32,
            id: field(4, 8),
            size: field(12, 4) as u32,
            next_access: field(16, 8) as i64,
        }
    }

    /// The next access is a request's number, or else stands for never.
    #[inline]
    fn is_sound(&self) -> bool {
        matches!(self.next_access, -2..=0xffff_ffff_ffff | i64::MAX)
    }
}

/// The format has no mark, so this goes by whether the records make sense.
pub fn is_plausible(head: &[u8]) -> bool {
    let records = Vec::from_iter(head.as_chunks().0.iter().map(Record::of));
    records.iter().all(Record::is_sound)
        && records.iter().any(|it| it.size > 0)
        && records.windows(2).all(|it| it[0].seconds.abs_diff(it[1].seconds) < 1 << 24)
}

#[inline]
pub fn read(bytes: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
    let record = Record::of(bytes.try_into().or(Err("it is cut off"))?);
    if !record.is_sound() {
        return Err("its next access is no request's number");
    }
    let mut digits = itoa::Buffer::new();
    let key = digits.format(record.id).as_bytes();
    let access =
        Access { verb: Verb::Get, key, key_len: 0, size: record.size, ttl: 0, was_hit: None };
    sink.access(u64::from(record.seconds) * 1_000_000, access);
    Ok(())
}
