//! Meta's kvcache traces: CSV with a header, whose columns differ from one release to the next.

use super::fields::{number, seconds};
use super::sink::{Access, Damage, Sink, Verb};

/// The first three are always there.
const NAMES: [&str; 8] =
    ["key", "op", "size", "op_time", "key_size", "op_count", "ttl", "cache_hits"];
/// So that one row cannot take much memory.
const MAX_REPEATS: u32 = 100_000;

/// For each of the file's columns, its place in `NAMES`.
pub struct Columns(Vec<Option<usize>>);

impl Columns {
    pub fn read(header: &[u8]) -> Result<Self, Damage> {
        let place = |name: &[u8]| {
            let name = String::from_utf8_lossy(name.trim_ascii()).replace([' ', '-'], "_");
            NAMES.iter().position(|it| it.eq_ignore_ascii_case(&name))
        };
        let places = Vec::from_iter(header.split(|&byte| byte == b',').map(place));
        let count = |place| places.iter().filter(|&&it| it == Some(place)).count();
        match (0..3).all(|it| count(it) > 0) {
            true if (0..NAMES.len()).any(|it| count(it) > 1) => {
                Err("the header names a column twice")
            }
            true => Ok(Self(places)),
            false => Err("it is no header with the columns key, op and size"),
        }
    }

    pub fn has_times(&self) -> bool {
        self.0.iter().flatten().any(|&place| NAMES[place] == "op_time")
    }

    pub fn read_row(&self, line: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
        let (mut known, mut fields) = ([None; NAMES.len()], line.split(|&byte| byte == b','));
        for place in &self.0 {
            let field = fields.next().ok_or("it has fewer fields than the header")?;
            place.iter().for_each(|&at| known[at] = Some(field.trim_ascii()));
        }
        let [Some(key @ [_, ..]), Some(verb), size, time, key_len, count, ttl, hits] = known else {
            return Err("its key is empty");
        };
        let verb = match verb {
            _ if fields.next().is_some() => return Err("it has more fields than the header"),
            b"GET" | b"GET_LEASE" => Verb::Get,
            b"SET" | b"SET_LEASE" => Verb::Set,
            b"DELETE" => Verb::Delete,
            _ => return Err("its op is unknown"),
        };
        let read = |field: Option<&[u8]>| {
            field.map(|it| number(it).ok_or("a size, a count or a ttl is no number")).transpose()
        };
        let (size, count, hits) =
            (read(size)?.unwrap_or(0), read(count)?.unwrap_or(1), read(hits)?);
        let (key_len, ttl) = (read(key_len)?.unwrap_or(0) as usize, read(ttl)?.unwrap_or(0));
        if count > MAX_REPEATS {
            return Err("its op_count is over 100,000");
        }
        let time = time.map_or(Ok(0), seconds)?;
        for repeat in 0..count {
            let was_hit = Some(hits.map_or(size > 0, |hits| repeat < hits));
            sink.access(time, Access { verb, key, key_len, size, ttl, was_hit });
        }
        Ok(())
    }
}
