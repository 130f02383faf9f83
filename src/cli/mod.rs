//! Flags and subcommands.

mod args;
mod commands;
mod compat;
mod job;
mod output;
mod override_args;
mod parser;
mod runner;

use std::process::ExitCode;

use clap::CommandFactory;

use crate::run::Error;
use commands::{compare, doctor, import, man, merge, profile, report, series, serve, tune, videos};
use compat::{memaslap, ycsb};
use output::console::{self, print, report_outcome};
use parser::{Cli, Command};

pub fn main() -> ExitCode {
    let words = ycsb::with_double_dashes(memaslap::with_implied_subcommand(std::env::args_os()));
    let cli = Cli::read(words);
    let is_debug = matches!(&cli.command, Some(Command::YcsbClient(args)) if args.debug);
    console::start_logging(is_debug.then_some(log::LevelFilter::Debug).or(cli.log_level));
    if let Some(args) = cli.run_args().filter(|args| args.print_profile) {
        return report_outcome(import::print_profile(args.profile.as_deref(), &args.overrides()));
    }
    let outcome = match cli.command {
        None if cli.run.repeat > Some(1) => return job::execute(&cli.run, series::repeat),
        None => return job::execute(&cli.run, profile::run),
        Some(Command::Replay { .. }) => unreachable!("it is read as a plain run"),
        Some(Command::Compare(args)) => compare::run(&args),
        Some(Command::Profiles { name }) => profile::shipped(name.as_deref()),
        Some(Command::Check(args)) => profile::check(&args),
        Some(Command::Sample { run, count }) => profile::sample(&run, count),
        Some(Command::Search(args)) => {
            return job::execute(&args.run, |job| series::search(&args, job));
        }
        Some(Command::Sweep(args)) => {
            return job::execute(&args.run, |job| series::sweep(&args, job));
        }
        Some(Command::Import(args)) => import::run(args),
        Some(Command::Memaslap(args)) => memaslap::run(&args),
        Some(Command::Merge(args)) => merge::run(&args),
        Some(Command::Report(args)) => report::run(&args),
        Some(Command::Videos(args)) => videos::run(&args),
        Some(Command::Serve(args)) => serve::run(&args).map_err(serve::classify),
        Some(Command::Doctor(args)) => doctor::run(&args),
        Some(Command::Tune(args)) => tune::run(&args),
        Some(Command::YcsbClient(args)) => ycsb::run(&args),
        Some(Command::Man { folder }) => {
            man::write_pages(Cli::command(), &folder).map_err(Error::Failed)
        }
        Some(Command::Schema) => print(format!("{:#}\n", crate::profile::schema())),
        Some(Command::Completions { shell }) => print(completions(shell)),
    };
    report_outcome(outcome)
}

fn completions(shell: clap_complete::Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "xgen", &mut script);
    script
}
