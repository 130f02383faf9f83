//! Finding a text in bytes that come in pieces, by Knuth, Morris and Pratt's method.

#[derive(Clone, Debug, PartialEq)]
pub struct Needle {
    text: String,
    /// For each prefix, how many bytes still match after a mismatch at the next byte.
    fallback: Vec<usize>,
}

impl Needle {
    /// `None` for an empty text.
    pub fn new(text: &str) -> Option<Self> {
        let mut needle = Self { text: text.into(), fallback: vec![0] };
        for &byte in text.as_bytes().get(1..)? {
            let matched = needle.step(needle.fallback[needle.fallback.len() - 1], byte);
            needle.fallback.push(matched);
        }
        Some(needle)
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    fn step(&self, mut matched: usize, byte: u8) -> usize {
        while matched > 0 && self.text.as_bytes()[matched] != byte {
            matched = self.fallback[matched - 1];
        }
        matched + usize::from(self.text.as_bytes()[matched] == byte)
    }

    /// Where in `bytes` the text ends. `matched` carries a partial match to the next piece.
    pub(super) fn find_end(&self, matched: &mut usize, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while *matched < self.text.len() {
            if *matched == 0 {
                at += memchr::memchr(self.text.as_bytes()[0], &bytes[at..])?;
            }
            *matched = self.step(*matched, *bytes.get(at)?);
            at += 1;
        }
        *matched = 0;
        Some(at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]
        #[test]
        fn agrees_with_find_however_the_bytes_are_split(text in "[ab]{1,5}", hay in "[abc]{0,30}", size in 1..9usize) {
            let (needle, mut matched) = (Needle::new(&text).unwrap(), 0);
            let mut pieces = hay.as_bytes().chunks(size).enumerate();
            let found = pieces.find_map(|(index, piece)| Some(index * size + needle.find_end(&mut matched, piece)?));
            prop_assert_eq!(found, hay.find(&text).map(|at| at + text.len()));
        }
    }
}
