//! A trace's bytes: from a file or a pipe, decompressed, a chunk at a time.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, bail, ensure};

pub const MAX_LINE_LEN: usize = 4 << 20;
/// 128 MiB, which `zstd --long` keeps to unless it is told otherwise.
const MAX_WINDOW_LOG: u32 = 27;
const CHUNK_LEN: usize = 256 << 10;
/// Enough to tell the formats apart.
const HEAD_LEN: usize = 4096;
const HEAD_LINES: usize = 2;
const OTHER_ARCHIVES: [(&[u8], &str); 4] = [
    (b"\xfd7zXZ", "xzcat"),
    (b"BZh91AY", "bzcat"),
    (b"PK\x03\x04", "unzip -p"),
    (b"\x04\"M\x18", "lz4cat"),
];

type Bytes = Box<dyn Read + Send>;

struct Pipe {
    head: Vec<u8>,
    rest: Option<Bytes>,
}

/// A pipe can be read only once, and plans are made several times. So each is kept here from the
/// first look at its head, until it is replayed.
static PIPES: Mutex<BTreeMap<PathBuf, Pipe>> = Mutex::new(BTreeMap::new());

pub fn is_pipe(path: &Path) -> bool {
    path == "-" || path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir())
}

/// Undoes any compression, which is recognised by its first bytes.
fn decompressed(mut raw: Bytes) -> Result<Bytes> {
    let mut magic = Vec::new();
    raw.by_ref().take(8).read_to_end(&mut magic)?;
    if let Some((_, tool)) = OTHER_ARCHIVES.iter().find(|it| magic.starts_with(it.0)) {
        bail!("xgen reads only gzip and zstd; use a pipe, as in {tool} FILE | xgen replay - URL");
    }
    let raw = BufReader::with_capacity(CHUNK_LEN, Cursor::new(magic.clone()).chain(raw));
    Ok(match magic[..] {
        [0x1f, 0x8b, 8, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(raw)),
        // pzstd begins with a frame that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..0x60, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::with_buffer(raw)?;
            decoder.window_log_max(MAX_WINDOW_LOG)?;
            Box::new(decoder)
        }
        _ => Box::new(raw),
    })
}

fn open_anew(path: &Path) -> Result<Bytes> {
    if path == "-" {
        return decompressed(Box::new(io::stdin()));
    }
    let file =
        File::open(path).map_err(|cause| anyhow!("cannot read it: {cause}; check its name"))?;
    ensure!(!path.is_dir(), "it is a folder; give a file");
    decompressed(Box::new(file))
}

fn explain(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::UnexpectedEof => anyhow!("the archive is cut off; fetch or copy it again"),
        _ if error.to_string().contains("too much memory") => anyhow!(
            "it needs a window of over 128 MiB; use a pipe, as in zstd -dc --long=31 FILE | xgen replay - URL"
        ),
        _ => anyhow!("cannot read on: {error}; check that the file is whole"),
    }
}

/// It does not wait for more of a live capture than its first lines.
fn read_head(bytes: &mut Bytes) -> Result<Vec<u8>> {
    let (mut head, mut bytes) = (Vec::new(), BufReader::with_capacity(1, bytes));
    let is_enough = |head: &[u8]| match head.contains(&0) {
        true => head.len() >= HEAD_LEN,
        false => {
            head.split(|&it| it == b'\n').filter(|it| !it.trim_ascii().is_empty()).count()
                >= HEAD_LINES
        }
    };
    while !is_enough(&head) && head.len() < MAX_LINE_LEN {
        let limit = if head.is_empty() || head.contains(&0) { HEAD_LEN } else { MAX_LINE_LEN };
        match bytes.by_ref().take(limit as u64).read_until(b'\n', &mut head) {
            Ok(0) => break,
            Ok(_) => {}
            Err(error) => return Err(explain(error)),
        }
    }
    let has_lone_cr = head.windows(2).any(|it| it[0] == b'\r' && !b"\r\n".contains(&it[1]));
    ensure!(
        head.contains(&0) || !has_lone_cr,
        "its lines end in CR alone; convert it, as with tr '\\r' '\\n'"
    );
    Ok(head)
}

/// The trace's first lines, or the first records if it is not text.
pub fn head(path: &Path) -> Result<Vec<u8>> {
    if !is_pipe(path) {
        return read_head(&mut open_anew(path)?);
    }
    let mut pipes = PIPES.lock().unwrap_or_else(PoisonError::into_inner);
    if !pipes.contains_key(path) {
        let mut bytes = open_anew(path)?;
        pipes.insert(path.into(), Pipe { head: read_head(&mut bytes)?, rest: Some(bytes) });
    }
    Ok(pipes[path].head.clone())
}

pub struct Input {
    bytes: Bytes,
    buffer: Vec<u8>,
    /// What has been read and not yet consumed.
    unread: std::ops::Range<usize>,
    pub has_ended: bool,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let mut pipes = PIPES.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(Pipe { head, rest }) = pipes.get_mut(path) else {
            return Ok(Self::of(open_anew(path)?));
        };
        let rest = rest.take().context("a pipe can be read only once; give a file")?;
        Ok(Self::of(Box::new(Cursor::new(head.clone()).chain(rest))))
    }

    /// For bytes in memory.
    #[cfg(any(test, fuzzing))]
    pub fn of_bytes(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self::of(decompressed(Box::new(Cursor::new(bytes)))?))
    }

    fn of(bytes: Bytes) -> Self {
        Self { bytes, buffer: vec![0; CHUNK_LEN], unread: 0..0, has_ended: false }
    }

    #[inline]
    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }

    #[inline]
    pub fn consume(&mut self, len: usize) {
        self.unread.start += len;
    }

    /// Reads once more, and may wait for that.
    pub fn fill(&mut self) -> Result<()> {
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        if self.unread.end == self.buffer.len() {
            self.buffer.resize(2 * self.buffer.len(), 0);
        }
        match self.bytes.read(&mut self.buffer[self.unread.end..]) {
            Ok(len) => (self.unread.end, self.has_ended) = (self.unread.end + len, len == 0),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(explain(error)),
        }
        Ok(())
    }
}
