//! Lays out columns and paragraphs within the width of a report.

use crate::report::printable;

pub const WIDTH: usize = 100;
const GAP: usize = 2;
const MAX_LABEL_WIDTH: usize = 24;
pub const FIELD_INDENT: usize = 11;

/// Cells of text, under a row of headings.
pub type Rows = Vec<Vec<String>>;

/// Labels, and the text beside each.
pub type Fields = Vec<(&'static str, String)>;

fn width(text: &str) -> usize {
    text.chars().count()
}

/// Rows of a label and figures, the first being the heading. Columns that do not fit continue in
/// a further block below.
pub fn grid(rows: &[Vec<String>]) -> String {
    grid_within(WIDTH, rows)
}

pub fn grid_within(room: usize, rows: &[Vec<String>]) -> String {
    let labels: Vec<String> = rows.iter().map(|row| shortened(&row[0])).collect();
    let label_width = labels.iter().map(|label| width(label)).max().unwrap_or(0);
    let first_cells = || labels.iter().map(|label| format!("{label:label_width$}")).collect();
    let mut blocks: Vec<Vec<String>> = Vec::new();
    for column in 1..rows.first().map_or(0, Vec::len) {
        let cell_width = GAP + rows.iter().map(|row| width(&row[column])).max().unwrap_or(0);
        if blocks.last().is_none_or(|lines| width(&lines[0]) + cell_width > room) {
            blocks.push(first_cells());
        }
        for (line, row) in blocks.last_mut().into_iter().flatten().zip(rows) {
            *line += &format!("{:>cell_width$}", row[column]);
        }
    }
    blocks.concat().join("\n") + "\n"
}

fn shortened(label: &str) -> String {
    if width(label) <= MAX_LABEL_WIDTH {
        return label.to_owned();
    }
    // The end is kept as well, as that is where similar names differ.
    let characters: Vec<char> = label.chars().collect();
    let (head, tail) = (MAX_LABEL_WIDTH / 2, characters.len() - (MAX_LABEL_WIDTH / 2 - 1));
    characters[..head].iter().chain(&['…']).chain(&characters[tail..]).collect()
}

/// A label, and beside it `text`, escaped and wrapped.
pub fn field(label: &str, text: &str) -> String {
    field_within(WIDTH, label, text)
}

pub fn field_within(line_width: usize, label: &str, text: &str) -> String {
    let room = line_width - FIELD_INDENT;
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split(' ') {
        let characters: Vec<char> = word.chars().collect();
        for piece in characters.chunks(room).map(String::from_iter) {
            match lines.last_mut() {
                Some(line) if width(line) + 1 + width(&piece) <= room => {
                    *line += &format!(" {piece}")
                }
                _ => lines.push(piece),
            }
        }
    }
    format!("{label:FIELD_INDENT$}{}\n", lines.join(&format!("\n{:FIELD_INDENT$}", "")))
}

pub fn lines(fields: Fields) -> String {
    fields.iter().map(|(label, text)| field(label, text)).collect()
}

pub fn headed(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Rows {
    let headings = headings.iter().map(|heading| heading.to_string()).collect();
    std::iter::once(headings).chain(rows).collect()
}
