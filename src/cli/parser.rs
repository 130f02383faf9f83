//! The whole command line: every subcommand, with its summary and example.

use std::ffi::OsString;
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
  xgen http://127.0.0.1:8080/ -c 64 -d 10s
  xgen redis://127.0.0.1 --ratio 1:10 --pipeline 16 --preload
  sudo xgen memcached+udp://192.0.2.7 --iface eth1 -R 1M
  xgen search memcached://127.0.0.1 --qos 'p99<1ms' -d 2s
  xgen http://127.0.0.1:8080/ --repeat 5 -o after.json
  xgen compare before.json after.json --fail-if 'p99>+10%'
  xgen redis://127.0.0.1 -P ycsb-a

Exit status: 0 done, 1 the run or a gate failed, 2 bad usage or input, 130 interrupted.";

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
    /// Check a run and print its plan; sends nothing
    #[command(after_help = "Example:\n  xgen check redis://127.0.0.1 --ratio 1:10 -R 50k")]
    #[command(arg_required_else_help = true)]
    Check(RunArgs),

    /// Replay a cache trace, a capture of Redis's MONITOR or an access log
    #[command(after_help = "Examples:\n  \
        xgen replay cluster52.sort.zst memcached://127.0.0.1 --speed 2 -d 10m\n  \
        xgen replay access.log http://127.0.0.1:8080 --speed max\n\n\
        The commands check, sample and search take a trace as --trace FILE.")]
    #[command(arg_required_else_help = true, mut_arg("trace", |flag| flag.hide(true).conflicts_with("file")))]
    Replay {
        /// Plain, gzip or zstd; - is standard input
        #[arg(value_hint = ValueHint::FilePath)]
        file: String,

        #[command(flatten)]
        run: RunArgs,
    },

    /// Find the highest rate that meets a goal, such as --qos 'p99<1ms'
    #[command(after_help = "Example:\n  \
        xgen search memcached://127.0.0.1 --qos 'p99<1ms' -d 2s -o peak.html\n\n\
        Each trial lasts for -d, and a search takes about fifteen.")]
    #[command(arg_required_else_help = true)]
    Search(commands::series::SearchArgs),

    /// Measure latency at each of several rates
    #[command(after_help = "Example:\n  \
        xgen sweep redis://127.0.0.1 --max-rate 100k --steps 5 -d 2s -o curve.html")]
    Sweep(commands::series::SweepArgs),

    /// Compare saved results, and fail on a regression
    #[command(after_help = "Examples:\n  \
        xgen compare before.json after.json --fail-if 'p99>+10%' --fail-if 'rate<-5%'\n  \
        xgen compare before.json after.json -o changes.md -o changes.html\n\n\
        Exit status: 0 passed, 1 a regression or a figure that cannot be judged, 2 bad usage or input.")]
    #[command(arg_required_else_help = true)]
    Compare(commands::compare::Args),

    /// List the profiles that come with xgen, or print one
    #[command(after_help = "Examples:\n  xgen profiles\n  xgen profiles ycsb-a > mine.toml")]
    Profiles {
        /// The one to print
        name: Option<String>,
    },

    /// Show saved results, or write them in another format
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
    #[command(after_help = "Example:\n  xgen sample -P memcached-etc -n 1000")]
    #[command(arg_required_else_help = true, mut_arg("requests", |flag| flag.short(None)))]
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

impl Cli {
    /// Exits if the words are not a command.
    pub fn read(words: impl IntoIterator<Item = OsString>) -> Self {
        let mut cli = Self::try_parse_from(words).unwrap_or_else(|error| reworded(error).exit());
        // It is a plain run with --trace.
        if let Some(Command::Replay { file, run }) =
            cli.command.take_if(|it| matches!(it, Command::Replay { .. }))
        {
            cli.run = run;
            cli.run.override_args.trace = Some(file);
        }
        let url = cli.run_args().and_then(|args| args.url.as_ref());
        if let Some(word) = url.filter(|it| !it.contains("://")) {
            Self::command().error(ErrorKind::InvalidValue, stray_word(word)).exit();
        }
        cli
    }

    pub fn run_args(&self) -> Option<&RunArgs> {
        match &self.command {
            None => Some(&self.run),
            Some(Command::Check(run) | Command::Sample { run, .. }) => Some(run),
            Some(Command::Search(args)) => Some(&args.run),
            Some(Command::Sweep(args)) => Some(&args.run),
            Some(_) => None,
        }
    }
}

fn may_hold_password() -> bool {
    std::env::args_os().skip(1).any(|word| profile::may_hold_password(&word.to_string_lossy()))
}

const HIDDEN: &str = "unexpected argument, not shown since it may be a password; give one as \
                      --set target.password=VALUE or in XGEN_PASSWORD";

/// What to say of a word that stands where the URL does.
fn stray_word(word: &str) -> String {
    let root = Cli::command();
    let names = root.get_subcommands().filter(|it| !it.is_hide_set()).map(clap::Command::get_name);
    match (word, names.min_by_key(|name| strsim::damerau_levenshtein(name, word))) {
        _ if may_hold_password() => HIDDEN.into(),
        ("run", _) => "a run has no subcommand; write xgen URL, or xgen -P FILE".into(),
        _ if word.ends_with(".toml") || profile::shipped::named(word).is_some() => {
            "a profile goes after -P, as in xgen -P FILE".into()
        }
        (_, Some(name)) if strsim::damerau_levenshtein(name, word) <= 2 => {
            format!("{word:?} is not a URL; a subcommand comes first, as in xgen {name} --help")
        }
        _ => format!(
            "{word:?} is not a URL; begin with the protocol, as in http://127.0.0.1:8080/ or \
             redis://127.0.0.1"
        ),
    }
}

/// clap quotes a stray argument, which may be a password.
fn reworded(error: clap::Error) -> clap::Error {
    use ErrorKind::{ArgumentConflict, InvalidSubcommand, UnknownArgument};
    let stray = error.get(ContextKind::InvalidSubcommand).or(error.get(ContextKind::InvalidArg));
    // A long flag's name is shown without its value.
    let is_flag = stray.is_some_and(|it| it.to_string().starts_with("--"));
    match error.kind() {
        kind @ (UnknownArgument | InvalidSubcommand | ArgumentConflict)
            if !is_flag && may_hold_password() =>
        {
            Cli::command().error(kind, HIDDEN)
        }
        _ => error,
    }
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
                assert!(!example.contains("profiles/"), "{example} needs a checkout");
                let words = words.map(|word| word.trim_matches('\''));
                if let Err(error) = Cli::try_parse_from(["xgen"].into_iter().chain(words)) {
                    panic!("{example}: {error}");
                }
            }
        }
    }
}
