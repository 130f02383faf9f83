//! As much of MessagePack as Masstree needs, read one token at a time.

use crate::core::{Fault, Head, Writer};

/// The start of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Unsigned(u64),
    Negative,
    Bool(bool),
    /// Nil or a float.
    Other,
    /// This many bytes follow.
    Bytes(u32),
    Array(u32),
    /// This many pairs follow.
    Map(u32),
}

/// How many bytes follow a token's first.
fn width(first: u8) -> usize {
    match first {
        0xc4 | 0xcc | 0xd0 | 0xd9 => 1,
        0xc5 | 0xcd | 0xd1 | 0xda | 0xdc | 0xde => 2,
        0xc6 | 0xca | 0xce | 0xd2 | 0xdb | 0xdd | 0xdf => 4,
        0xcb | 0xcf | 0xd3 => 8,
        _ => 0,
    }
}

impl Token {
    /// The next token, or `None` once `input` is used up.
    #[inline]
    pub fn read(head: &mut Head, input: &mut &[u8]) -> Result<Option<Self>, Fault> {
        let bytes = head.sized::<9>(input, |first| 1 + width(first));
        bytes.map(Self::parse).transpose()
    }

    /// Takes a token from the start of `input`, if a whole one is there.
    pub fn take(input: &mut &[u8]) -> Option<Self> {
        let token = input.split_off(..1 + width(*input.first()?))?;
        let mut bytes = [0; 9];
        bytes[..token.len()].copy_from_slice(token);
        Self::parse(bytes).ok()
    }

    fn parse([first, rest @ ..]: [u8; 9]) -> Result<Self, Fault> {
        let number = u64::from_be_bytes(rest).unbounded_shr(64 - 8 * width(first) as u32);
        Ok(match first {
            0x00..=0x7f => Self::Unsigned(first.into()),
            0x80..=0x8f => Self::Map((first & 0x0f).into()),
            0x90..=0x9f => Self::Array((first & 0x0f).into()),
            0xa0..=0xbf => Self::Bytes((first & 0x1f).into()),
            0xc0 | 0xca | 0xcb => Self::Other,
            0xc2 | 0xc3 => Self::Bool(first == 0xc3),
            0xc4..=0xc6 | 0xd9..=0xdb => Self::Bytes(number as u32),
            0xd0..=0xd3 if rest[0] >= 0x80 => Self::Negative,
            0xcc..=0xd3 => Self::Unsigned(number),
            0xdc | 0xdd => Self::Array(number as u32),
            0xde | 0xdf => Self::Map(number as u32),
            0xe0..=0xff => Self::Negative,
            _ => return Err(Fault::Malformed("it is not in Masstree's protocol")),
        })
    }
}

pub(super) fn put_unsigned(out: &mut Writer<'_>, number: u64) {
    match number {
        0..0x80 => out.put(&[number as u8]),
        0x80..0x100 => out.put(&[0xcc, number as u8]),
        0x100..0x1_0000 => out.put(&[0xcd]).put(&(number as u16).to_be_bytes()),
        0x1_0000..0x1_0000_0000 => out.put(&[0xce]).put(&(number as u32).to_be_bytes()),
        _ => out.put(&[0xcf]).put(&number.to_be_bytes()),
    };
}

/// `len` stands apart as in [`Writer::value`].
pub(super) fn put_string(out: &mut Writer<'_>, bytes: &[u8], len: usize) {
    match len {
        0..0x20 => out.put(&[0xa0 | len as u8]),
        0x20..0x100 => out.put(&[0xd9, len as u8]),
        0x100..0x1_0000 => out.put(&[0xda]).put(&(len as u16).to_be_bytes()),
        _ => out.put(&[0xdb]).put(&(len as u32).to_be_bytes()),
    }
    .value(bytes, len);
}
