//! Twitter's cache traces: `timestamp,key,key_size,value_size,client_id,op,ttl`.

use super::fields::{number, seconds};
use super::sink::{Access, Damage, Sink, Verb};

#[inline]
pub fn read(line: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
    const TOO_FEW: Damage = "it has fewer than seven fields";
    // A key may hold commas, so the fields after it are taken from the end.
    let comma = line.iter().position(|&byte| byte == b',').ok_or(TOO_FEW)?;
    let mut fields = line[comma + 1..].rsplitn(6, |&byte| byte == b',');
    let mut next = || fields.next().ok_or(TOO_FEW);
    let (ttl, verb, _client, size, key_len, key) =
        (next()?, next()?, next()?, next()?, next()?, next()?);
    let verb = match verb.trim_ascii() {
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
    let size = number(size).ok_or("its value_size is no number")?;
    let access = Access {
        verb,
        key: Some(key.trim_ascii()).filter(|it| !it.is_empty()).ok_or("its key is empty")?,
        key_len: number(key_len).ok_or("its key_size is no number")? as usize,
        size,
        ttl: number(ttl).ok_or("its ttl is no number")?,
        was_hit: Some(size > 0),
    };
    sink.access(seconds(&line[..comma])?, access);
    Ok(())
}
