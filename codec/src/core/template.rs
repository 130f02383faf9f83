//! Text with placeholders for a request's key and value.

use super::writer::Writer;

const PLACEHOLDERS: [(&str, Piece); 3] =
    [("__key__", Piece::Key), ("__data__", Piece::Data), ("__value_size__", Piece::ValueSize)];

#[derive(Clone, PartialEq, Eq)]
enum Piece {
    Text(Box<[u8]>),
    Key,
    Data,
    ValueSize,
}

/// What stands in for the placeholders; `value_len` is as in [`Fields`](super::Fields).
#[derive(Clone, Copy)]
pub(crate) struct Filling<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    pub value_len: usize,
}

#[derive(Clone)]
pub(crate) struct Template(Vec<Piece>);

/// The text may hold credentials.
impl std::fmt::Debug for Template {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Template")
    }
}

impl Template {
    pub fn new(mut text: &str) -> Self {
        let mut pieces = Vec::new();
        while let Some((at, name, piece)) = PLACEHOLDERS
            .iter()
            .filter_map(|(name, piece)| Some((text.find(name)?, name, piece)))
            .min_by_key(|&(at, ..)| at)
        {
            pieces.extend([Piece::Text(text.as_bytes()[..at].into()), piece.clone()]);
            text = &text[at + name.len()..];
        }
        pieces.push(Piece::Text(text.as_bytes().into()));
        pieces.retain(|piece| !matches!(piece, Piece::Text(text) if text.is_empty()));
        Self(pieces)
    }

    /// One without placeholders, whatever the bytes.
    pub fn literal(bytes: &[u8]) -> Self {
        Self(vec![Piece::Text(bytes.into())])
    }

    pub fn takes_key(&self) -> bool {
        self.0.contains(&Piece::Key)
    }

    pub fn takes_value(&self) -> bool {
        self.0.contains(&Piece::Data) || self.0.contains(&Piece::ValueSize)
    }

    /// How many bytes [`Self::write`] puts.
    pub fn len(&self, filling: Filling<'_>) -> usize {
        let mut counter = Writer::new(&mut []);
        self.write(filling, &mut counter);
        counter.needed()
    }

    pub fn write(&self, filling: Filling<'_>, out: &mut Writer<'_>) {
        self.write_with(filling, out, |bytes, len, out| {
            out.value(bytes, len);
        });
    }

    /// Percent-encodes the key and the value.
    pub fn write_escaped(&self, filling: Filling<'_>, out: &mut Writer<'_>) {
        self.write_with(filling, out, percent_encode);
    }

    fn write_with(
        &self,
        filling: Filling<'_>,
        out: &mut Writer<'_>,
        fill: impl Fn(&[u8], usize, &mut Writer<'_>),
    ) {
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => _ = out.put(text),
                Piece::Key => fill(filling.key, filling.key.len(), out),
                Piece::Data => fill(filling.value, filling.value_len, out),
                Piece::ValueSize => _ = out.decimal(filling.value_len as u64),
            }
        }
    }
}

/// Leaves only the bytes that mean nothing special in a path segment or a query's value.
fn percent_encode(bytes: &[u8], len: usize, out: &mut Writer<'_>) {
    let is_plain = |byte: &u8| {
        byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~' | b':')
    };
    let hex = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
    for run in bytes.split_inclusive(|byte| !is_plain(byte)) {
        match run.split_last() {
            Some((last, plain)) if !is_plain(last) => {
                out.put(plain).put(&[b'%', hex(last >> 4), hex(last & 15)])
            }
            _ => out.put(run),
        };
    }
    out.reserve((len - bytes.len()).saturating_mul(3));
}
