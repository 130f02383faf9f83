//! The parts of a line that several formats have.

use super::sink::Damage;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Without what editors and other systems add to a line.
#[inline]
pub fn clean(line: &[u8]) -> &[u8] {
    line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii()
}

#[inline]
pub fn number(field: &[u8]) -> Option<u32> {
    let digits = Some(field.trim_ascii()).filter(|it| (1..=10).contains(&it.len()))?;
    let add =
        |sum: u64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + u64::from(byte - b'0'));
    digits.iter().try_fold(0, add)?.try_into().ok()
}

#[inline]
pub fn seconds(field: &[u8]) -> Result<u64, Damage> {
    Ok(u64::from(number(field).ok_or("its time is no whole number of seconds")?) * 1_000_000)
}

/// Reads a quoted string up to its closing quote, and leaves `input` after that. Redis, nginx and
/// Apache all escape as C does.
pub fn unquote(input: &mut &[u8], out: &mut Vec<u8>) -> Result<(), Damage> {
    const UNCLOSED: Damage = "a quoted string does not end";
    loop {
        let at = memchr::memchr2(b'"', b'\\', input).ok_or(UNCLOSED)?;
        out.extend_from_slice(&input[..at]);
        let (byte, rest) = match &input[at..] {
            [b'"', rest @ ..] => {
                *input = rest;
                return Ok(());
            }
            [_, b'x', high, low, rest @ ..] => {
                let digit =
                    |it: &u8| char::from(*it).to_digit(16).ok_or("an escape is not hexadecimal");
                ((digit(high)? << 4 | digit(low)?) as u8, rest)
            }
            [_, letter, rest @ ..] => {
                let named = b"nrtabv".iter().position(|it| it == letter);
                (named.map_or(*letter, |at| b"\n\r\t\x07\x08\x0b"[at]), rest)
            }
            _ => return Err(UNCLOSED),
        };
        out.push(byte);
        *input = rest;
    }
}
