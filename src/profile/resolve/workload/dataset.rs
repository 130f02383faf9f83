//! Reads a dataset: Memloader's `key_size value_size popularity`, CloudSuite's `cdf value_size`, or
//! the latter's scaled form, `cdf, size, key`. A header or the first row decides which.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use xgen_codec::MAX_KEY_LEN;

use crate::profile::schema::tables::MAX_VALUE_LEN;
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::Node;
use crate::profile::syntax::{text, units};
use crate::workload::{Dataset, DatasetLine};

/// Keeps the sum of all popularities finite.
const MAX_POPULARITY: f64 = 1e30;
/// A CDF that was summed in floats may pass 0 or 1 by this much.
const CDF_SLACK: f64 = 1e-6;

/// The datasets read so far, by path and scale, so that groups can share them.
#[derive(Default)]
pub struct Datasets {
    read: HashMap<(String, u64), Arc<Dataset>>,
    pub notes: Vec<String>,
}

impl Datasets {
    pub fn get(&mut self, file: &Node, scale: u64) -> Result<Arc<Dataset>> {
        let name = (file.text().to_owned(), scale);
        if !self.read.contains_key(&name) {
            let lines =
                read(Path::new(file.text()), &mut self.notes).map_err(|cause| file.error(cause))?;
            self.read.insert(name.clone(), Arc::new(Dataset::new(lines, scale)));
        }
        Ok(self.read[&name].clone())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Memloader,
    Cdf,
    ScaledCdf,
}

impl Format {
    fn of(line: &str) -> Self {
        let is_cdf = |text: &str| text.contains('.') && units::share(text).is_some();
        match text::fields(line)[..] {
            [_, _] => Self::Cdf,
            [first, _, last] if !is_cdf(first) && text::starts_with_number(last) => Self::Memloader,
            _ if line.contains([',', ';']) => Self::ScaledCdf,
            _ => Self::Memloader,
        }
    }

    fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Memloader => &["key", "value", "popularity"],
            Self::Cdf => &["cdf", "value"],
            Self::ScaledCdf => &["cdf", "value", "key"],
        }
    }

    /// In the CDF formats, the returned weight is still the line's cumulative value.
    fn parse(self, fields: &[&str]) -> std::result::Result<DatasetLine, String> {
        let length = |text, name, range: std::ops::RangeInclusive<i128>| {
            units::bytes(text).filter(|it| range.contains(it)).ok_or_else(|| {
                format!(
                    "bad {name} size; give a whole number from {} to {}",
                    range.start(),
                    range.end()
                )
            })
        };
        let (key_len, value, weight) = match (self, fields) {
            (Self::Memloader, &[key, value, weight]) => {
                (Some(length(key, "key", 1..=MAX_KEY_LEN as i128)?), value, weight)
            }
            (Self::Cdf, &[cdf, value]) => (None, value, cdf),
            (Self::ScaledCdf, &[cdf, value, key]) if (1..=MAX_KEY_LEN).contains(&key.len()) => {
                (Some(key.len() as i128), value, cdf)
            }
            (Self::ScaledCdf, &[_, _, _]) => {
                return Err(format!("bad key; give one of 1 to {MAX_KEY_LEN} bytes"));
            }
            _ => {
                return Err(
                    "not a dataset's line; write every line in the same one of these forms: \
                    `key_size value_size popularity`, `cdf value_size` or `cdf, value_size, key`"
                        .to_owned(),
                );
            }
        };
        let (range, error) = match self {
            Self::Memloader => {
                (0.0..=MAX_POPULARITY, "bad popularity; give a number from 0 to 1e30")
            }
            _ => (-CDF_SLACK..=1.0 + CDF_SLACK, "bad CDF; give a number from 0 to 1"),
        };
        Ok(DatasetLine {
            key_len: key_len.map(|len| len as u8),
            value_len: length(value, "value", 0..=MAX_VALUE_LEN.into())? as u32,
            weight: units::number(weight).filter(|it| range.contains(it)).ok_or(error)?.max(0.0),
        })
    }
}

/// Other words for the columns' names.
const SYNONYMS: [(&str, &str); 6] = [
    ("weight", "popularity"),
    ("frequency", "popularity"),
    ("ksize", "key_size"),
    ("vsize", "value_size"),
    ("klen", "key_size"),
    ("vlen", "value_size"),
];

/// Which cell of a row holds which field.
struct Layout {
    format: Format,
    /// If a header names the columns: its number of cells, and the index of each field.
    named: Option<(usize, Vec<usize>)>,
}

