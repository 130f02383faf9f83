//! The whole command line: every subcommand, with its summary and example.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser, Subcommand, ValueHint};
use log::LevelFilter;

use super::args::RunArgs;
use super::{commands, compat};
use crate::profile;

const RUN_HELP: &str = "\
Examples:
  xgen -P profiles/memcached-udp.toml
  xgen -P profiles/memcached-udp.toml --rate 100k --duration 30s -o results/run.json
  sudo xgen -P profiles/memcached-udp.toml --iface eth1 --target 192.0.2.7:11211

Exit status: 0 done, 1 the run failed, 2 bad usage or input, 130 interrupted.";

#[derive(Parser)]
#[command(name = "xgen", version, about, after_help = RUN_HELP, max_term_width = 100)]
#[command(arg_required_else_help = true, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,

    #[command(flatten)]
    pub run: RunArgs,

    /// How much to log on stderr; warn hides progress [default: RUST_LOG, or info]
    #[arg(short, long, global = true, value_name = "LEVEL", ignore_case = true)]
    #[arg(value_parser = log_levels())]
    pub log_level: Option<LevelFilter>,
}

fn log_levels() -> impl TypedValueParser<Value = LevelFilter> {
    PossibleValuesParser::new(["off", "error", "warn", "info", "debug", "trace"])
        .try_map(|level| level.parse::<LevelFilter>().map_err(|error| error.to_string()))
}

#[derive(Subcommand)]
pub enum Command {
    /// Check a profile and print its plan; sends nothing
    #[command(after_help = "Example:\n  xgen check -P profiles/memcached-udp.toml --rate 50k")]
    #[command(arg_required_else_help = true)]
    Check(RunArgs),

    /// Find the highest rate that meets the profile's [qos]
    #[command(after_help = "Example:\n  \
        xgen search -P profiles/memcached-udp.toml --set qos.latency=1ms -o peak.json")]
    #[command(arg_required_else_help = true)]
    Search(commands::series::SearchArgs),

    /// Measure latency at each of several rates
    #[command(after_help = "Example:\n  \
        xgen sweep -P profiles/memcached-udp.toml --max-rate 100k --steps 5 -o curve.json")]
    Sweep(commands::series::SweepArgs),

    /// Show or compare saved results, as text or as an HTML page
    #[command(after_help = "Example:\n  xgen report before.json after.json -o report.html")]
    #[command(arg_required_else_help = true)]
    Report(commands::report::Args),

    /// Run with memaslap's options, and print its output
    #[command(after_help = "Example:\n  xgen memaslap -s 127.0.0.1:11211 -c 64 -t 10s -S 5s")]
    Memaslap(compat::memaslap::Args),

    /// Add up the results of a run's shards
    #[command(after_help = "Example:\n  xgen merge a.json b.json -o all.json")]
    Merge(commands::merge::Args),

    /// Print a YCSB workload, a memaslap .cnf or a Xylem profile as an xgen profile
    #[command(after_help = "Example:\n  \
        xgen import workloada --protocol redis --target 127.0.0.1:6379 > a.toml")]
    #[command(arg_required_else_help = true)]
    Import(commands::import::Args),

    /// Print the first requests as CSV; sends nothing
    #[command(after_help = "Example:\n  xgen sample -P profiles/memcached-etc.toml -n 1000")]
    #[command(arg_required_else_help = true)]
    Sample {
        #[command(flatten)]
        run: RunArgs,

        /// How many requests to print
        #[arg(short = 'n', long, default_value_t = 20)]
        count: usize,
    },

    /// Answer memcached, Masstree, xylem-echo or ycsb-line, for demos and tests
    #[command(after_help = "Example:\n  xgen serve --listen 127.0.0.1:11211 --duration 30s")]
    Serve(commands::serve::Args),

    /// Examine an interface and its machine, and print the fixes; with --target, also try the path
    #[command(after_help = "Examples:\n  xgen doctor --iface eth1\n  \
        sudo xgen doctor --iface eth1 --target 192.0.2.7:11211")]
    Doctor(commands::doctor::DoctorArgs),

    /// Apply doctor's fixes, until --restore or a reboot; the link may drop for a moment
    #[command(after_help = "Examples:\n  xgen tune --iface eth1 --dry-run\n  \
        sudo xgen tune --iface eth1 --server\n  sudo xgen tune --iface eth1 --restore")]
    Tune(commands::tune::Args),

    /// Run ycsb-client's benchmark, with its flags and its output
    YcsbClient(compat::ycsb::Args),

    /// Write the files that video viewers ask for
    #[command(after_help = "Example:\n  xgen videos /var/www/videos --size 20GiB --sparse")]
    Videos(commands::videos::Args),

    /// Print the JSON Schema of profiles, for editors
    #[command(after_help = "Example:\n  xgen schema > xgen.schema.json")]
    Schema,

    /// Print a shell's completion script
    #[command(after_help = "Example:\n  \
        xgen completions bash > ~/.local/share/bash-completion/completions/xgen")]
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },

    /// Write the man pages
    #[command(hide = true, after_help = "Example:\n  xgen man ~/.local/share/man/man1")]
    Man {
        /// Where to put them
        #[arg(value_hint = ValueHint::DirPath)]
        folder: PathBuf,
    },
}

/// Improves clap's errors. clap quotes a stray argument, which may be a password, and for `run` it
/// would suggest `tune`.
pub fn reworded(error: clap::Error) -> clap::Error {
    use ErrorKind::{ArgumentConflict, InvalidSubcommand, UnknownArgument};
    let mut words = std::env::args_os().skip(1);
    let stray = error.get(ContextKind::InvalidSubcommand).or(error.get(ContextKind::InvalidArg));
    let message = match stray.map(ToString::to_string).unwrap_or_default() {
        _ if !matches!(error.kind(), UnknownArgument | InvalidSubcommand | ArgumentConflict) => {
            return error;
        }
        _ if words.any(|word| profile::may_hold_password(&word.to_string_lossy())) => {
            "unexpected argument, not shown since it may be a password; give one as \
             --set target.password=VALUE or in XGEN_PASSWORD"
        }
        word if word == "run" => "a run has no subcommand; write xgen -P FILE",
        word if word.ends_with(".toml") => "a profile goes after -P, as in xgen -P FILE",
        _ => return error,
    };
    Cli::command().error(error.kind(), message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_help_has_examples_that_parse() {
        let root = Cli::command();
        for command in root.get_subcommands().filter(|it| !it.is_hide_set()).chain([&root]) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<_> = help
                .lines()
                .filter_map(|line| line.trim_start_matches("  sudo").trim().strip_prefix("xgen "))
                .collect();
            assert!(!examples.is_empty(), "{} has no example", command.get_name());
            for example in examples {
                let words = example.split_whitespace().take_while(|&word| word != ">");
                if let Err(error) = Cli::try_parse_from(["xgen"].into_iter().chain(words)) {
                    panic!("{example}: {error}");
                }
            }
        }
    }
}
