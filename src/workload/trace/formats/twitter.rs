//! Twitter's cache traces: `timestamp,key,key_size,value_size,client_id,op,ttl`.

use super::fields::{number, seconds};
use super::sink::{Access, Damage, Sink, Verb};
use crate::workload::trace::words;

/// Where the last five commas are, from the end.
#[inline(always)]
fn last_commas(line: &[u8]) -> Option<[usize; 5]> {
    let mut found = line.last_chunk().map_or(0, words::commas);
    let mut places = [0; 5];
    let mut end = line.len();
    for place in &mut places {
        end = match found.checked_ilog2() {
            Some(bit) => {
                found ^= 1 << bit;
                line.len() - 32 + bit as usize
            }
            None => line[..end].iter().rposition(|&byte| byte == b',')?,
        };
        *place = end;
    }
    Some(places)
}

/// The number after a comma.
#[inline(always)]
fn between(line: &[u8], comma: usize, end: usize) -> Option<u32> {
    words::last_digits(&line[..end], end - comma - 1).or_else(|| number(&line[comma + 1..end]))
}

#[inline]
pub fn read(line: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
    const TOO_FEW: Damage = "it has fewer than seven fields";
    // A key may hold commas, so the fields after it are taken from the end.
    let [ttl, verb, client, size, key_len] = last_commas(line).ok_or(TOO_FEW)?;
    let comma = line[..key_len].iter().position(|&byte| byte == b',').ok_or(TOO_FEW)?;
    let (key, verb_field) = (&line[comma + 1..key_len], &line[verb + 1..ttl]);
    let (key_len, size, ttl) =
        (between(line, key_len, size), between(line, size, client), between(line, ttl, line.len()));
    let verb = match verb_field.trim_ascii() {
        b"get" => Verb::Get,
        b"gets" => Verb::Gets,
        b"set" => Verb::Set,
        b"add" => Verb::Add,
        b"replace" => Verb::Replace,
        b"cas" => Verb::Cas,
        b"append" => Verb::Append,
        b"prepend" => Verb::Prepend,
        b"delete" => Verb::Delete,
        b"incr" => Verb::Incr,
        b"decr" => Verb::Decr,
        _ => return Err("its operation is unknown"),
    };
    let size = size.ok_or("its value_size is no number")?;
    let access = Access {
        verb,
        key: Some(key.trim_ascii()).filter(|it| !it.is_empty()).ok_or("its key is empty")?,
        key_len: key_len.ok_or("its key_size is no number")? as usize,
        size,
        ttl: ttl.ok_or("its ttl is no number")?,
        was_hit: Some(size > 0),
    };
    sink.access(seconds(&line[..comma])?, access);
    Ok(())
}
