//! From a request to its hash slot.

use crc::{CRC_16_XMODEM, Crc};
use xgen_codec::Operation;
use xgen_codec::cluster::{KeyArgument, hash_tag};

pub const SLOTS: usize = 1 << 14;
/// A longer key argument goes to the wrong node first, and is redirected.
const MAX_ARGUMENT_LEN: usize = 1024;
static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);

#[inline]
fn slot_of(key: &[u8]) -> usize {
    usize::from(CRC.checksum(hash_tag(key))) % SLOTS
}

/// How one operation's requests are found in a slot map.
#[derive(Clone)]
pub struct SlotRule {
    argument: Option<KeyArgument>,
    /// A map has each slot's primary, and then the node that each slot is read from.
    first_entry: usize,
}

impl SlotRule {
    pub fn new(operation: &Operation, reads_replica: bool) -> Self {
        Self {
            argument: KeyArgument::of(operation),
            first_entry: usize::from(reads_replica) * SLOTS,
        }
    }

    /// `keys` are the request's, each after a byte with its length.
    #[inline]
    pub fn entry(&self, keys: &[u8]) -> usize {
        self.entry_of_slot(match &self.argument {
            None => slot_of(&keys[1..][..keys[0].into()]),
            Some(argument) => slot_of(argument.write(keys, &mut [0; MAX_ARGUMENT_LEN])),
        })
    }

    #[inline]
    pub fn entry_of_slot(&self, slot: usize) -> usize {
        self.first_entry + slot
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_those_that_redis_gives() {
        let keys = ["123456789", "foo", "foo{bar}{zap}", "foo{}{bar}", "foo{{bar}}zap"];
        assert_eq!(keys.map(|key| slot_of(key.as_bytes())), [12739, 12182, 5061, 8363, 4015]);
    }

    #[test]
    fn a_template_goes_by_its_first_key_argument() {
        for (commands, key) in [
            ("GET __key__", "k1"),
            ("HSET user:__key__ f __key2__", "user:k1"),
            ("MULTI;INCR {__key2__}:n;GET __key__;EXEC", "k2"),
            ("EVAL 'return 1' 1 n:__rand_int__", "n:000000000001"),
            ("XREAD COUNT 1 STREAMS s 0", "s"),
            ("EVAL 'return 1' 0 x", "k1"),
            ("PING", "k1"),
        ] {
            let operation = Operation::Commands(commands.split(';').map(String::from).collect());
            let entry = SlotRule::new(&operation, false).entry(b"\x02k1\x02k2");
            assert_eq!(entry, slot_of(key.as_bytes()), "{commands}");
        }
    }
}
