//! The command line.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::{Args, ValueEnum, ValueHint};

use super::override_args::{OverrideArgs, PROFILES, RESULTS};
use crate::profile::Overrides;
use crate::run::{self, BackendChoice, Options};
use crate::workload::Share;

const XDP: &str = "Kernel bypass";
const MACHINES: &str = "Several machines";
const MAX_SHARDS: u64 = 65_536;

#[derive(Args, Default)]
pub struct RunArgs {
    /// The server: http://HOST[:PORT]/PATH, redis://[USER@]HOST[:PORT][/DB], memcached://HOST[:PORT],
    /// memcached+udp://…, masstree://…, with TLS https://…, rediss://… or memcached+tls://…, or a
    /// socket as in redis+unix:///run/redis.sock
    #[arg(value_hint = ValueHint::Url)]
    pub url: Option<String>,

    #[command(flatten)]
    pub override_args: OverrideArgs,

    /// Run so many times, and give each figure's spread; xgen compare can then tell noise apart
    #[arg(long, value_name = "N", conflicts_with = "shard", help_heading = RESULTS)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    pub repeat: Option<u16>,

    /// Write a .json, .html, .csv, .trials.csv, .hlog or .txt file, or with - JSON to stdout;
    /// repeatable
    #[arg(short, long = "output", value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = RESULTS)]
    outputs: Vec<PathBuf>,

    /// Show the whole plan and table on a terminal too, as in a pipe
    #[arg(short, long, help_heading = RESULTS)]
    pub verbose: bool,

    /// wrk's flag for the percentiles, which are always shown
    #[arg(short = 'L', long = "latency", hide = true)]
    _latency: bool,

    /// Serve Prometheus metrics during the run; a port alone means loopback
    #[arg(long, value_name = "[IP:]PORT", value_parser = super::output::metrics::address, help_heading = RESULTS)]
    pub prometheus: Option<std::net::SocketAddr>,

    /// A profile's file, a name from `xgen profiles`, a YCSB workload, a memaslap .cnf, or a result
    /// to run again; the URL and the flags override it
    #[arg(short = 'P', long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = PROFILES)]
    pub profile: Option<PathBuf>,

    /// Print the profile that the flags amount to; sends nothing
    #[arg(long, help_heading = PROFILES)]
    pub print_profile: bool,

    /// Send through this network interface with AF_XDP, instead of sockets; needs root
    #[arg(long, value_name = "NAME", help_heading = XDP)]
    iface: Option<String>,

    /// auto tries XDP when --iface is given, and otherwise uses sockets; mirror answers in memory
    /// and sends nothing, to measure xgen itself
    #[arg(long, value_enum, default_value_t, ignore_case = true, help_heading = XDP)]
    backend: Backend,

    /// How XDP gets each reply to its worker's queue; auto takes the first that works
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "METHOD", help_heading = XDP)]
    steering: Steering,

    /// How XDP moves frames; auto takes the first that works
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "MODE", help_heading = XDP)]
    xdp_mode: XdpMode,

    /// Whether workers poll the NIC instead of waiting for interrupts; auto polls where that works
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "WHEN", help_heading = XDP)]
    busy_poll: BusyPoll,

    /// When XDP's own TCP acknowledges data; delayed waits up to 40 ms, as sockets do
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "WHEN", help_heading = XDP)]
    tcp_acks: TcpAcks,

    /// Run one of N shares of the rate, the requests and the preload; I counts from 0
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with = "mpi", help_heading = MACHINES)]
    pub shard: Option<Share>,

    /// After the preload, wait for this time: Unix seconds or RFC 3339
    #[arg(long, value_name = "TIME", value_parser = future_time, help_heading = MACHINES)]
    pub start_at: Option<SystemTime>,

    /// Run as a rank of an MPI job, each with a shard; needs a build with --features mpi
    #[arg(long, help_heading = MACHINES)]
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
        text.split_once('/').and_then(read).filter(|it| it.index < it.of && it.of <= MAX_SHARDS);
    shard.ok_or_else(|| {
        format!("give I/N, such as 0/3, with I from 0 to N-1 and N up to {MAX_SHARDS}")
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
enum TcpAcks {
    #[default]
    Immediate,
    Delayed,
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
        let (url, outputs) = (self.url.clone(), self.outputs.clone());
        Overrides { url, outputs, ..self.override_args.overrides() }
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
        let delays_acks = matches!(self.tcp_acks, TcpAcks::Delayed);
        Options {
            backend,
            interface: self.iface.clone(),
            steering,
            xdp_mode,
            busy_poll,
            delays_acks,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
