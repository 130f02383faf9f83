//! The part of MessagePack that Masstree uses.

use rmp::decode::{self, NumValueReadError, ValueReadError};
use rmp::encode::{self, ByteBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    Incomplete,
    Invalid,
}

impl From<ValueReadError> for DecodeError {
    fn from(error: ValueReadError) -> Self {
        NumValueReadError::from(error).into()
    }
}

impl From<NumValueReadError> for DecodeError {
    fn from(error: NumValueReadError) -> Self {
        match error {
            NumValueReadError::TypeMismatch(_) | NumValueReadError::OutOfRange => Self::Invalid,
            _ => Self::Incomplete,
        }
    }
}

/// The items of one request's array.
pub struct Fields<'a> {
    pub rest: &'a [u8],
    pub left: u32,
}

impl<'a> Fields<'a> {
    pub fn open(mut rest: &'a [u8]) -> Result<Self, DecodeError> {
        let left = decode::read_array_len(&mut rest)?;
        Ok(Self { rest, left })
    }

    fn take_one(&mut self) -> Result<(), DecodeError> {
        self.left = self.left.checked_sub(1).ok_or(DecodeError::Invalid)?;
        Ok(())
    }

    pub fn integer(&mut self) -> Result<i64, DecodeError> {
        self.take_one()?;
        Ok(decode::read_int(&mut self.rest)?)
    }

    /// A string or a binary; Masstree does not tell them apart.
    pub fn bytes(&mut self) -> Result<&'a [u8], DecodeError> {
        self.take_one()?;
        let len = match self.rest.first() {
            Some(0xc4..=0xc6) => decode::read_bin_len(&mut self.rest)?,
            _ => decode::read_str_len(&mut self.rest)?,
        };
        self.rest.split_off(..len as usize).ok_or(DecodeError::Incomplete)
    }

    /// Makes a map's keys and values the next items.
    pub fn enter_map(&mut self) -> Result<(), DecodeError> {
        self.take_one()?;
        let entries = decode::read_map_len(&mut self.rest)?;
        self.left = self.left.saturating_add(entries.saturating_mul(2));
        Ok(())
    }

    /// Reads all that is left.
    pub fn each<T>(
        &mut self,
        read: impl Fn(&mut Self) -> Result<T, DecodeError>,
    ) -> Result<Vec<T>, DecodeError> {
        std::iter::from_fn(|| (self.left > 0).then(|| read(self))).collect()
    }
}

/// Appends values in their shortest forms, as Masstree does.
pub struct Writer(pub ByteBuf);

impl Writer {
    pub fn array(&mut self, len: usize) -> &mut Self {
        let Ok(_) = encode::write_array_len(&mut self.0, len as u32);
        self
    }

    pub fn integer(&mut self, value: i64) -> &mut Self {
        let Ok(_) = encode::write_sint(&mut self.0, value);
        self
    }

    pub fn flag(&mut self, value: bool) -> &mut Self {
        let Ok(()) = encode::write_bool(&mut self.0, value);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        let Ok(_) = encode::write_str_len(&mut self.0, bytes.len() as u32);
        self.0.as_mut_vec().extend_from_slice(bytes);
        self
    }
}
