//! Reads a text file however it was saved. Every reader of files starts here.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use super::error::{Error, Origin, Result};

const MAX_FILE_MIB: u64 = 256;
/// For files that are read a line at a time.
const MAX_LIST_MIB: u64 = 2048;
const MAX_LINE_LEN: usize = 64 << 10;
const NOT_TEXT: &str = "not UTF-8 or UTF-16 text; save the file as UTF-8";

/// The file's text without a byte-order mark, its lines ended by `\n`.
pub fn read(path: &Path) -> Result<String> {
    let (mut file, mut bytes) = (open(path, MAX_FILE_MIB)?, Vec::new());
    file.read_to_end(&mut bytes).map_err(|cause| unreadable(path, &cause))?;
    if file.limit() == 0 {
        return Err(too_large(path, MAX_FILE_MIB));
    }
    decode(&bytes).map_err(|line| Origin::file(path, Some(line)).error(NOT_TEXT))
}

/// Visits the lines that [`read`] would give, without holding a UTF-8 file in memory.
/// The visitor's error gets the file and the line.
pub fn for_each_line(
    path: &Path,
    mut visit: impl FnMut(&str) -> std::result::Result<(), String>,
) -> Result<()> {
    let failed = |cause| unreadable(path, &cause);
    let error_after = |lines: usize, cause: &str| Origin::file(path, Some(lines + 1)).error(cause);
    let mut visit_all = |text: &str, before: usize| {
        text.lines().try_fold(before, |lines, line| {
            visit(line).map(|()| lines + 1).map_err(|cause| error_after(lines, &cause))
        })
    };
    let mut file = BufReader::new(open(path, MAX_LIST_MIB)?);
    let head = file.fill_buf().map_err(failed)?;
    // UTF-16, or lines that end in a lone CR, cannot be cut at each LF.
    if head.contains(&0) || head.contains(&b'\r') && !head.contains(&b'\n') {
        return visit_all(&read(path)?, 0).map(drop);
    }
    let (mut bytes, mut lines) = (Vec::new(), 0);
    loop {
        bytes.clear();
        match (&mut file).take(MAX_LINE_LEN as u64).read_until(b'\n', &mut bytes).map_err(failed)? {
            _ if file.get_ref().limit() == 0 => return Err(too_large(path, MAX_LIST_MIB)),
            0 => return Ok(()),
            MAX_LINE_LEN => return Err(error_after(lines, "the line is too long; check the path")),
            _ => {
                lines =
                    visit_all(&decode(&bytes).map_err(|_| error_after(lines, NOT_TEXT))?, lines)?
            }
        }
    }
}

/// Reading stops one byte past the limit, so that an oversized pipe is detected too.
#[cfg(not(fuzzing))]
fn open(path: &Path, max_mib: u64) -> Result<io::Take<impl Read>> {
    let file = std::fs::File::open(path).map_err(|cause| unreadable(path, &cause))?;
    if file.metadata().is_ok_and(|it| it.len() > max_mib << 20) {
        return Err(too_large(path, max_mib));
    }
    Ok(file.take((max_mib << 20) + 1))
}

#[cfg(fuzzing)]
thread_local! {
    /// The contents of every file while fuzzing, so that no generated path reaches the file system.
    pub static EVERY_FILE: std::cell::RefCell<Vec<u8>> = Default::default();
}

#[cfg(fuzzing)]
fn open(_path: &Path, max_mib: u64) -> Result<io::Take<impl Read>> {
    Ok(io::Cursor::new(EVERY_FILE.with_borrow(Vec::clone)).take((max_mib << 20) + 1))
}

pub fn too_large(path: &Path, max_mib: u64) -> Error {
    Origin::file(path, None).error(format!("larger than {max_mib} MiB; check the path"))
}

fn unreadable(path: &Path, cause: &io::Error) -> Error {
    Origin::file(path, None).error(format!("cannot read it: {cause}; check the path"))
}

/// The cells of a row, without their quotes. The separator is a semicolon if there is one, or else
/// a comma, or else white space. In a row that uses semicolons or white space, a comma stays in its
/// cell.
pub fn fields(line: &str) -> Vec<&str> {
    let line = line.trim();
    let split = |separator| split_unquoted(line, separator);
    let is_spaced = |cell: &str| !cell.contains('"') && cell.trim().contains(char::is_whitespace);
    let is_header = !line.contains(|c: char| c.is_ascii_digit());
    let cells: Vec<&str> = if line.contains(';') {
        split(';').collect()
    } else if line.contains(',') && (is_header || !split(',').any(is_spaced)) {
        split(',').collect()
    } else {
        line.split_whitespace().collect()
    };
    let mut cells: Vec<_> =
        cells.into_iter().map(|it| it.trim().trim_matches('"').trim()).collect();
    // A spreadsheet pads every row to the widest.
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

pub fn split_unquoted(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    line.split(move |c| {
        is_quoted ^= c == '"';
        c == separator && !is_quoted
    })
}

/// Tells a row of numbers, even a malformed one, from a title, a header, prose or a row of dashes.
pub fn starts_with_number(line: &str) -> bool {
    let rest = line.trim_start_matches(|c: char| c.is_whitespace() || "\"',;+-−.".contains(c));
    rest.starts_with(|c: char| c.is_numeric())
}

/// The line, counted from 1, of the byte at `offset`.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// The error is the first line that cannot be decoded.
fn decode(bytes: &[u8]) -> std::result::Result<String, usize> {
    // Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => decode_utf8(bytes)?,
    };
    if let Some(offset) = text.find('\0') {
        return Err(line_at(text.as_bytes(), offset));
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// A line that is all comment may be in any code page, as Java's properties often are.
fn decode_utf8(bytes: &[u8]) -> std::result::Result<String, usize> {
    let text = String::from_utf8_lossy(bytes);
    // In a string of several lines, `#` starts no comment.
    let has_long_strings = text.contains("\"\"\"") || text.contains("'''");
    let is_faulty = |line: &[u8]| {
        let is_comment = !has_long_strings && line.trim_ascii_start().starts_with(b"#");
        !is_comment && str::from_utf8(line).is_err()
    };
    let mut lines = bytes.split(|&byte| byte == b'\n');
    match lines.position(|line| line.split(|&byte| byte == b'\r').any(is_faulty)) {
        Some(index) => Err(index + 1),
        None => Ok(text.into_owned()),
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> std::result::Result<String, usize> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| line_at(text.as_bytes(), text.len()))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(line_at(text.as_bytes(), text.len())) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        for saved in ["a = \"é\"\nb\n", "\u{feff}a = \"é\"\r\nb\r\n", "a = \"é\"\rb\r"] {
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).as_deref(), Ok("a = \"é\"\nb\n"));
            }
        }
    }

    #[test]
    fn other_bytes_are_refused_with_their_line() {
        assert_eq!(decode(b"# caf\xe9\nb\ncaf\xe9\n"), Err(3));
        assert_eq!(decode(b"\xff\xfea\0\n\0b"), Err(2));
        assert_eq!(decode(b"\xff\xfe\0\0a\0\0\0"), Err(1));
    }
}
