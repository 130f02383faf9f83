//! Text eight bytes at a time. A loop over a short field's bytes ends at a place that the
//! processor cannot predict, and that costs more than the bytes do.

/// The lowest bit of every byte, and the highest.
const LOW: u64 = u64::MAX / 255;
const HIGH: u64 = LOW << 7;

/// Gives words that together hold each of the bytes, some of them twice, and nothing else.
#[inline(always)]
pub fn for_each_word(bytes: &[u8], mut take: impl FnMut(u64)) {
    if let Some(last) = bytes.last_chunk() {
        bytes[..bytes.len() - 1].as_chunks().0.iter().for_each(|&it| take(u64::from_le_bytes(it)));
        take(u64::from_le_bytes(*last));
    } else if let Some((&first, &last)) = bytes.first_chunk().zip(bytes.last_chunk()) {
        take(u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last)));
    } else if let [first, ..] = *bytes {
        let (middle, last) = (bytes[bytes.len() / 2], bytes[bytes.len() - 1]);
        take(u64::from_le_bytes([first, middle, last, last, last, last, last, last]));
    }
}

/// Whether every byte is printable ASCII other than a space.
#[inline(always)]
pub fn is_graphic(word: u64) -> bool {
    (word | word.wrapping_sub(LOW * 0x21) | word.wrapping_add(LOW)) & HIGH == 0
}

/// A bit for each byte that is a comma.
#[inline(always)]
pub fn commas(bytes: &[u8; 32]) -> u32 {
    bytes.as_chunks().0.iter().rev().fold(0, |found, &word| {
        let word = u64::from_le_bytes(word) ^ (LOW * u64::from(b','));
        let zeros = !(((word & !HIGH) + !HIGH) | word) & HIGH;
        found << 8 | ((zeros >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
    })
}

/// The number in the last `len` bytes, if they are one to eight digits.
#[inline(always)]
pub fn last_digits(bytes: &[u8], len: usize) -> Option<u32> {
    let word = u64::from_le_bytes(*bytes.last_chunk().filter(|_| (1..=8).contains(&len))?);
    let digits = (word ^ (LOW * u64::from(b'0'))) & (u64::MAX << (64 - 8 * len));
    if (digits | digits.wrapping_add(LOW * 0x76)) & HIGH != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours as u32) * 10_000 + (fours >> 32) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_in_every_place_reads_as_it_does_alone() {
        for (at, byte) in (0..32).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut bytes = *b"98765432109876543210987654321099";
            bytes[at] = byte;
            assert_eq!(commas(&bytes), u32::from(byte == b',') << at);
            for len in 1..=32 {
                let (field, mut is_all_graphic) = (&bytes[32 - len..], true);
                for_each_word(field, |word| is_all_graphic &= is_graphic(word));
                assert_eq!(is_all_graphic, field.iter().all(u8::is_ascii_graphic));
                let is_number = len <= 8 && field.iter().all(u8::is_ascii_digit);
                let number = is_number.then(|| str::from_utf8(field).unwrap().parse().unwrap());
                assert_eq!(last_digits(&bytes, len), number);
            }
        }
    }
}
