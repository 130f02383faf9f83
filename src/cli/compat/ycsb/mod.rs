//! `xgen ycsb-client`: that tool's flags as a profile, and the results in its words.

mod csv;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use clap::{ValueEnum, ValueHint, value_parser};

use super::front;
use crate::cli::args::duration;
use crate::cli::output::console;
use crate::profile::units;
use crate::report::printable;
use crate::run::Error;
use crate::stats::{Counters, Summary};
use csv::CsvFile;

const TOOL: &str = "ycsb-client";

#[derive(clap::Args)]
#[command(args_override_self = true, arg_required_else_help = true)]
#[command(after_help = "Example:\n  \
    xgen ycsb-client --addr localhost:7000 --workload ycsb-b --workers 4 --keys 100 --csv runs.csv")]
pub struct Args {
    /// A server; repeat it to spread the workers over several
    #[arg(long = "addr", value_name = "HOST:PORT", required = true, value_delimiter = ',')]
    addresses: Vec<String>,

    /// The mix of reads and writes
    #[arg(long, value_enum, value_name = "NAME", default_value = "ycsb-a", ignore_case = true)]
    workload: Workload,

    /// How many connections, each with one request at a time
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    workers: u32,

    /// How many keys, from k0 up
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = value_parser!(i64).range(1..))]
    keys: i64,

    /// Append a row to this file, after a header if it is new
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    csv: Option<PathBuf>,

    /// The same as --log-level debug
    #[arg(long)]
    pub debug: bool,

    /// How long to measure
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration)]
    duration: Duration,

    /// Store every key on every server first, as ycsb-c needs
    #[arg(long)]
    preload: bool,

    /// How many threads share the workers equally
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..=1024))]
    threads: u32,

    #[command(flatten)]
    front: front::Args,
}

#[derive(Clone, Copy, ValueEnum)]
enum Workload {
    /// 50% writes
    #[value(name = "ycsb-a")]
    A,
    /// 5% writes
    #[value(name = "ycsb-b")]
    B,
    /// Only reads
    #[value(name = "ycsb-c")]
    C,
}

impl Workload {
    fn name(self) -> String {
        self.to_possible_value().expect("none is skipped").get_name().to_owned()
    }

    fn percent_of_writes(self) -> u32 {
        match self {
            Self::A => 50,
            Self::B => 5,
            Self::C => 0,
        }
    }
}

/// Go's programs take `-keys` for `--keys`. Other subcommands' words are left as they are.
pub fn with_double_dashes(words: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut words = Vec::from_iter(words);
    if words.get(1).is_none_or(|word| word != TOOL) {
        return words;
    }
    let command = <Args as clap::Args>::augment_args(clap::Command::new(TOOL));
    let flags: Vec<_> =
        command.get_arguments().filter_map(clap::Arg::get_long).chain(["help"]).collect();
    for word in &mut words[2..] {
        let text = word.to_string_lossy();
        let name = text.strip_prefix('-').and_then(|rest| rest.split('=').next());
        if name.is_some_and(|name| flags.contains(&name)) {
            *word = OsString::from_iter(["-".as_ref(), word.as_os_str()]);
        }
    }
    words
}

pub fn run(args: &Args) -> Result<(), Error> {
    let Some(front) = args.front.prepare(TOOL, &args.profile()?)? else { return Ok(()) };
    let csv_file = args.csv.as_deref().map(|path| CsvFile::check(path, &front.plan.outputs));
    let csv_file = csv_file.transpose().map_err(Error::Usage)?;
    let (workload, Args { workers, keys, .. }) = (args.workload.name(), args);
    console::print(format!(
        "[{TOOL}] addrs=[{}] workload={workload} workers={workers} keys={keys}\n",
        printable(&args.addresses.join(" "))
    ))?;
    front.run(
        |_| {},
        |record| {
            let (run, total) = (&record.measurements, &record.measurements.total);
            let (operations, per_s, mean_ms) =
                (total.counters.ok, total.rate_per_s, mean_ok_ms(total));
            if let Some(warning) = mostly_errors_warning(&total.counters) {
                log::warn!("{warning}");
            }
            if total.counters.timeouts > 0 {
                log::warn!(
                    "{} requests got no reply, and are not in the mean",
                    total.counters.timeouts
                );
            }
            let row = format!("{workload},{workers},{keys},{per_s:.2},{mean_ms:.2}");
            let appended = match csv_file {
                Some(_) if run.interrupted || run.failure.is_some() => {
                    log::warn!("the run was cut short, so the CSV file gets no row");
                    Ok(())
                }
                Some(csv_file) => csv_file.append(&row),
                None => Ok(()),
            };
            console::print(format!(
                "Benchmark completed\nTotal ops: {operations}\nThroughput: {per_s:.2} ops/sec\n\
                 Avg latency: {mean_ms:.2} ms\nRESULT:{row}\n"
            ))?;
            appended.map_err(Error::Failed)
        },
    )
}

