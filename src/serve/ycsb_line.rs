//! ycsb-line's server side: `GET key` and `SET key value`, a line each.

use super::rows::{Rows, Stored};
use super::service::{MAX_REQUEST_LEN, Served, Service, Step};

pub struct YcsbLine {
    rows: Rows,
    sets: u64,
}

impl YcsbLine {
    pub fn new(memory_limit: usize) -> Self {
        Self { rows: Rows::new(memory_limit), sets: 0 }
    }

    /// `None` means `ERR`. Otherwise the reply is `OK`, with a value if there is one.
    fn execute(&mut self, line: &[u8]) -> Option<Option<&[u8]>> {
        let mut words = line.splitn(3, |&byte| byte == b' ');
        match (words.next()?, words.next()?, words.next()) {
            (b"GET", key, None) => Some(Some(self.rows.read(key)?.first()?)),
            (b"SET", key, Some(value)) => {
                self.sets += 1;
                (self.rows.store(key, vec![value.into()]) != Stored::NoRoom).then_some(None)
            }
            _ => None,
        }
    }
}

impl Service for YcsbLine {
    fn answer(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step {
        let Some(end) = input.iter().position(|&byte| byte == b'\n') else {
            if input.len() <= MAX_REQUEST_LEN {
                return Step::Incomplete;
            }
            output.extend_from_slice(b"ERR\n");
            return Step::Close;
        };
        let (status, value): (&[u8], &[u8]) = match self.execute(&input[..end]) {
            Some(Some(value)) => (b"OK ", value),
            Some(None) => (b"OK", b""),
            None => (b"ERR", b""),
        };
        for part in [status, value, b"\n"] {
            output.extend_from_slice(part);
        }
        Step::Consumed(end + 1)
    }

    fn served(&self) -> Served {
        let Rows { hits, misses, .. } = self.rows;
        vec![("get", hits + misses), ("set", self.sets), ("hits", hits), ("misses", misses)]
    }
}
