//! `xgen report`.

use std::path::PathBuf;

use anyhow::anyhow;
use clap::ValueHint;

use crate::cli::output::{console, results};
use crate::profile::{self, Output};
use crate::report::{self, Named, files, json};
use crate::run::Error;

#[derive(clap::Args)]
pub struct Args {
    /// Results written by -o NAME.json; the others are compared with the first
    #[arg(required = true, value_name = "RESULT", value_hint = ValueHint::FilePath)]
    results: Vec<PathBuf>,

    /// Write a .html or .txt file, or for one result also .csv, .hlog or .json; repeatable
    #[arg(short, long = "output", value_name = "FILE", value_hint = ValueHint::FilePath)]
    outputs: Vec<PathBuf>,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let records = args.results.iter().map(|path| json::read(path));
    let records = records.collect::<Result<Vec<_>, _>>().map_err(Error::Usage)?;
    let names: Vec<_> = args.results.iter().map(|path| path.to_string_lossy()).collect();
    let results: Vec<_> =
        names.iter().zip(&records).map(|(name, record)| Named { name, record }).collect();
    let render = |path: &PathBuf| {
        let Output { path, format } = profile::output_from_flag(path)?;
        files::refuse_overwrite(&path, &args.results, "it is a result being read")
            .and_then(|()| files::check(&path))
            .map_err(|cause| results::unwritable(&path, &cause))?;
        let text = report::render_all(format, &results).ok_or_else(|| {
            anyhow!("-o {}: that format holds one result; compare in .html or .txt", path.display())
        })?;
        Ok((path, text))
    };
    let outputs: anyhow::Result<Vec<_>> = args.outputs.iter().map(render).collect();
    for (path, text) in outputs.map_err(Error::Usage)? {
        files::write(&path, &text).map_err(|e| Error::Failed(results::unwritable(&path, &e)))?;
    }
    console::print(report::compare::text(&results))
}
