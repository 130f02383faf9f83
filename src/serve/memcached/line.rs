//! What the text and meta dialects share: a command line, and perhaps a data block after it.

use xgen_codec::MAX_KEY_LEN;

use super::store::{MAX_VALUE_LEN, number};
use crate::serve::service::Step;

/// Room for a multi-get of about 4,000 of the longest keys.
const MAX_LINE_LEN: usize = 1 << 20;

/// Why a command was not carried out.
pub enum CommandError {
    /// Its data block has not fully arrived.
    Incomplete,
    Error(&'static str),
}

pub const BAD_FORMAT: CommandError = CommandError::Error("CLIENT_ERROR bad command line format");
pub const NOT_A_NUMBER: CommandError =
    CommandError::Error("CLIENT_ERROR cannot increment or decrement non-numeric value");

/// One request being answered.
pub struct Exchange<'a> {
    pub output: &'a mut Vec<u8>,
    input: &'a [u8],
    consumed: usize,
}

impl<'a> Exchange<'a> {
    /// Takes the data block whose length is given by `word`.
    pub fn block(&mut self, word: &[u8]) -> Result<&'a [u8], CommandError> {
        let len = parse::<u32>(word)? as usize;
        let start = self.consumed;
        self.consumed += len + 2;
        if len > MAX_VALUE_LEN {
            return Err(CommandError::Error("SERVER_ERROR object too large for cache"));
        }
        let block = self.input.get(start..self.consumed).ok_or(CommandError::Incomplete)?;
        block.strip_suffix(b"\r\n").ok_or(CommandError::Error("CLIENT_ERROR bad data chunk"))
    }

    pub fn line(&mut self, text: impl AsRef<[u8]>) {
        self.output.extend_from_slice(text.as_ref());
        self.output.extend_from_slice(b"\r\n");
    }
}

/// Splits the first line of `input` into words, and has `execute` answer them.
pub fn answer(
    input: &[u8],
    output: &mut Vec<u8>,
    execute: impl FnOnce(&[&[u8]], &mut Exchange) -> Result<(), CommandError>,
) -> Step {
    let Some(end) = input.iter().take(MAX_LINE_LEN).position(|&byte| byte == b'\n') else {
        return if input.len() < MAX_LINE_LEN { Step::Incomplete } else { Step::Close };
    };
    let line = input[..end].strip_suffix(b"\r").unwrap_or(&input[..end]);
    let words: Vec<_> = line.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).collect();
    let mut exchange = Exchange { output, input, consumed: end + 1 };
    let outcome = match words[..] {
        [b"quit"] => return Step::Close,
        _ => execute(&words, &mut exchange),
    };
    match outcome {
        Ok(()) => {}
        Err(CommandError::Incomplete) => return Step::Incomplete,
        Err(CommandError::Error(words)) => exchange.line(words),
    }
    Step::Consumed(exchange.consumed)
}

pub fn parse<T: std::str::FromStr>(word: &[u8]) -> Result<T, CommandError> {
    number(word).ok_or(BAD_FORMAT)
}

pub fn key(word: &[u8]) -> Result<&[u8], CommandError> {
    if word.len() <= MAX_KEY_LEN { Ok(word) } else { Err(BAD_FORMAT) }
}
