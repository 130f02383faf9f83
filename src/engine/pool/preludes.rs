//! What a Redis connection must be told just before a request. Its reply is passed over.

use std::io::Write;

use arrayvec::ArrayVec;

pub const MAX_PRELUDE_LEN: usize = 32;

pub type Prelude = ArrayVec<u8, MAX_PRELUDE_LEN>;

/// Lets a cluster's node take one request for a slot that is still moving to it.
pub fn asking() -> Prelude {
    b"*1\r\n$6\r\nASKING\r\n".iter().copied().collect()
}

pub fn select(database: u16) -> Prelude {
    let (mut prelude, digits) = (Prelude::new(), database.checked_ilog10().unwrap_or(0) + 1);
    write!(prelude, "*2\r\n$6\r\nSELECT\r\n${digits}\r\n{database}\r\n").expect("it fits");
    prelude
}
