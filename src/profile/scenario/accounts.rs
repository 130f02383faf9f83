//! The users file: a row of values for each user.

use std::path::Path;

use crate::profile::error::Result;
use crate::profile::spelling::same_name;
use crate::profile::text::for_each_line;
use crate::profile::tree::Node;
use crate::workload::users::LONGEST_VALUE;

/// Values are separated by white space, or else by commas or semicolons. A heading is passed over.
pub fn read(table: &Node, columns: &[&str]) -> Result<Vec<Vec<String>>> {
    let file = match (table.get("users_file"), table.get("columns")) {
        (None, None) => return Ok(Vec::new()),
        (Some(file), Some(_)) => file,
        (Some(one), None) | (None, Some(one)) => {
            return Err(one.error("users_file and columns go together; give both"));
        }
    };
    let mut rows: Vec<Vec<String>> = Vec::new();
    for_each_line(Path::new(file.text()), |line| {
        let line = line.trim();
        if line.is_empty() || line.starts_with('#') {
            return Ok(());
        }
        let words: Vec<_> = line.split_whitespace().collect();
        let by = |separator| line.split(separator).map(str::trim).collect::<Vec<_>>();
        // "a, b" is a list with commas, though it also has two words.
        let is_listed =
            words.len() > 1 && words[..words.len() - 1].iter().all(|it| it.ends_with([',', ';']));
        let cuts =
            Some(words).filter(|_| !is_listed).into_iter().chain([by('\t'), by(','), by(';')]);
        let Some(values) = cuts.into_iter().find(|values| values.len() == columns.len()) else {
            return Err(format!(
                "expected {} values ({}), separated by spaces",
                columns.len(),
                columns.join(", ")
            ));
        };
        if values.iter().any(|value| value.len() > LONGEST_VALUE) {
            return Err(format!("a value is longer than {LONGEST_VALUE} bytes"));
        }
        if !(rows.is_empty()
            && values.iter().zip(columns).all(|(value, name)| same_name(value, name)))
        {
            rows.push(values.into_iter().map(String::from).collect());
        }
        Ok(())
    })?;
    let users = &table["users"];
    if (rows.len() as u64) < users.integer() {
        let (path, count) = (file.text(), rows.len());
        return Err(users.error(format!(
            "each user needs a row, and {path} has {count}; add rows, or use fewer users"
        )));
    }
    Ok(rows)
}
