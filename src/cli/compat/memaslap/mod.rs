//! `xgen memaslap`: memaslap's options and output around an ordinary profile.

mod args;
mod figures;
mod output;
mod periods;
mod translate;

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use crate::cli::output::console;
use crate::profile::import::cnf::{self, Cnf};
use crate::profile::{self, Error as ProfileError};
use crate::run::Error;
use crate::stats::Measurements;
pub use args::Args;
use periods::Periods;

const CLEAR_SCREEN: &str = "\x1b[1;1H\x1b[2J";

/// The command line, with the subcommand put in if the program was called by memaslap's name.
pub fn with_implied_subcommand(words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut words: Vec<_> = words.collect();
    let name = words.first().and_then(|path| Path::new(path).file_name());
    if name.is_some_and(|name| name == "memaslap" || name == "memcaslap") {
        words.splice(..1, ["xgen".into(), "memaslap".into()]);
    }
    words
}

pub fn run(args: &Args) -> Result<(), Error> {
    if args.version {
        return console::print(concat!("memaslap v1.0 (xgen ", env!("CARGO_PKG_VERSION"), ")\n"));
    }
    let servers = args.servers().map_err(Error::Usage)?;
    if let Some(cnf) = &args.cfg_cmd {
        args.front.refuse_overwrite(cnf, "it is the file of -F")?;
    }
    let cnf = distributions(args).map_err(|error| Error::Usage(error.into()))?;
    let (profile, notes) = translate::profile(args, &servers, &cnf).map_err(Error::Usage)?;
    cnf.notes.iter().chain(&notes).for_each(|note| log::warn!("{note}"));
    let Some(front) = args.front.prepare("memaslap", &profile)? else { return Ok(()) };
    if args.verbose {
        console::inform(&(crate::report::plan_text(&front.plan) + "\n"));
    }
    console::print(output::settings(args, &servers, &cnf))?;

    let clear = if std::io::stdout().is_terminal() { CLEAR_SCREEN } else { "" };
    let mut periods = args.stat_freq.map(Periods::new);
    front.run(
        |interval| {
            if let Some(tables) = periods.as_mut().and_then(|periods| periods.add(interval)) {
                // A stdout that fails now fails the final figures too, and is reported then.
                let _ = console::print(format!("{clear}\n{tables}"));
            }
        },
        |record| {
            warn_of_failures(&record.measurements);
            let text = output::totals(args, &cnf, &record.measurements).map_err(Error::Failed)?;
            console::print(text)
        },
    )
}

fn distributions(args: &Args) -> Result<Cnf, ProfileError> {
    let in_home = || {
        let home = PathBuf::from(std::env::var_os("HOME")?);
        // The manual gives the first name, and Debian's program reads the second.
        let mut paths = [".memaslap.cnf", ".memslap.cnf"].into_iter().map(|name| home.join(name));
        paths.find(|path| path.exists()).inspect(|path| log::info!("reading {}", path.display()))
    };
    let mut cnf = match args.cfg_cmd.clone().or_else(in_home) {
        Some(path) => cnf::read(&profile::read_text(&path)?, &path)?,
        None => Cnf::default(),
    };
    if let Some(size) = args.fixed_size.map(|size| size as usize) {
        cnf.values = vec![crate::workload::SizeRange { min: size, max: size, weight: 1.0 }];
    }
    Ok(cnf)
}

/// memaslap's output has no line for these, so they are logged.
fn warn_of_failures(measurements: &Measurements) {
    let counters = &measurements.total.counters;
    for (count, fate) in [
        (counters.errors, "failed"),
        (counters.timeouts, "timed out"),
        (counters.unsent, "were due but never sent"),
    ] {
        if count > 0 {
            log::warn!("{count} requests {fate}; they do not count toward Ops and TPS");
        }
    }
    measurements.error_messages.iter().for_each(|message| log::warn!("{message}"));
}
