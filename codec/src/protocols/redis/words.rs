//! A command's words, in a template and on the wire.

use crate::core::{Unsupported, Writer};

/// Commands after which requests and replies no longer pair up.
const UNPAIRED: [&str; 10] = [
    "SUBSCRIBE",
    "PSUBSCRIBE",
    "SSUBSCRIBE",
    "UNSUBSCRIBE",
    "PUNSUBSCRIBE",
    "SUNSUBSCRIBE",
    "MONITOR",
    "SYNC",
    "PSYNC",
    "CLIENT REPLY",
];

/// There is at least one.
pub(super) fn of(template: &str) -> Result<Vec<&str>, Unsupported> {
    let words = split_words(template)?;
    if words.is_empty() {
        return Err(Unsupported(
            "the template is empty; write a command, such as \"GET __key__\"".into(),
        ));
    }
    let start = format!("{} ", words.join(" ").to_ascii_uppercase());
    if let Some(name) = UNPAIRED.iter().find(|name| start.starts_with(&format!("{name} "))) {
        return Err(Unsupported(format!(
            "{name} does not give one reply to each request; use a command that does"
        )));
    }
    Ok(words)
}

/// Splits at white space. A word that starts with `"` or `'` runs to the next such mark.
fn split_words(template: &str) -> Result<Vec<&str>, Unsupported> {
    let mut words = Vec::new();
    let mut rest = template.trim_ascii();
    while let Some(first) = rest.chars().next() {
        let is_gap = |letter: char| letter.is_ascii_whitespace();
        let (word, after) = if let '"' | '\'' = first {
            rest[1..]
                .split_once(first)
                .filter(|(_, after)| after.is_empty() || after.starts_with(is_gap))
                .ok_or_else(|| {
                    Unsupported(format!(
                        "a quoted word in the template does not end; close it with {first} and a space"
                    ))
                })?
        } else {
            rest.split_once(is_gap).unwrap_or((rest, ""))
        };
        words.push(word);
        rest = after.trim_ascii_start();
    }
    Ok(words)
}

#[inline]
pub(super) fn announce<'w, 'b>(out: &'w mut Writer<'b>, len: usize) -> &'w mut Writer<'b> {
    out.put(b"$").decimal(len as u64).put(b"\r\n")
}
