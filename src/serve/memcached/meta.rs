//! The meta commands, with the flags that the plain operations need.

use super::line::{BAD_FORMAT, CommandError, Exchange, NOT_A_NUMBER, key, parse};
use super::store::{Direction, Incremented, Mode, Store};

const INVALID_FLAG: CommandError = CommandError::Error("CLIENT_ERROR invalid flag");

struct Flags<'a> {
    key: &'a [u8],
    words: &'a [&'a [u8]],
}

impl<'a> Flags<'a> {
    /// Every command takes `k`, `O` and `q`. An unknown flag is refused rather than ignored.
    fn new(name: &'a [u8], words: &'a [&'a [u8]], known: &[u8]) -> Result<Self, CommandError> {
        let is_known = |letter| b"kOq".contains(letter) || known.contains(letter);
        if !words.iter().filter_map(|word| word.first()).all(is_known) {
            return Err(INVALID_FLAG);
        }
        Ok(Self { key: key(name)?, words })
    }

    fn token(&self, letter: u8) -> Option<&'a [u8]> {
        self.words.iter().find_map(|word| word.strip_prefix(&[letter]))
    }

    fn number<T: std::str::FromStr>(&self, letter: u8) -> Result<Option<T>, CommandError> {
        self.token(letter).map(parse).transpose()
    }

    /// Writes the command's usual reply, unless the `q` flag suppresses it.
    fn reply_unless_quiet(&self, code: &str, exchange: &mut Exchange) {
        if self.token(b'q').is_none() {
            self.reply(code, exchange);
        }
    }

    fn reply(&self, start: &str, exchange: &mut Exchange) {
        exchange.output.extend_from_slice(start.as_bytes());
        for word in self.words {
            match word {
                [b'k', ..] => exchange.output.extend(b" k".iter().chain(self.key)),
                [b'O', ..] => exchange.output.extend(b" ".iter().chain(*word)),
                _ => {}
            }
        }
        exchange.line("");
    }

    fn value(&self, value: &[u8], exchange: &mut Exchange) {
        self.reply(&format!("VA {}", value.len()), exchange);
        exchange.line(value);
    }
}

pub fn answer(
    store: &mut Store,
    words: &[&[u8]],
    exchange: &mut Exchange,
) -> Result<(), CommandError> {
    match words {
        [b"mn"] => exchange.line("MN"),
        [b"mg", name, flags @ ..] => {
            let flags = Flags::new(name, flags, b"vT")?;
            let item = match flags.number(b'T')? {
                Some(expiry) => store.touch(flags.key, expiry),
                None => store.get(flags.key),
            };
            match item {
                Some(item) if flags.token(b'v').is_some() => flags.value(&item.value, exchange),
                Some(_) => flags.reply("HD", exchange),
                None => flags.reply_unless_quiet("EN", exchange),
            }
        }
        [b"ms", name, len, flags @ ..] => {
            let value = exchange.block(len)?;
            let flags = Flags::new(name, flags, b"FMT")?;
            let mode = match flags.token(b'M') {
                None | Some(b"S") => Mode::Set,
                Some(b"E") => Mode::Add,
                Some(b"R") => Mode::Replace,
                Some(_) => return Err(INVALID_FLAG),
            };
            let (item_flags, expiry) = (flags.number(b'F')?, flags.number(b'T')?);
            if store.put(mode, flags.key, item_flags.unwrap_or(0), expiry.unwrap_or(0), value) {
                flags.reply_unless_quiet("HD", exchange);
            } else {
                flags.reply("NS", exchange);
            }
        }
        [b"md", name, flags @ ..] => {
            let flags = Flags::new(name, flags, b"")?;
            if store.delete(flags.key) {
                flags.reply_unless_quiet("HD", exchange);
            } else {
                flags.reply("NF", exchange);
            }
        }
        [b"ma", name, flags @ ..] => {
            let flags = Flags::new(name, flags, b"vDM")?;
            let direction = match flags.token(b'M') {
                None | Some(b"I" | b"+") => Direction::Up,
                Some(b"D" | b"-") => Direction::Down,
                Some(_) => return Err(INVALID_FLAG),
            };
            match store.incr(flags.key, direction, flags.number(b'D')?.unwrap_or(1)) {
                Incremented::To(number) if flags.token(b'v').is_some() => {
                    flags.value(number.to_string().as_bytes(), exchange);
                }
                Incremented::To(_) => flags.reply_unless_quiet("HD", exchange),
                Incremented::NotFound => flags.reply("NF", exchange),
                Incremented::NotANumber => return Err(NOT_A_NUMBER),
            }
        }
        _ => return Err(BAD_FORMAT),
    }
    Ok(())
}
