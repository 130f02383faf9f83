//! Comma-separated values.

use std::io::{self, Write};

use super::printable;
use crate::run::Sample;

/// Text that neither a terminal nor a spreadsheet will take for a command.
fn text(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

fn number(number: Option<impl ToString>) -> String {
    number.map(|number| number.to_string()).unwrap_or_default()
}

/// Unlike the crate's own conversion, this keeps the kind of error.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

pub fn write_samples<'a>(
    samples: impl Iterator<Item = Sample<'a>>,
    out: impl Write,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let headings =
        ["time_us", "group", "worker", "server", "operation", "key", "key_bytes", "value_bytes"];
    writer.write_record(headings).map_err(io_error)?;
    for sample in samples {
        let row = [
            number(sample.due.map(|ns| ns as f64 / 1e3)),
            text(sample.group),
            sample.worker.to_string(),
            text(sample.server),
            text(sample.operation),
            text(&sample.keys.join(" ")),
            number(sample.keys.first().map(String::len)),
            number(sample.value_len),
        ];
        writer.write_record(row).map_err(io_error)?;
    }
    writer.flush()
}
