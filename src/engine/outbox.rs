//! Short datagrams that are encoded, until they go to the back end together.

use xgen_codec::Command;

use super::backend::{MAX_SHORT_LEN, ShortDatagram};

pub const CAPACITY: usize = 64;
/// What encoding and padding a datagram may write to. Later datagrams overwrite the excess.
const ROOM: usize = MAX_SHORT_LEN + Command::SLACK;

#[repr(C, align(64))]
pub struct Outbox {
    bytes: [u8; CAPACITY * MAX_SHORT_LEN + ROOM],
    /// Each one's connection and length.
    labels: [(u32, u32); CAPACITY],
    len: usize,
}

impl Outbox {
    pub const EMPTY: Self = Self { bytes: [0; _], labels: [(0, 0); _], len: 0 };

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// `write` returns the length, and so does this. The outbox must not be full.
    #[inline(always)]
    pub fn push(&mut self, connection: usize, write: impl FnOnce(&mut [u8]) -> usize) -> usize {
        let label = &mut self.labels[self.len];
        let room = &mut self.bytes[self.len * MAX_SHORT_LEN..][..ROOM];
        self.len += 1;
        let len = write(room);
        assert!(len <= MAX_SHORT_LEN);
        room[len..][..MAX_SHORT_LEN].fill(0);
        *label = (connection as u32, len as u32);
        len
    }

    /// Empties it, and returns what it held.
    #[inline(always)]
    pub fn take(&mut self) -> impl ExactSizeIterator<Item = ShortDatagram<'_>> {
        let labels = self.labels[..std::mem::take(&mut self.len)].iter();
        labels.zip(self.bytes.as_chunks().0).map(|(&(connection, len), padded)| ShortDatagram {
            connection: connection as usize,
            len: len as usize,
            padded,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_is_padded_with_zeros_whatever_its_neighbours_wrote() {
        let mut outbox = Outbox::EMPTY;
        for lens in [[64, 0, 7], [1, 64, 63]] {
            for (connection, len) in lens.into_iter().cycle().take(CAPACITY).enumerate() {
                outbox.push(connection, |room| (room.fill(connection as u8 + 1), len).1);
            }
            let datagrams = outbox.take();
            assert_eq!(datagrams.len(), CAPACITY);
            for (at, ShortDatagram { connection, len, padded }) in datagrams.enumerate() {
                assert_eq!((connection, len), (at, lens[at % 3]));
                assert_eq!(
                    *padded,
                    std::array::from_fn(|it| if it < len { at as u8 + 1 } else { 0 })
                );
            }
        }
    }
}
