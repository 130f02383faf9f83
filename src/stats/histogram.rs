//! Histograms of durations: their buckets, merging, and the form in result files.
//!
//! Workers use HdrHistogram's buckets at three significant digits, so converting loses nothing, but
//! recording is one shift and one increment.

use std::io::Read;
use std::ops::AddAssign;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::bufread::ZlibDecoder;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};

pub(super) const SUB_BUCKET_BITS: u32 = 10;
/// Longer times are recorded as this one, about 13 days.
pub(super) const MAX_NS: u64 = (1 << 50) - 1;
const BUCKETS: usize = index_of(MAX_NS) + 1;
/// A count takes up to nine bytes.
const MAX_ENCODING: u64 = 10 * BUCKETS as u64;
const COMPRESSED_COOKIE: [u8; 4] = [0x1c, 0x84, 0x93, 0x14];

/// How many of a value's low bits its bucket ignores.
#[inline(always)]
pub(super) const fn shift_of(ns: u64) -> u32 {
    (ns | 1 << SUB_BUCKET_BITS).ilog2() - SUB_BUCKET_BITS
}

#[inline(always)]
const fn index_of(ns: u64) -> usize {
    let shift = shift_of(ns);
    ((shift as usize) << SUB_BUCKET_BITS) + (ns >> shift) as usize
}

pub(super) fn lowest_in(index: usize) -> u64 {
    let shift = (index >> SUB_BUCKET_BITS).saturating_sub(1);
    ((index - (shift << SUB_BUCKET_BITS)) as u64) << shift
}

pub(super) type Hdr = hdrhistogram::Histogram<u64>;

pub(super) fn empty() -> Hdr {
    Hdr::new(3).expect("three digits are allowed")
}

/// Counts of durations in nanoseconds, for a whole run. Any value has a bucket, so that recording
/// needs no check.
pub struct Histogram(Box<[u64; 1 << 16]>);

impl Default for Histogram {
    fn default() -> Self {
        let mut counts: Box<[u64; 1 << 16]> = vec![0; 1 << 16].try_into().expect("the sizes agree");
        // Touch the pages now, so that a rare value does not fault in the middle of a run.
        std::hint::black_box(&mut counts[..BUCKETS]).fill(0);
        Self(counts)
    }
}

impl Histogram {
    #[inline(always)]
    pub fn record(&mut self, ns: u64) {
        self.record_many(ns, 1);
    }

    #[inline(always)]
    pub fn record_many(&mut self, ns: u64, count: u64) {
        self.0[index_of(ns) % (1 << 16)] += count;
    }

    /// Moves everything out.
    pub fn take(&mut self) -> Times {
        let mut hdr = empty();
        for (index, count) in self.0.iter_mut().enumerate().filter(|(_, count)| **count > 0) {
            hdr.record_n(lowest_in(index).min(MAX_NS), std::mem::take(count))
                .expect("the histogram resizes itself");
        }
        Times { hdr, unanswered: None }
    }
}

/// Durations in nanoseconds, in the form for merging and reading.
#[derive(Clone, Debug)]
pub struct Times {
    pub(super) hdr: Hdr,
    /// Those of them that are only lower bounds, if any are.
    pub(super) unanswered: Option<Hdr>,
}

impl Default for Times {
    fn default() -> Self {
        Self { hdr: empty(), unanswered: None }
    }
}

impl Times {
    pub fn hdr(&self) -> &Hdr {
        &self.hdr
    }

    /// The sum of the times that ended in a reply.
    pub fn answered_ns(&self) -> f64 {
        let sum = |hdr: &Hdr| hdr.mean() * hdr.len() as f64;
        (sum(&self.hdr) - self.unanswered.as_ref().map_or(0.0, sum)).max(0.0)
    }

    pub(super) fn answered_within(&self, ns: u64) -> u64 {
        let within = |hdr: &Hdr| hdr.count_between(0, ns);
        within(&self.hdr).saturating_sub(self.unanswered.as_ref().map_or(0, within))
    }
}

