//! The command line.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use log::LevelFilter;

use super::changes::Changes;
use crate::profile::Overrides;
use crate::run::{self, BackendChoice, Options};
use crate::workload::Share;

const MOST_SHARDS: u64 = 65_536;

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

    /// How much to say on stderr; warn hides progress [default: RUST_LOG, or info]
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
    Search(super::series::SearchArgs),

    /// Measure latency at each of several rates
    #[command(after_help = "Example:\n  \
        xgen sweep -P profiles/memcached-udp.toml --max-rate 100k --steps 5 -o curve.json")]
    Sweep(super::series::SweepArgs),

    /// Show or compare saved results, as text or as an HTML page
    #[command(after_help = "Example:\n  xgen report before.json after.json -o report.html")]
    #[command(arg_required_else_help = true)]
    Report(super::report::Args),

    /// Run with memaslap's options, and print its output
    #[command(after_help = "Example:\n  xgen memaslap -s 127.0.0.1:11211 -c 64 -t 10s -S 5s")]
    Memaslap(super::memaslap::Args),

    /// Add up the results of a run's shards
    #[command(after_help = "Example:\n  xgen merge a.json b.json -o all.json")]
    Merge(super::merge::Args),

    /// Print a YCSB workload, a memaslap .cnf or a Xylem profile as an xgen profile
    #[command(after_help = "Example:\n  \
        xgen import workloada --protocol redis --target 127.0.0.1:6379 > a.toml")]
    #[command(arg_required_else_help = true)]
    Import(super::import::Args),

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
    Serve(super::serve::Args),

    /// Examine an interface and its machine, and print the fixes; with --target, also try the path
    #[command(after_help = "Examples:\n  xgen doctor --iface eth1\n  \
        sudo xgen doctor --iface eth1 --target 192.0.2.7:11211")]
    Doctor(super::doctor::DoctorArgs),

    /// Apply doctor's fixes, until --restore or a reboot; the link may drop for a moment
    #[command(after_help = "Examples:\n  xgen tune --iface eth1 --dry-run\n  \
        sudo xgen tune --iface eth1 --server\n  sudo xgen tune --iface eth1 --restore")]
    Tune(super::tune::Args),

    /// Run ycsb-client's benchmark, with its flags and its output
    YcsbClient(super::ycsb::Args),

    /// Write the files that video viewers ask for
    #[command(after_help = "Example:\n  xgen videos /var/www/videos --size 20GiB --sparse")]
    Videos(super::videos::Args),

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

#[derive(Args, Default)]
pub struct RunArgs {
    /// The profile, YCSB workload or memaslap .cnf to run, or a result JSON to run again
    #[arg(short = 'P', long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub profile: Option<PathBuf>,

    #[command(flatten)]
    changes: Changes,

    /// Send through this network interface with AF_XDP
    #[arg(long, value_name = "NAME")]
    iface: Option<String>,

    /// auto tries XDP when --iface is given, and otherwise uses sockets; mirror answers in memory
    /// and sends nothing, to measure xgen itself
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    backend: Backend,

    /// How XDP gets each reply to its worker's queue; auto takes the first that works
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "METHOD")]
    steering: Steering,

    /// How XDP moves frames; auto takes the first that works
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "MODE")]
    xdp_mode: XdpMode,

    /// Whether workers run the NIC's driver in place of its interrupts; auto does where it works
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "WHEN")]
    busy_poll: BusyPoll,

    /// Serve Prometheus metrics during the run; a port alone means loopback
    #[arg(long, value_name = "[IP:]PORT", value_parser = super::metrics::address)]
    pub prometheus: Option<std::net::SocketAddr>,

    /// Write the results to a .json, .html, .csv, .hlog or .txt file instead of [output]; repeatable
    #[arg(short, long = "output", value_name = "FILE", value_hint = ValueHint::FilePath)]
    outputs: Vec<PathBuf>,

    /// Run one of N shares of the rate, the requests and the preload; I counts from 0
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with = "mpi")]
    pub shard: Option<Share>,

    /// After the preload, wait for this time: Unix seconds or RFC 3339
    #[arg(long, value_name = "TIME", value_parser = future_time)]
    pub start_at: Option<SystemTime>,

    /// Run as a rank of an MPI job, each with a shard; needs a build with --features mpi
    #[arg(long)]
    pub mpi: bool,
}

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    crate::profile::units::duration(text).ok_or("give a time such as 30s or 1m30s")
}

