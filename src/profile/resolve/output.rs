//! Which files the results go to, and in which formats.

use std::path::{Path, PathBuf};

use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::Node;
use crate::profile::{Output, OutputFormat};

const EXTENSIONS: &[(&str, OutputFormat)] = &[
    ("json", OutputFormat::Json),
    ("txt", OutputFormat::Text),
    ("csv", OutputFormat::Csv),
    ("hlog", OutputFormat::Hlog),
    ("html", OutputFormat::Html),
];

/// The files of `-o` if there are any, or else that of `[output]`.
pub fn plan(profile: &Node, flags: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<Output>> {
    match profile.get("output") {
        Some(table) => Ok(from_table(table, notes)?.into_iter().collect()),
        None => flags.iter().map(|path| from_flag(path)).collect(),
    }
}

pub fn from_flag(path: &Path) -> Result<Output> {
    let of_stdout = (path.as_os_str() == Output::STDOUT).then_some(OutputFormat::Json);
    let format = of_stdout.or(by_extension(path)).ok_or_else(|| {
        let origin = Origin::Flag { text: format!("-o {}", path.display()).into(), order: 0 };
        origin.error(unknown_extension())
    })?;
    Ok(Output { path: path.to_owned(), format })
}

fn from_table(table: &Node, notes: &mut Vec<String>) -> Result<Option<Output>> {
    let stated = table.get("format").map(Node::text);
    let Some(file) = table.get("file") else {
        if let Some(format) = stated.filter(|it| !["human", "text"].contains(it)) {
            notes
                .push(format!("no {} is written without output.file or -o", format.to_uppercase()));
        }
        return Ok(None);
    };
    // In a profile, `-` is a file of that name.
    let path = PathBuf::from(if file.text() == Output::STDOUT { "./-" } else { file.text() });
    if path.file_name().is_none() || file.text().ends_with('/') {
        return Err(file.error("names no file; give one such as \"results/run.json\""));
    }
    let format = match (stated, by_extension(&path)) {
        (None, None) => {
            return Err(file.error(format!("{}, or set output.format", unknown_extension())));
        }
        (None, Some(format)) => format,
        (Some("json"), _) => OutputFormat::Json,
        (Some("csv"), _) => OutputFormat::Csv,
        (Some("hlog"), _) => OutputFormat::Hlog,
        (Some("html"), _) => OutputFormat::Html,
        // Xylem's own profiles pair `human` with a .json file.
        (Some(_), Some(OutputFormat::Json)) => {
            notes.push(format!("the table goes to stdout, and {} gets JSON", path.display()));
            OutputFormat::Json
        }
        (Some(_), _) => OutputFormat::Text,
    };
    Ok(Some(Output { path, format }))
}

fn by_extension(path: &Path) -> Option<OutputFormat> {
    if path.to_string_lossy().to_lowercase().ends_with(".trials.csv") {
        return Some(OutputFormat::TrialsCsv);
    }
    let extension = path.extension().filter(|_| !path.to_string_lossy().ends_with('/'))?;
    EXTENSIONS.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known)).map(|(_, f)| *f)
}

fn unknown_extension() -> String {
    let known: Vec<_> = EXTENSIONS.iter().map(|(extension, _)| format!(".{extension}")).collect();
    format!("the extension picks the format; end the name in one of {}", known.join(", "))
}