impl AddAssign<&Times> for Times {
    fn add_assign(&mut self, other: &Times) {
        self.hdr.add(&other.hdr).expect("the histogram resizes itself");
        if let Some(unanswered) = &other.unanswered {
            self.unanswered
                .get_or_insert_with(empty)
                .add(unanswered)
                .expect("the histogram resizes itself");
        }
    }
}

/// HdrHistogram V2, compressed, in base64.
pub(super) fn encode(hdr: &Hdr) -> String {
    let mut bytes = Vec::new();
    V2DeflateSerializer::new().serialize(hdr, &mut bytes).expect("writing to memory");
    STANDARD.encode(bytes)
}

/// A histogram or a count in a result file is not one that xgen wrote.
#[derive(Clone, Copy, Debug)]
pub struct Unreadable;

impl std::fmt::Display for Unreadable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a histogram or a count in it is damaged; use the file as xgen wrote it")
    }
}

impl std::error::Error for Unreadable {}

/// The uncompressed form, or more of its start than any of ours takes.
fn inflated(bytes: Vec<u8>) -> Option<Vec<u8>> {
    let Some(rest) = bytes.strip_prefix(&COMPRESSED_COOKIE) else { return Some(bytes) };
    let mut plain = Vec::new();
    ZlibDecoder::new(rest.get(4..)?).take(MAX_ENCODING).read_to_end(&mut plain).ok()?;
    Some(plain)
}

/// The crate allocates whatever a header asks for, and overflows on the largest values.
fn has_our_shape(bytes: &[u8]) -> bool {
    let Some((header, counts)) = bytes.split_first_chunk::<40>() else { return false };
    let [counts_len, digits, lowest, highest] = [4..8, 12..16, 16..24, 24..32]
        .map(|place| header[place].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)));
    !header.starts_with(&COMPRESSED_COOKIE)
        && (counts_len, digits, lowest) == (counts.len() as u64, 3, 1)
        && highest <= 4 * MAX_NS
}

pub(super) fn decode(text: &str) -> Result<Hdr, Unreadable> {
    let bytes = STANDARD.decode(text).map_err(|_| Unreadable)?;
    let bytes = inflated(bytes).filter(|bytes| has_our_shape(bytes)).ok_or(Unreadable)?;
    let read: Hdr = Deserializer::new().deserialize(&mut &bytes[..]).map_err(|_| Unreadable)?;
    // The total stops at the largest number.
    if read.len() == u64::MAX {
        return Err(Unreadable);
    }
    // Unlike the one that was read, this one grows when others are added to it.
    let mut hdr = empty();
    hdr.add(&read).map_err(|_| Unreadable)?;
    Ok(hdr)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn the_fullest_histogram_reads_back() {
        let mut fullest = Histogram::default();
        (0..BUCKETS).for_each(|index| fullest.record_many(lowest_in(index), 1 << 47));
        let hdr = fullest.take().hdr;
        assert_eq!(decode(&encode(&hdr)).unwrap(), hdr);
    }

    #[test]
    fn a_header_that_xgen_would_not_write_is_refused_unread() {
        let mut sound = Vec::new();
        hdrhistogram::serialization::V2Serializer::new().serialize(&empty(), &mut sound).unwrap();
        assert!(decode(&STANDARD.encode(&sound)).is_ok());
        // 4 GiB of counts, five digits, a coarser unit, and values up to the largest.
        for (at, byte) in [(4, 0xff), (15, 5), (23, 2), (24, 0xff)] {
            let mut bytes = sound.clone();
            bytes[at] = byte;
            assert!(!has_our_shape(&bytes) && decode(&STANDARD.encode(bytes)).is_err(), "{at}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]
        #[test]
        fn agrees_with_hdrhistogram(values in prop::collection::vec((0..=MAX_NS, 0..50u32), 1..50)) {
            let (mut ours, mut theirs) = (Histogram::default(), Times::default().hdr);
            for (value, shift) in values {
                ours.record(value >> shift);
                theirs.record(value >> shift).unwrap();
            }
            prop_assert_eq!(ours.take().hdr, theirs);
            prop_assert!(ours.take().hdr.is_empty());
        }
    }
}
