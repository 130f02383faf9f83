//! ycsb-client's CSV file, which gains a row with each run.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, anyhow};

use crate::profile::Output;
use crate::report::{files, owner};

const HEADER: &str = "workload,workers,keys,throughput_ops_sec,avg_latency_ms";

pub struct CsvFile<'a>(&'a Path);

impl<'a> CsvFile<'a> {
    /// Checks before the run that the row can be appended without harming the earlier ones.
    pub fn check(path: &'a Path, outputs: &[Output]) -> Result<Self> {
        let table = Self(path);
        table.try_check(outputs).map_err(|cause| table.unwritable(&cause))?;
        Ok(table)
    }

    fn try_check(&self, outputs: &[Output]) -> io::Result<()> {
        files::refuse_overwrite(
            self.0,
            outputs.iter().map(|it| &it.path),
            "--output would replace it",
        )?;
        if !self.0.is_file() {
            return files::check(self.0).and_then(|()| files::prepare(self.0));
        }
        File::options().append(true).open(self.0)?;
        if self.contents()?.contains(&0) {
            return Err(io::Error::other("it is UTF-16 or not text, and the row is UTF-8"));
        }
        Ok(())
    }

    pub fn append(&self, row: &str) -> Result<()> {
        let append = || {
            let mut file = owner::create_file(self.0)
                .or_else(|_| File::options().append(true).create(true).open(self.0))?;
            // The lock keeps two runs from both writing a header. Not every file system has locks.
            _ = file.lock();
            file.write_all(addition(&self.contents()?, row).as_bytes())
        };
        append().map_err(|cause| self.unwritable(&cause))
    }

    /// Empty for a pipe or a device.
    fn contents(&self) -> io::Result<Vec<u8>> {
        if self.0.is_file() { fs::read(self.0) } else { Ok(Vec::new()) }
    }

    fn unwritable(&self, cause: &io::Error) -> anyhow::Error {
        anyhow!("cannot append to {}: {cause}; name another file with --csv", self.0.display())
    }
}

/// The text to append. An editor may have changed the line endings, or left the last line without
/// one.
fn addition(contents: &[u8], row: &str) -> String {
    let end = if contents.contains(&b'\r') { "\r\n" } else { "\n" };
    match contents.last() {
        None => format!("{HEADER}{end}{row}{end}"),
        Some(b'\n') => format!("{row}{end}"),
        Some(_) => format!("{end}{row}{end}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_has_a_line_of_its_own_that_ends_like_the_others() {
        assert_eq!(addition(b"", "row"), format!("{HEADER}\nrow\n"));
        assert_eq!(addition(b"a\n", "row"), "row\n");
        assert_eq!(addition(b"a\r\nb", "row"), "\r\nrow\r\n");
    }
}
