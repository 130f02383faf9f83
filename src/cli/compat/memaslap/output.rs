//! What memaslap prints before and after a run.

use anyhow::anyhow;

use super::Args;
use super::figures::{ByCommand, Figures, mib_per_second, per_second};
use crate::profile::import::cnf::Cnf;
use crate::report::printable;
use crate::stats::Measurements;
use crate::workload::SizeRange;

pub fn settings(args: &Args, servers: &[String], cnf: &Cnf) -> String {
    let length = match args.execute_number {
        Some(count) => format!("execute number: {count}"),
        None => format!("run time: {}s", args.run_time().as_secs()),
    };
    format!(
        "servers: {}\nthreads count: {}\nconcurrency: {}\n{length}\nwindows size: {}k\n\
         set proportion: set_prop={:.2}\nget proportion: get_prop={:.2}\n",
        printable(&servers.join(",")),
        args.threads,
        args.concurrency,
        args.win_size / 1024,
        cnf.set_share,
        cnf.get_share,
    )
}

pub fn totals(args: &Args, cnf: &Cnf, measurements: &Measurements) -> anyhow::Result<String> {
    let mut commands = ByCommand::default();
    for (name, summary) in &measurements.operations {
        let stats = summary.to_stats().map_err(|_| anyhow!("cannot read the times of {name}"))?;
        commands.add(name, &stats);
    }
    let mut text = String::new();
    if args.stat_freq.is_some() {
        text.extend(commands.figures().iter().map(|(name, it)| response_times(name, it)));
    }

    let (gets, sets) = (&commands.gets.counters, &commands.sets.counters);
    let (all, keys_per_get) = (&measurements.total.counters, u64::from(args.division));
    let object_size = mean(&cnf.keys) + mean(&cnf.values);
    let (verifies, expires) = (args.verify > 0.0, args.exp_verify > 0.0);
    let uses_udp = args.udp || args.facebook;
    let counters = [
        (true, "cmd_get", gets.sent * keys_per_get),
        (true, "cmd_set", sets.sent),
        (true, "get_misses", gets.misses),
        (verifies, "verify_misses", all.verify_misses),
        (verifies, "verify_failed", all.verify_failed),
        (expires, "expired_get", all.expired_hits),
        (expires, "unexpired_unget", all.unexpired_misses),
        (true, "written_bytes", all.tx_bytes),
        (true, "read_bytes", all.rx_bytes),
        (true, "object_bytes", (sets.sent as f64 * object_size).round() as u64),
        (uses_udp, "packet_disorder", all.late + all.duplicates + all.strays),
        (uses_udp, "packet_drop", all.timeouts.saturating_sub(all.late)),
        (uses_udp, "udp_timeout", all.timeouts),
    ];
    let shown = counters.iter().filter(|(is_shown, ..)| *is_shown);
    text.extend(shown.map(|(_, name, count)| format!("{name}: {count}\n")));

    let (ops, seconds) = (gets.ok * keys_per_get + sets.ok, measurements.elapsed_s);
    let (tps, net) = (per_second(ops, seconds), mib_per_second(all, seconds));
    Ok(format!("{text}\nRun time: {seconds:.1}s Ops: {ops} TPS: {tps:.0} Net_rate: {net:.1}M/s\n"))
}

fn mean(ranges: &[SizeRange]) -> f64 {
    let sum: f64 = ranges.iter().map(|it| (it.min + it.max) as f64 / 2.0 * it.weight).sum();
    sum / ranges.iter().map(|it| it.weight).sum::<f64>()
}

fn response_times(name: &str, figures: &Figures) -> String {
    let Figures { events, min, max, mean, std_dev, geometric_mean, log2, .. } = figures;
    let mut text = format!("{name} Statistics ({events} events)\n");
    if *events == 0 {
        return text + "\n";
    }
    text += &format!(
        "   Min:  {min:8}\n   Max:  {max:8}\n   Avg:  {mean:8}\n   Geo:  {geometric_mean:8.2}\n   \
         Std:  {std_dev:8.2}\n   Log2 Dist:\n"
    );
    let rows = log2.chunks(4).enumerate().skip_while(|(_, row)| row.iter().all(|&it| it == 0));
    for (index, row) in rows {
        let counts: String = row.iter().map(|count| format!(" {count:8}")).collect();
        text += &format!("      {:2}:{counts}\n", index * 4);
    }
    text + "\n"
}
