//! Errors counted by their kind, without allocating.

use arrayvec::ArrayVec;

const MAX_KINDS: usize = 64;
const MAX_KIND_LEN: usize = 160;

type Kind = ArrayVec<u8, MAX_KIND_LEN>;

/// Errors of further kinds are not counted here.
#[derive(Default)]
pub struct ErrorKinds(Box<ArrayVec<(Kind, u64), MAX_KINDS>>);

impl ErrorKinds {
    pub fn count(&mut self, kind: &[u8]) {
        let kind = &kind[..kind.len().min(MAX_KIND_LEN)];
        match self.0.iter_mut().find(|(known, _)| known[..] == *kind) {
            Some((_, count)) => *count += 1,
            None => _ = self.0.try_push((kind.iter().copied().collect(), 1)),
        }
    }

    /// An HTTP reply's kind is its status. Another's is its text, less the words that vary: those
    /// with a digit or a quote, such as a key, a slot or an address.
    pub fn count_reply(&mut self, status: u16, text: &[u8]) {
        use std::io::Write;
        let mut kind = Kind::new();
        if status > 0 {
            _ = write!(kind, "HTTP status {status}");
            return self.count(&kind);
        }
        for word in text.split(|&byte| byte == b' ') {
            let varies = word.iter().any(|it| it.is_ascii_digit() || b"\"`".contains(it))
                || word.starts_with(b"'");
            _ = kind.write_all(if varies { b"*" } else { word }).and(kind.write_all(b" "));
        }
        self.count(kind.trim_ascii_end());
    }

    pub fn iter(&self) -> impl Iterator<Item = (String, u64)> {
        self.0.iter().map(|(kind, count)| (String::from_utf8_lossy(kind).into_owned(), *count))
    }
}
