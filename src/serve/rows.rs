//! An ordered store of rows. When full it refuses to grow, as a database does.

use std::collections::BTreeMap;
use std::ops::Bound;

/// Roughly what the tree and the allocator spend on a row and on a column besides their bytes.
const ROW_OVERHEAD: usize = 96;
const COLUMN_OVERHEAD: usize = 32;

/// A row is a list of columns.
pub type Row = Vec<Box<[u8]>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    Inserted,
    Updated,
    NoRoom,
}

pub struct Rows {
    rows: BTreeMap<Box<[u8]>, Row>,
    free_bytes: usize,
    pub hits: u64,
    pub misses: u64,
}

fn footprint(key: &[u8], row: &Row) -> usize {
    let columns: usize = row.iter().map(|column| COLUMN_OVERHEAD + column.len()).sum();
    ROW_OVERHEAD + key.len() + columns
}

impl Rows {
    pub fn new(memory_limit: usize) -> Self {
        Self { rows: BTreeMap::new(), free_bytes: memory_limit, hits: 0, misses: 0 }
    }

    /// Counts as a hit or a miss.
    pub fn read(&mut self, key: &[u8]) -> Option<&Row> {
        let row = self.rows.get(key);
        *(if row.is_some() { &mut self.hits } else { &mut self.misses }) += 1;
        row
    }

    pub fn peek(&self, key: &[u8]) -> Option<&Row> {
        self.rows.get(key)
    }

    pub fn starting_at(&self, key: &[u8]) -> impl Iterator<Item = (&[u8], &Row)> + Clone {
        let range = self.rows.range::<[u8], _>((Bound::Included(key), Bound::Unbounded));
        range.map(|(key, row)| (&**key, row))
    }

    pub fn store(&mut self, key: &[u8], row: Row) -> Stored {
        let freed = self.peek(key).map_or(0, |old| footprint(key, old));
        let Some(free_bytes) = (self.free_bytes + freed).checked_sub(footprint(key, &row)) else {
            return Stored::NoRoom;
        };
        self.free_bytes = free_bytes;
        self.rows.insert(key.into(), row).map_or(Stored::Inserted, |_| Stored::Updated)
    }

    pub fn remove(&mut self, key: &[u8]) -> bool {
        self.rows.remove(key).inspect(|row| self.free_bytes += footprint(key, row)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_store_keeps_what_it_has_and_reuses_freed_room() {
        let row = |len| vec![vec![0; len].into()];
        let mut rows = Rows::new(1000);
        assert_eq!(rows.store(b"a", row(600)), Stored::Inserted);
        assert_eq!(rows.store(b"b", row(600)), Stored::NoRoom);
        assert_eq!(rows.store(b"a", row(700)), Stored::Updated);
        assert_eq!(rows.store(b"a", row(1000)), Stored::NoRoom);
        assert_eq!(rows.peek(b"a"), Some(&row(700)));
        assert!(rows.remove(b"a"));
        assert_eq!(rows.store(b"b", row(600)), Stored::Inserted);
    }
}
