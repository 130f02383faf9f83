//! Showing a reply's values to the caller as they pass.

use crate::reader::{Head, HttpEvent, State};
use crate::{MAX_KEY_LEN, Protocol, ycsb};

/// Is shown each value once and in order, however its reply was split, doubled or reordered.
pub trait Observer {
    /// The next bytes of an HTTP reply's status line and headers. Its body comes as a value's bytes.
    fn on_head(&mut self, _bytes: &[u8]) {}

    /// An HTTP reply's status. Interim replies, such as 100, are reported too, with their headers.
    fn on_status(&mut self, _status: u16) {}

    /// The next piece of an HTTP header's value. Joined, the pieces are all that lies between the
    /// colon and the line feed, so trim white space from both ends. Folded lines, trailers and
    /// headers with names of over 303 bytes are not reported.
    fn on_header(&mut self, _name: &[u8], _piece: &[u8], _is_last: bool) {}

    /// The next bytes of a value. They may turn out to be none: Masstree answers a miss with the key.
    fn on_bytes(&mut self, _bytes: &[u8]) {}

    /// A value that a read found has ended.
    fn on_value(&mut self, _value: &Value<'_>) {}
}

pub(crate) type Onlooker<'a> = Option<&'a mut dyn Observer>;

pub(crate) fn report_http(event: HttpEvent<'_>, observer: &mut dyn Observer) {
    match event {
        HttpEvent::Head(bytes) => observer.on_head(bytes),
        HttpEvent::Status(status) => observer.on_status(status),
        HttpEvent::Header { name, piece, is_last } => observer.on_header(name, piece, is_last),
    }
}

/// What remains of a value that has passed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Value<'a> {
    /// Its key, if the reply names it. See [`Command::naming_keys`](crate::Command::naming_keys).
    pub key: Option<&'a [u8]>,
    /// Without a name, which of the request's keys it answers.
    pub place: u16,
    /// Its length and content.
    pub digest: Digest,
}

/// A length and a 64-bit hash, which do not depend on how the bytes were split.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest {
    len: u64,
    hash: u64,
    /// The bytes after the last whole word.
    tail: u64,
}

impl Digest {
    /// That of the value which a server returns after it was sent this one.
    pub fn of_stored(protocol: Protocol, value: &[u8]) -> Self {
        let mut digest = Self::default();
        if protocol == Protocol::YcsbLine {
            value.iter().for_each(|&byte| digest.push_byte(ycsb::on_the_wire(byte)));
        } else {
            digest.push(value);
        }
        digest
    }

    /// How many bytes it stands for.
    pub fn byte_count(&self) -> u64 {
        self.len
    }

    fn push(&mut self, bytes: &[u8]) {
        let (lead, rest) = bytes.split_at(bytes.len().min(self.len.wrapping_neg() as usize % 8));
        lead.iter().for_each(|&byte| self.push_byte(byte));
        let (words, rest) = rest.as_chunks();
        words.iter().for_each(|&word| self.mix(u64::from_le_bytes(word)));
        self.len += 8 * words.len() as u64;
        rest.iter().for_each(|&byte| self.push_byte(byte));
    }

    fn push_byte(&mut self, byte: u8) {
        self.tail |= u64::from(byte) << (self.len % 8 * 8);
        self.len += 1;
        if self.len.is_multiple_of(8) {
            let word = std::mem::take(&mut self.tail);
            self.mix(word);
        }
    }

    /// A bijection, so that a change within one word always shows.
    fn mix(&mut self, word: u64) {
        self.hash = (self.hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    }
}

/// The value being read. Its key is kept in the [`Head`], which is idle during a body.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Watch {
    pub is_on: bool,
    /// What the body has yet to bring, in this order.
    extras_left: u8,
    key_left: u16,
    value_left: u64,
    key_len: u16,
    digest: Digest,
}

impl Watch {
    /// The length of a value that runs up to the body's last byte.
    pub const UNTIL_LAST_BYTE: u64 = u64::MAX;

    /// The coming body starts with a value.
    #[inline]
    pub fn expect(&mut self, len: u64) {
        self.expect_after(0, 0, len);
    }

    #[inline]
    pub fn expect_after(&mut self, extras_left: u8, key_left: u16, value_left: u64) {
        if self.is_on {
            *self = Self { is_on: true, extras_left, key_left, value_left, ..Self::default() };
        }
    }

    /// Names the value that is expected.
    pub fn name(&mut self, key: &Name, head: &mut Head) {
        self.key_len = head.lend(0, &key.bytes[..key.len]);
    }
}

/// A key on its way from a line, which may be in the [`Head`], to the start of it.
pub(crate) struct Name {
    bytes: [u8; MAX_KEY_LEN],
    len: usize,
}

impl Name {
    pub fn new(key: &[u8]) -> Self {
        let mut name = Self { bytes: [0; MAX_KEY_LEN], len: key.len().min(MAX_KEY_LEN) };
        name.bytes[..name.len].copy_from_slice(&key[..name.len]);
        name
    }
}

impl State {
    /// Shows the part of a body that was just passed over.
    pub fn show(&mut self, mut piece: &[u8], is_last: bool, observer: &mut dyn Observer) {
        let State { head, tally, watch, .. } = self;
        if is_last && watch.value_left > u64::from(u32::MAX) {
            watch.value_left = (piece.len() as u64).saturating_sub(1);
        }
        let mut take = |most: u64| {
            let taken;
            (taken, piece) = piece.split_at(most.min(piece.len() as u64) as usize);
            taken
        };
        watch.extras_left -= take(watch.extras_left.into()).len() as u8;
        let key = take(watch.key_left.into());
        watch.key_left -= key.len() as u16;
        watch.key_len += head.lend(watch.key_len, key);
        let bytes = take(watch.value_left);
        if !bytes.is_empty() {
            watch.value_left -= bytes.len() as u64;
            watch.digest.push(bytes);
            observer.on_bytes(bytes);
        }
        if is_last && std::mem::replace(&mut tally.shown, tally.hits) < tally.hits {
            let key = Some(head.lent(watch.key_len)).filter(|key| !key.is_empty());
            observer.on_value(&Value { key, place: tally.answered - 1, digest: watch.digest });
            watch.expect(0);
        }
    }
}
