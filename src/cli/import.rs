//! `xgen import`.

use std::path::PathBuf;

use clap::ValueHint;

use crate::profile::{Overrides, Source, import};
use crate::report::printable;
use crate::run::Error;

#[derive(clap::Args)]
pub struct Args {
    /// A YCSB workload, a memaslap .cnf, a Xylem profile, or anything else that -P reads
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,

    /// Change one key of the translated profile, as in workload.keys.n=1M; repeatable
    #[arg(long = "set", value_name = "KEY=VALUE")]
    sets: Vec<String>,

    /// The server's host:port or socket path, or several with commas between
    #[arg(long, value_name = "ADDRESS")]
    target: Option<String>,

    /// The protocol, which also decides how a YCSB scan is sent
    #[arg(long, value_name = "NAME")]
    protocol: Option<String>,

    /// Requests a second over all groups
    #[arg(long, value_name = "TOTAL", allow_negative_numbers = true)]
    rate: Option<String>,

    /// How long to measure
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    duration: Option<String>,
}

pub fn run(args: Args) -> Result<(), Error> {
    let Args { file, sets, target, protocol, rate, duration } = args;
    let password = super::args::password();
    let overrides =
        Overrides { sets, target, protocol, rate, duration, password, ..Overrides::default() };
    let (profile, notes) = Source::read(&file)
        .and_then(|source| import::translate(&source, &overrides))
        .map_err(|error| Error::Usage(error.into()))?;
    notes.iter().for_each(|note| log::warn!("{note}"));
    let comments: String = notes.iter().map(|note| format!("# {}\n", printable(note))).collect();
    super::print(format!("{comments}\n{profile}").trim_start())
}
