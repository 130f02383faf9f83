//! `xgen import` and `--print-profile`.

use std::path::{Path, PathBuf};

use clap::ValueHint;

use crate::cli::output::console;
use crate::cli::override_args::OverrideArgs;
use crate::profile::{Overrides, Source, translate};
use crate::report::printable;
use crate::run::Error;

#[derive(clap::Args)]
pub struct Args {
    /// A YCSB workload, a memaslap .cnf, a Xylem profile, or anything else that -P reads
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,

    #[command(flatten)]
    override_args: OverrideArgs,
}

pub fn run(Args { file, override_args }: Args) -> Result<(), Error> {
    print_profile(Some(&file), &override_args.overrides())
}

pub fn print_profile(file: Option<&Path>, overrides: &Overrides) -> Result<(), Error> {
    let (profile, notes) = (file.map(Source::read).transpose())
        .and_then(|source| translate(source.as_ref(), overrides))
        .map_err(|error| Error::Usage(error.into()))?;
    notes.iter().for_each(|note| log::warn!("{note}"));
    let comments: String = notes.iter().map(|note| format!("# {}\n", printable(note))).collect();
    console::print(format!("{comments}\n{profile}").trim_start())
}