impl Layout {
    fn of(header: &str, row: &str) -> std::result::Result<Self, String> {
        let header = SYNONYMS
            .iter()
            .fold(header.to_lowercase(), |text, (word, name)| text.replace(word, name));
        let cells = text::fields(&header);
        let cells =
            Vec::from_iter(cells.iter().map(|&it| if it == "count" { "popularity" } else { it }));
        let column = |name: &&str| {
            let mut columns_at = (0..cells.len()).filter(|&at| cells[at].contains(name));
            columns_at.next().filter(|_| columns_at.next().is_none())
        };
        // In `key size  value size  popularity` a column has two words, so the header does not
        // split into cells.
        let is_by_cell = header.contains([',', ';']) || cells.len() == text::fields(row).len();
        for format in [Format::Memloader, Format::ScaledCdf, Format::Cdf] {
            let columns_at: Option<Vec<_>> = format.columns().iter().map(column).collect();
            // `key_size` beside a CDF is a length, and not a key.
            let is_length = |at: usize| cells[at].contains("size") || cells[at].contains("len");
            if let Some(columns_at) = columns_at.filter(|_| is_by_cell)
                && !(format == Format::ScaledCdf && is_length(columns_at[2]))
            {
                return Ok(Self { format, named: Some((cells.len(), columns_at)) });
            }
        }
        let format = Format::of(row);
        let columns = format.columns();
        let names_another = header.contains("key") && format == Format::Cdf && cells.len() == 2;
        // A line with as many cells as the row is a header, and not a title.
        let is_unknown = cells.len() == text::fields(row).len()
            && header.contains([',', ';', '\t', '_'])
            && !columns.iter().any(|name| header.contains(name));
        let is_misplaced = is_by_cell
            && columns.iter().enumerate().any(|(at, name)| column(name).is_some_and(|it| it != at));
        if names_another
            || is_misplaced
            || is_unknown
            || !columns.iter().filter_map(|name| header.find(name)).is_sorted()
        {
            return Err("the header above does not fit this row; name the columns \
                        key_size, value_size and popularity, or cdf and value_size"
                .to_owned());
        }
        Ok(Self { format, named: None })
    }

    fn parse(&self, row: &str) -> std::result::Result<DatasetLine, String> {
        let mut fields = text::fields(row);
        if let Some((width, columns_at)) = &self.named {
            if fields.len() > *width {
                return Err(format!("more cells than the header's {width}; remove the others"));
            }
            fields =
                columns_at.iter().map(|&at| fields.get(at).copied().unwrap_or_default()).collect();
        } else if self.format == Format::ScaledCdf {
            // A key may hold any separator.
            let whole: Vec<_> = row.splitn(3, ',').map(str::trim).collect();
            if whole.len() == 3 && units::number(whole[0]).is_some() {
                fields = whole;
            }
        }
        self.format.parse(&fields)
    }
}

/// Tells a title or header from a data row whose first number is malformed.
fn is_heading(line: &str) -> bool {
    let words = line.split([',', ';', ' ', '\t', '"']).filter(|word| !word.is_empty());
    let numbers: Vec<_> = words.map(|word| units::number(word).is_some()).collect();
    let is_row = matches!(numbers[..], [_, true] | [_, true, true] | [_, true, true, true]);
    !text::starts_with_number(line) && !is_row
}

/// A spreadsheet's `#N/A` or `#DIV/0!` is a bad cell, not a comment.
fn is_blank_or_comment(line: &str) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
    line.trim_matches([',', ';', ' ', '\t', '"']).is_empty()
        || line.starts_with('#') && !ERRORS.iter().any(|error| line.starts_with(error))
}

fn read(path: &Path, notes: &mut Vec<String>) -> Result<Vec<DatasetLine>> {
    let (mut lines, mut layout, mut header) = (Vec::<DatasetLine>::new(), None, String::new());
    let mut comment = String::new();
    text::for_each_line(path, |text| {
        let text = text.trim();
        if is_blank_or_comment(text) {
            if layout.is_none() && !text.is_empty() {
                text.trim_start_matches(['#', ' ']).clone_into(&mut comment);
            }
            return Ok(());
        }
        let layout = match &layout {
            Some(layout) => layout,
            None if is_heading(text) => {
                text.clone_into(&mut header);
                return Ok(());
            }
            None => layout.insert(match Layout::of(&comment, text) {
                // A header may be written as a comment.
                Ok(named @ Layout { named: Some((width, _)), .. })
                    if header.is_empty() && width == text::fields(text).len() =>
                {
                    named
                }
                _ => Layout::of(&header, text)?,
            }),
        };
        let format = layout.format;
        let line = layout.parse(text).map_err(|cause| units::with_comma_hint(cause, text))?;
        if let Some(previous) = lines.last_mut().filter(|_| format != Format::Memloader) {
            if line.weight > previous.weight {
                return Err(
                    "the CDF rises; it must descend from 1, the hottest key first".to_owned()
                );
            }
            previous.weight -= line.weight;
        }
        lines.push(line);
        Ok(())
    })?;
    if !lines.iter().any(|line| line.weight > 0.0) {
        return Err(Origin::file(path, None).error("no line has a positive popularity; add one"));
    }
    if let Some(Layout { format, named: None }) = layout
        && !header.is_empty()
    {
        let columns = format.columns().join(", ");
        notes.push(format!(
            "{}: {header:?} is passed over, and the columns are taken as {columns}",
            path.display()
        ));
    }
    lines.shrink_to_fit();
    Ok(lines)
}
