//! The users file: a row of values for each user.

use std::path::Path;

use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::text;
use crate::profile::syntax::tree::Node;
use crate::workload::scenario::MAX_VARIABLE_LEN;

/// The header must be within this many rows of the top.
const TITLE_ROWS: usize = 10;

type Row = Vec<String>;
/// The rows and whether a header named their columns, or else a line and its error.
type Parsed = std::result::Result<(Vec<Row>, bool), (usize, String)>;

pub fn read(table: &Node, columns: &[&str], notes: &mut Vec<String>) -> Result<Vec<Row>> {
    let file = match (table.get("users_file"), table.get("columns")) {
        (None, None) => return Ok(Vec::new()),
        (Some(file), Some(_)) => file,
        (Some(one), None) | (None, Some(one)) => {
            return Err(one.error("users_file and columns go together; give both"));
        }
    };
    let path = Path::new(file.text());
    let (rows, has_header) = parse(&text::read(path)?, columns)
        .map_err(|(line, cause)| Origin::file(path, Some(line)).error(cause))?;
    // Values may be passwords, so the note shows none.
    let is_word = |cell: &String| !cell.contains(|it: char| it.is_ascii_digit());
    if !has_header && rows.first().is_some_and(|row| row.iter().all(is_word)) {
        notes.push(format!(
            "{}: no header names the columns {}, so the first row is a user too",
            file.text(),
            columns.join(", ")
        ));
    }
    let users = &table["users"];
    if (rows.len() as u64) < users.integer() {
        let (path, count) = (file.text(), rows.len());
        return Err(users.error(format!(
            "each user needs a row, and {path} has {count}; add rows, or use fewer users"
        )));
    }
    Ok(rows)
}

/// Tries each separator until one fits every row, since a value may contain another one. If none
/// fits, returns the line and error of the one that got furthest.
fn parse(text: &str, columns: &[&str]) -> Parsed {
    let mut furthest = (0, String::new());
    for separator in [b'\t', b';', b',', b' '] {
        let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim_start().starts_with('#'));
        let rows = lines.map(|(number, line)| (number, cells(line, separator)));
        match select(rows.filter(|(_, row)| !row.is_empty()).collect(), columns) {
            Ok(rows) => return Ok(rows),
            Err(error) => furthest = furthest.max(error),
        }
    }
    Err(furthest)
}

fn cells(line: &str, separator: u8) -> Row {
    if separator == b' ' {
        return line.split_whitespace().map(String::from).collect();
    }
    let mut row: Row = text::split_unquoted(line, separator.into())
        .map(str::trim)
        .map(|cell| match cell.strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
            Some(quoted) => quoted.replace("\"\"", "\""),
            None => cell.into(),
        })
        .collect();
    while row.pop_if(|cell| cell.is_empty()).is_some() {}
    row
}

/// Picks the named columns from each row. A header gives their positions, and rows above it are
/// skipped.
fn select(rows: Vec<(usize, Row)>, columns: &[&str]) -> Parsed {
    let header = rows.iter().enumerate().take(TITLE_ROWS).find_map(|(index, (_, row))| {
        let column = |name: &&str| row.iter().position(|cell| same_name(cell, name));
        Some((index + 1, row.len(), columns.iter().map(column).collect::<Option<Vec<_>>>()?))
    });
    let (first, width, columns_at) =
        header.unwrap_or((0, columns.len(), (0..columns.len()).collect()));
    let values = |(line, row): &(usize, Row)| {
        let value = |&column: &usize| {
            row.get(column).filter(|it| (1..=MAX_VARIABLE_LEN).contains(&it.len())).cloned()
        };
        let values =
            columns_at.iter().map(value).collect::<Option<Row>>().filter(|_| row.len() <= width);
        values.ok_or_else(|| {
            let names = columns.join(", ");
            (*line, format!("expected a value of 1 to {MAX_VARIABLE_LEN} bytes for each of {names}, and no more; separate all rows alike, by spaces, tabs, commas or semicolons"))
        })
    };
    Ok((rows[first..].iter().map(values).collect::<std::result::Result<_, _>>()?, first > 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_read_however_they_were_saved() {
        for text in [
            "1 a\n\n# comment\n2\tb,c\n",
            "1 , a\n2,\"b,c\",\n,\n",
            "Accounts;;\nName;note;ID\na;;1\nb,c;x y;2\n",
        ] {
            assert_eq!(parse(text, &["id", "name"]).unwrap().0, [["1", "a"], ["2", "b,c"]]);
        }
        assert_eq!(parse("1,a\n2,b\n,c\n", &["id", "name"]).unwrap_err().0, 3);
    }
}
