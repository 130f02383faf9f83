//! Showing a reply's values to the caller as they pass.

use crate::core::{HttpEvent, Reader, RunningHash};
use crate::protocols::Protocol;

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

pub(crate) type MaybeObserver<'a> = Option<&'a mut dyn Observer>;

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
pub struct Digest(RunningHash);

impl Digest {
    /// That of the value which a server returns after it was sent this one.
    pub fn of_stored(protocol: Protocol, value: &[u8]) -> Self {
        let mut hash = RunningHash::default();
        match protocol.properties().escape {
            Some(escape) => value.iter().for_each(|&byte| hash.push_byte(escape(byte))),
            None => hash.push(value),
        }
        Self(hash)
    }

    /// How many bytes it stands for.
    pub fn byte_count(&self) -> u64 {
        self.0.len
    }
}

/// Shows the observer the part of a body that was just passed over.
pub(crate) fn show_body(
    reader: &mut Reader,
    piece: &[u8],
    is_last: bool,
    observer: &mut dyn Observer,
) {
    let Reader { head, summary, value, .. } = reader;
    let bytes = value.take(piece, is_last, head);
    if !bytes.is_empty() {
        observer.on_bytes(bytes);
    }
    if is_last && std::mem::replace(&mut summary.shown, summary.hits) < summary.hits {
        let (key, digest) = (value.key(head), Digest(value.hash));
        observer.on_value(&Value { key, place: summary.answered - 1, digest });
        value.expect(0);
    }
}
