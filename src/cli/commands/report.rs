//! `xgen report`, and the reading and writing that `xgen compare` shares with it.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use clap::ValueHint;

use crate::cli::output::console::{self, Stream};
use crate::cli::output::results;
use crate::profile::{self, Output, OutputFormat};
use crate::report::{self, Named, files, json};
use crate::run::Error;
use crate::stats::Record;

#[derive(clap::Args)]
pub struct Args {
    /// Results written by -o NAME.json; the others are compared with the first
    #[arg(required = true, value_name = "RESULT", value_hint = ValueHint::FilePath)]
    results: Vec<PathBuf>,

    /// Write a .html or .txt file, or for one result also .csv, .hlog or .json; repeatable
    #[arg(short, long = "output", value_name = "FILE", value_hint = ValueHint::FilePath)]
    outputs: Vec<PathBuf>,
}

/// Results that have been read, under their files' names.
pub struct Saved(Vec<(String, Record)>);

impl Saved {
    pub fn read(paths: &[PathBuf]) -> Result<Self, Error> {
        let read = |path: &PathBuf| Ok((path.display().to_string(), json::read(path)?));
        paths.iter().map(read).collect::<anyhow::Result<_>>().map(Self).map_err(Error::Usage)
    }

    pub fn named(&self) -> Vec<Named<'_>> {
        self.0.iter().map(|(name, record)| Named { name, record }).collect()
    }
}

pub fn run(args: &Args) -> Result<(), Error> {
    let saved = Saved::read(&args.results)?;
    let results = saved.named();
    let render = |path: &Path| {
        report::render_all(profile::output_from_flag(path)?.format, &results).ok_or_else(|| {
            anyhow!(
                "-o {}: that format holds one result; use .html, .txt or xgen compare",
                path.display()
            )
        })
    };
    let stream = write_all(&args.outputs, &args.results, render)?;
    let text = report::render_all(OutputFormat::Text, &results).expect("text holds any number");
    console::show(stream, &text).map_err(Error::Failed)
}

/// Writes nothing unless every output can be made. Returns the stream that is left for a summary.
pub fn write_all(
    outputs: &[PathBuf],
    inputs: &[PathBuf],
    render: impl Fn(&Path) -> anyhow::Result<String>,
) -> Result<Stream, Error> {
    let is_stdout = |path: &PathBuf| path.as_os_str() == Output::STDOUT;
    let prepare = |path: &PathBuf| {
        let text = render(path)?;
        if !is_stdout(path) {
            files::refuse_overwrite(path, inputs, "it is a result being read")
                .and_then(|()| files::check(path))
                .map_err(|cause| results::unwritable(path, &cause))?;
        }
        Ok(text)
    };
    let texts: anyhow::Result<Vec<_>> = outputs.iter().map(prepare).collect();
    for (path, text) in outputs.iter().zip(texts.map_err(Error::Usage)?) {
        results::write(path, &text).map_err(Error::Failed)?;
    }
    Ok(Stream::beside(outputs.iter().any(is_stdout)))
}
