//! Reads a get, a set or a probe in any of memcached's protocols or in Redis's. It shares no code
//! with the encoders that it checks.

use memchr::memchr;

/// A get of a key that begins so is a miss.
pub const MISS_PREFIX: &[u8; 4] = b"miss";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Text,
    Meta,
    Binary,
    Redis,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Hit,
    Miss,
    Set,
    Probe,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub protocol: Protocol,
    pub outcome: Outcome,
    /// What the reply repeats: a key, an id or nothing.
    pub echo: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    Incomplete,
    Unknown,
}

/// Takes a request from the front of `input`. After an error, `input` is of no more use.
#[inline(always)]
pub fn parse<'a>(input: &mut &'a [u8]) -> Result<Request<'a>, Error> {
    let (protocol, (outcome, echo)) = match input.first().ok_or(Error::Incomplete)? {
        0x80 => (Protocol::Binary, binary(input)?),
        b'*' => (Protocol::Redis, (redis(input)?, &[][..])),
        b'm' => (Protocol::Meta, meta(input)?),
        _ => (Protocol::Text, text(input)?),
    };
    Ok(Request { protocol, outcome, echo })
}

#[inline(always)]
fn look_up(key: &[u8]) -> Outcome {
    if key.starts_with(MISS_PREFIX) { Outcome::Miss } else { Outcome::Hit }
}

#[inline(always)]
fn binary<'a>(input: &mut &'a [u8]) -> Result<(Outcome, &'a [u8]), Error> {
    let header = take(input, 24)?;
    let body_len = u32::from_be_bytes([header[8], header[9], header[10], header[11]]);
    let body = take(input, body_len as usize)?;
    let outcome = match header[1] {
        0x00 => look_up(body),
        0x01 => Outcome::Set,
        0x0a => Outcome::Probe,
        _ => return Err(Error::Unknown),
    };
    Ok((outcome, &header[12..16]))
}

#[inline(always)]
fn text<'a>(input: &mut &'a [u8]) -> Result<(Outcome, &'a [u8]), Error> {
    match line(input)? {
        [b'g', b'e', b't', b' ', key @ ..] => Ok(match look_up(key) {
            Outcome::Hit => (Outcome::Hit, key),
            miss => (miss, &[]),
        }),
        [b's', b'e', b't', b' ', arguments @ ..] => {
            block(input, number(split_last_word(arguments)?.1)?)?;
            Ok((Outcome::Set, &[]))
        }
        b"version" => Ok((Outcome::Probe, &[])),
        _ => Err(Error::Unknown),
    }
}

#[inline(always)]
fn meta<'a>(input: &mut &'a [u8]) -> Result<(Outcome, &'a [u8]), Error> {
    let line = line(input)?;
    if line == b"mn" {
        return Ok((Outcome::Probe, &[]));
    }
    match split_last_word(line)? {
        ([b'm', b'g', b' ', key @ .., b' ', b'v'], id @ [b'O', ..]) => Ok((look_up(key), id)),
        ([b'm', b's', b' ', arguments @ ..], id @ [b'O', ..]) => {
            let (before_ttl, _) = split_last_word(arguments)?;
            block(input, number(split_last_word(before_ttl)?.1)?)?;
            Ok((Outcome::Set, id))
        }
        _ => Err(Error::Unknown),
    }
}

#[inline(always)]
fn redis(input: &mut &[u8]) -> Result<Outcome, Error> {
    let count = number(&line(input)?[1..])?;
    match (bulk_string(input)?, count) {
        (b"GET", 2) => Ok(look_up(bulk_string(input)?)),
        (b"SET", 3..) => {
            (1..count).try_for_each(|_| bulk_string(input).map(drop))?;
            Ok(Outcome::Set)
        }
        (b"PING", 1) => Ok(Outcome::Probe),
        _ => Err(Error::Unknown),
    }
}

#[inline(always)]
fn bulk_string<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], Error> {
    let len = number(line(input)?.strip_prefix(b"$").ok_or(Error::Unknown)?)?;
    block(input, len)
}

#[inline(always)]
fn take<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], Error> {
    input.split_off(..len).ok_or(Error::Incomplete)
}

/// Takes `len` bytes and the line ending after them.
#[inline(always)]
fn block<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], Error> {
    let bytes = take(input, len)?;
    if take(input, 2)? == b"\r\n" { Ok(bytes) } else { Err(Error::Unknown) }
}

#[inline(always)]
fn line<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], Error> {
    block(input, memchr(b'\r', input).ok_or(Error::Incomplete)?)
}

#[inline(always)]
fn split_last_word(line: &[u8]) -> Result<(&[u8], &[u8]), Error> {
    let space = line.iter().rposition(|&byte| byte == b' ').ok_or(Error::Unknown)?;
    Ok((&line[..space], &line[space + 1..]))
}

#[inline(always)]
fn number(digits: &[u8]) -> Result<usize, Error> {
    let is_number = (1..=9).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit);
    let value = || digits.iter().fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0'));
    is_number.then(value).ok_or(Error::Unknown)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_incomplete_until_its_last_byte() {
        let binary_get = [&b"\x80\0\0\x04\0\0\0\0\0\0\0\x04abcd"[..], &[0; 8], b"miss"].concat();
        let cases: [(&[u8], _, _, &[u8]); 6] = [
            (b"get k\r\n", Protocol::Text, Outcome::Hit, b"k"),
            (b"set k 0 0 2\r\n\r\n\r\n", Protocol::Text, Outcome::Set, b""),
            (b"mg miss:1 v O7\r\n", Protocol::Meta, Outcome::Miss, b"O7"),
            (b"ms k 1 T0 O7\r\nv\r\n", Protocol::Meta, Outcome::Set, b"O7"),
            (&binary_get, Protocol::Binary, Outcome::Miss, b"abcd"),
            (b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$0\r\n\r\n", Protocol::Redis, Outcome::Set, b""),
        ];
        for (mut bytes, protocol, outcome, echo) in cases {
            for len in 0..bytes.len() {
                assert_eq!(parse(&mut &bytes[..len]), Err(Error::Incomplete));
            }
            assert_eq!(parse(&mut bytes), Ok(Request { protocol, outcome, echo }));
            assert!(bytes.is_empty());
        }
    }

    #[test]
    fn other_verbs_and_wrong_lengths_are_unknown() {
        let binary_delete = [&b"\x80\x04"[..], &[0; 22]].concat();
        for mut bytes in [
            &b"gat k\r\n"[..],
            b"set k 0 0 1\r\nvv\r\n",
            b"md k O7\r\n",
            b"mg k T5 O7\r\n",
            b"*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n",
            &binary_delete,
        ] {
            assert_eq!(parse(&mut bytes), Err(Error::Unknown));
        }
    }
}
