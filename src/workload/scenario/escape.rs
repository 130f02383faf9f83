//! Escaping, so that text from a server or a file cannot change the structure of a request.

use std::io::Write;

use super::failure::Failure;
use super::model::Escape;

pub fn percent_encoded(text: &str) -> String {
    let mut bytes = Vec::new();
    _ = escape(text.as_bytes(), Escape::Percent, &mut bytes);
    bytes.into_iter().map(char::from).collect()
}

pub fn escape(value: &[u8], how: Escape, out: &mut Vec<u8>) -> Result<(), Failure<'static>> {
    for &byte in value {
        match how {
            Escape::Percent if !byte.is_ascii_alphanumeric() && !b"-._~".contains(&byte) => {
                _ = write!(out, "%{byte:02X}")
            }
            Escape::Path if !byte.is_ascii_graphic() || byte == b'#' => {
                _ = write!(out, "%{byte:02X}")
            }
            Escape::Json if byte < b' ' || b"\"\\".contains(&byte) => {
                _ = write!(out, "\\u{byte:04x}")
            }
            Escape::Header if byte.is_ascii_control() => {
                return Err(Failure(
                    "a value for a header has a line break or another control character",
                    "",
                ));
            }
            Escape::Word if byte <= b' ' => {
                return Err(Failure("a value to record has white space in it", ""));
            }
            _ => out.push(byte),
        }
    }
    Ok(())
}