impl Args {
    fn profile(&self) -> Result<toml::Table, Error> {
        let Self { workers, threads, keys, preload, .. } = *self;
        if workers % threads != 0 {
            return Err(Error::Usage(anyhow!(
                "{threads} threads cannot share {workers} workers equally; make --workers a \
                 multiple of --threads"
            )));
        }
        let (used, idle) = self.addresses.split_at(self.addresses.len().min(workers as usize));
        if !idle.is_empty() {
            log::warn!("no worker is left for {}; raise --workers", idle.join(", "));
        }
        let addresses: Vec<_> = used.iter().map(|address| with_host(address.trim())).collect();
        let (name, duration) = (self.workload.name(), units::format_duration(self.duration));
        let writes = self.workload.percent_of_writes();
        let (reads, each, threads) = (100 - writes, workers / threads, Vec::from_iter(0..threads));
        Ok(toml::toml! {
            [experiment]
            name = name
            duration = duration

            [target]
            addresses = addresses
            protocol = "ycsb-line"

            [workload]
            preload = preload

            [workload.keys]
            strategy = "uniform"
            prefix = "k"
            n = keys
            value_size = 100

            [workload.operations]
            strategy = "weighted"
            commands = [{ name = "get-existing", weight = reads }, { name = "set", weight = writes }]

            [[traffic_groups]]
            threads = threads
            connections_per_thread = each
        })
    }
}

/// In Go, `:7000` means that port on this machine.
fn with_host(address: &str) -> String {
    match address.strip_prefix(':').map(str::parse::<u16>) {
        Some(Ok(port)) => format!("localhost:{port}"),
        _ => address.to_owned(),
    }
}

/// The mean time from send to `OK` reply, or 0 if there is none. The histogram has no errors, but
/// its timeouts must be left out.
fn mean_ok_ms(total: &Summary) -> f64 {
    match total.counters.ok {
        0 => 0.0,
        ok => total.to_stats().expect("xgen wrote it").service.answered_ns() / ok as f64 / 1e6,
    }
}

fn mostly_errors_warning(counters: &Counters) -> Option<String> {
    (counters.errors > counters.ok).then(|| {
        format!(
            "{} of {} requests got ERR or failed, and only OK counts; if the keys are missing, \
             store them first with --preload",
            counters.errors,
            counters.answered()
        )
    })
}

#[cfg(test)]
mod tests {
    use xgen_codec::Reply;

    use super::*;
    use crate::stats::OpStats;

    #[test]
    fn the_mean_leaves_out_requests_with_no_reply() {
        let mut stats = OpStats::default();
        stats.record_reply(Reply::default(), 0, 0, 1_000_000);
        stats.record_reply(Reply::default(), 0, 0, 3_000_000);
        stats.record_timeout(0, 0, 2_000_000_000);
        let mean = mean_ok_ms(&Summary::of(&stats, 1.0));
        assert!((mean - 2.0).abs() < 0.02, "{mean}");
    }

    #[test]
    fn the_warning_needs_a_majority() {
        let warning =
            |ok, errors| mostly_errors_warning(&Counters { ok, errors, ..Counters::default() });
        assert_eq!(warning(10, 10), None);
        assert!(warning(10, 11).unwrap().contains("11 of 21"));
    }

    #[test]
    fn a_bare_port_is_on_this_machine() {
        assert_eq!([":7000", "[::1]:7000"].map(with_host), ["localhost:7000", "[::1]:7000"]);
    }
}