fn shard(text: &str) -> Result<Share, String> {
    let read = |(index, of): (&str, &str)| {
        Some(Share { index: index.trim().parse().ok()?, of: of.trim().parse().ok()? })
    };
    let shard =
        text.split_once('/').and_then(read).filter(|it| it.index < it.of && it.of <= MOST_SHARDS);
    shard.ok_or_else(|| {
        format!("give I/N, such as 0/3, with I from 0 to N-1 and N up to {MOST_SHARDS}")
    })
}

fn future_time(text: &str) -> Result<SystemTime, String> {
    const YEAR: Duration = Duration::from_secs(365 * 86_400);
    let time = time(text.trim())
        .ok_or("give Unix seconds, or an RFC 3339 time such as 2030-03-17T17:46:40Z")?;
    let now = humantime::format_rfc3339_seconds(SystemTime::now());
    match time.duration_since(SystemTime::now()) {
        Ok(wait) if wait < YEAR => Ok(time),
        Ok(_) => Err("that is over a year away; give seconds, not milliseconds".into()),
        Err(_) => Err(format!("that time has passed; it is now {now}")),
    }
}

fn time(text: &str) -> Option<SystemTime> {
    if let Ok(seconds) = text.parse() {
        return SystemTime::UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(seconds).ok()?);
    }
    let text = text.to_ascii_uppercase().replace(' ', "T");
    let text = text.strip_suffix('Z').map_or(text.clone(), |local| format!("{local}+00:00"));
    let (local, zone) = text.split_at(text.rfind(['+', '-'])?);
    let local = humantime::parse_rfc3339(&format!("{local}Z")).ok()?;
    let offset = humantime::parse_rfc3339(&format!("1970-01-01T{}:00Z", &zone[1..])).ok()?;
    let offset = offset.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    if zone.starts_with('+') { local.checked_sub(offset) } else { local.checked_add(offset) }
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Backend {
    #[default]
    Auto,
    Xdp,
    Socket,
    Mirror,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Steering {
    #[default]
    Auto,
    Ntuple,
    Rss,
    Probe,
    HandOver,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum XdpMode {
    #[default]
    Auto,
    ZeroCopy,
    Copy,
    Generic,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum BusyPoll {
    #[default]
    Auto,
    On,
    Off,
}

impl RunArgs {
    pub fn of_front_end(iface: Option<String>, outputs: Vec<PathBuf>) -> Self {
        Self { iface, outputs, ..Self::default() }
    }

    pub fn overrides(&self) -> Overrides {
        Overrides { outputs: self.outputs.clone(), ..self.changes.overrides() }
    }

    pub fn options(&self) -> Options {
        let backend = match self.backend {
            Backend::Auto => BackendChoice::Auto,
            Backend::Xdp => BackendChoice::Xdp,
            Backend::Socket => BackendChoice::Socket,
            Backend::Mirror => BackendChoice::Mirror,
        };
        let steering = match self.steering {
            Steering::Auto => run::Steering::Auto,
            Steering::Ntuple => run::Steering::Ntuple,
            Steering::Rss => run::Steering::Rss,
            Steering::Probe => run::Steering::Probe,
            Steering::HandOver => run::Steering::HandOver,
        };
        let xdp_mode = match self.xdp_mode {
            XdpMode::Auto => run::XdpMode::Auto,
            XdpMode::ZeroCopy => run::XdpMode::ZeroCopy,
            XdpMode::Copy => run::XdpMode::Copy,
            XdpMode::Generic => run::XdpMode::Generic,
        };
        let busy_poll = match self.busy_poll {
            BusyPoll::Auto => run::BusyPoll::Auto,
            BusyPoll::On => run::BusyPoll::On,
            BusyPoll::Off => run::BusyPoll::Off,
        };
        Options { backend, interface: self.iface.clone(), steering, xdp_mode, busy_poll }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_help_has_examples_that_parse() {
        let root = <Cli as clap::CommandFactory>::command();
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

    #[test]
    fn a_time_means_the_same_in_every_spelling_and_needs_its_zone() {
        let moment = SystemTime::UNIX_EPOCH + Duration::from_secs(1_900_000_000);
        for text in [
            "1900000000",
            "2030-03-17T17:46:40Z",
            "2030-03-17 18:46:40+01:00",
            "2030-03-17t12:16:40.0-05:30",
        ] {
            assert_eq!(time(text), Some(moment), "{text}");
        }
        for text in ["2030-03-17T17:46:40", "-1", "nan", "1e30", ""] {
            assert_eq!(time(text), None, "{text}");
        }
    }
}
