//! The classic text commands.

use super::line::{CommandError, Exchange, NOT_A_NUMBER, key, parse};
use super::store::{Direction, Incremented, Mode, Store, VERSION};
use crate::serve::service::MAX_REPLY_LEN;

pub fn answer(
    store: &mut Store,
    words: &[&[u8]],
    exchange: &mut Exchange,
) -> Result<(), CommandError> {
    let (words, quiet) = match words {
        [b"get", keys @ ..] if !keys.is_empty() => return get(store, keys, exchange),
        [words @ .., b"noreply"] => (words, true),
        _ => (words, false),
    };
    let or_not_found = |found, word: &str| if found { word } else { "NOT_FOUND" }.to_owned();
    let reply = match *words {
        [verb @ (b"set" | b"add" | b"replace"), name, flags, expiry, len] => {
            let mode = match verb {
                b"add" => Mode::Add,
                b"replace" => Mode::Replace,
                _ => Mode::Set,
            };
            let value = exchange.block(len)?;
            let stored = store.put(mode, key(name)?, parse(flags)?, parse(expiry)?, value);
            if stored { "STORED" } else { "NOT_STORED" }.to_owned()
        }
        [b"delete", name] => or_not_found(store.delete(key(name)?), "DELETED"),
        [b"touch", name, expiry] => {
            or_not_found(store.touch(key(name)?, parse(expiry)?).is_some(), "TOUCHED")
        }
        [verb @ (b"incr" | b"decr"), name, step] => {
            let direction = if verb == b"incr" { Direction::Up } else { Direction::Down };
            match store.incr(key(name)?, direction, parse(step)?) {
                Incremented::To(number) => number.to_string(),
                Incremented::NotFound => "NOT_FOUND".to_owned(),
                Incremented::NotANumber => return Err(NOT_A_NUMBER),
            }
        }
        [b"version"] => format!("VERSION {VERSION}"),
        [b"stats"] => {
            let lines = store.stats().map(|(name, value)| format!("STAT {name} {value}\r\n"));
            lines.collect::<String>() + "END"
        }
        _ => return Err(CommandError::Error("ERROR")),
    };
    if !quiet {
        exchange.line(reply);
    }
    Ok(())
}

fn get(store: &mut Store, keys: &[&[u8]], exchange: &mut Exchange) -> Result<(), CommandError> {
    for name in keys {
        if exchange.output.len() > MAX_REPLY_LEN {
            return Err(CommandError::Error("SERVER_ERROR out of memory writing get response"));
        }
        if let Some(item) = store.get(key(name)?) {
            exchange.output.extend_from_slice(b"VALUE ");
            exchange.output.extend_from_slice(name);
            exchange.line(format!(" {} {}", item.flags, item.value.len()));
            exchange.line(&item.value);
        }
    }
    exchange.line("END");
    Ok(())
}
