//! memaslap's options. The defaults are those of the program, not those of its help text.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use clap::{ValueHint, value_parser};

use crate::cli::compat::front;
use crate::profile::units;

const DEFAULT_PORT: u16 = 11211;
const DEFAULT_TIME: Duration = Duration::from_secs(600);
const MAX_OPERATIONS: u64 = 1 << 53;

#[derive(clap::Args)]
#[command(infer_long_args = true, args_override_self = true, allow_negative_numbers = true)]
#[command(rename_all = "snake_case")]
pub struct Args {
    /// Servers as HOST[:PORT], with commas between [default: MEMCACHED_SERVERS]
    #[arg(short, long, value_name = "LIST")]
    servers: Option<String>,

    /// Worker threads
    #[arg(short = 'T', long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..=1024))]
    pub threads: u32,

    /// Requests in flight; a multiple of the threads
    #[arg(short, long, value_name = "N", default_value_t = 16)]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub concurrency: u32,

    /// Connections for each unit of concurrency
    #[arg(short = 'n', long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..=60_000))]
    pub conn_sock: u32,

    /// Stop after this many gets and sets, instead of after a time
    #[arg(short = 'x', long, value_name = "N", value_parser = count)]
    pub execute_number: Option<u64>,

    /// How long to run, with a suffix s, m, h or d [default: 600s]
    #[arg(short, long, value_parser = whole_seconds)]
    pub time: Option<Duration>,

    /// Key sizes, value sizes and the mix [default: ~/.memaslap.cnf, if it exists]
    #[arg(short = 'F', long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub cfg_cmd: Option<PathBuf>,

    /// Keys for each unit of concurrency, with a suffix k (1024) or m
    #[arg(short, long, value_name = "KEYS", default_value = "10k", value_parser = window)]
    pub win_size: u64,

    /// The length of every value
    #[arg(short = 'X', long, value_name = "BYTES")]
    #[arg(value_parser = value_parser!(u32).range(1..=1 << 20))]
    pub fixed_size: Option<u32>,

    /// The share of gets whose value is checked
    #[arg(short, long, value_name = "SHARE", default_value = "0", value_parser = share)]
    pub verify: f64,

    /// Keys in each get
    #[arg(short, long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub division: u32,

    /// Print statistics this often, with a suffix s or m
    #[arg(short = 'S', long, value_name = "TIME", value_parser = whole_seconds)]
    pub stat_freq: Option<Duration>,

    /// The share of sets with an expiry, which is checked
    #[arg(short, long, value_name = "SHARE", default_value = "0", value_parser = share)]
    pub exp_verify: f64,

    /// The share of sets that replace an object [default: 0, or 1 with -a, -e or -p]
    #[arg(short, long, value_name = "SHARE", value_parser = share)]
    pub overwrite: Option<f64>,

    /// Reopen closed connections, as xgen always does
    #[arg(short = 'R', long)]
    pub reconnect: bool,

    /// Use UDP
    #[arg(short = 'U', long)]
    pub udp: bool,

    /// Set over TCP and get over UDP
    #[arg(short = 'a', long)]
    pub facebook: bool,

    /// Use the binary protocol
    #[arg(short = 'B', long)]
    pub binary: bool,

    /// Gets and sets a second; 10k is 10,240
    #[arg(short = 'P', long, value_name = "RATE", value_parser = rate)]
    pub tps: Option<f64>,

    /// Replicate: sets go to the first N servers
    #[arg(short = 'p', long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub rep_write: Option<u32>,

    /// Print xgen's plan on stderr
    #[arg(short = 'b', long)]
    pub verbose: bool,

    /// Print the version
    #[arg(short = 'V', long)]
    pub version: bool,

    #[command(flatten)]
    pub front: front::Args,
}

impl Args {
    /// The server addresses, with the default port added where none is given.
    pub fn servers(&self) -> anyhow::Result<Vec<String>> {
        let list = self.servers.clone().or_else(|| std::env::var("MEMCACHED_SERVERS").ok());
        let servers: Vec<_> = (list.iter().flat_map(|list| list.split([',', ' '])))
            .filter(|server| !server.is_empty())
            .map(with_port)
            .collect();
        ensure!(!servers.is_empty(), "no server; give -s HOST:PORT, or set MEMCACHED_SERVERS");
        Ok(servers)
    }

    pub fn run_time(&self) -> Duration {
        self.time.unwrap_or(DEFAULT_TIME)
    }
}

fn with_port(server: &str) -> String {
    if server.contains('/') || (server.contains(':') && !server.ends_with(']')) {
        server.to_owned()
    } else {
        format!("{server}:{DEFAULT_PORT}")
    }
}

fn count(text: &str) -> Result<u64, &'static str> {
    let count = units::integer(text).and_then(|count| u64::try_from(count).ok());
    count.filter(|count| (1..=MAX_OPERATIONS).contains(count)).ok_or("give a whole number above 0")
}

fn whole_seconds(text: &str) -> Result<Duration, &'static str> {
    units::duration(text)
        .filter(|time| time.as_secs() > 0 && time.subsec_nanos() == 0)
        .ok_or("give a whole number of seconds, such as 30s, 2m, 1h or 1d")
}

fn window(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let scaled = |(suffix, scale)| {
        Some(u64::from(text.strip_suffix(suffix)?.parse::<u16>().ok().filter(|&n| n > 0)?) * scale)
    };
    [('k', 1 << 10), ('m', 1 << 20)]
        .into_iter()
        .find_map(scaled)
        .ok_or("give a number from 1 to 65535 with the suffix k or m, such as 10k")
}

fn share(text: &str) -> Result<f64, &'static str> {
    units::share(text).ok_or("give a share from 0 to 1, such as 0.01")
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let scaled = |(suffix, scale): (&str, u32)| {
        Some(text.strip_suffix(suffix)?.parse::<f64>().ok()? * f64::from(scale))
    };
    ([("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30), ("", 1)].into_iter().find_map(scaled))
        .filter(|rate| rate.is_finite() && *rate > 0.0)
        .ok_or("give a rate above 0, such as 10k")
}
