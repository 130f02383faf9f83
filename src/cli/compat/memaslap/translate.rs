//! From memaslap's options to a profile.
//!
//! memaslap counts each key of a multi-get as an operation in its mix, its count and its rate,
//! while a profile counts requests.

use anyhow::ensure;
use toml::{Table, Value, toml};

use super::Args;
use crate::profile::import::cnf::Cnf;

/// memaslap always uses this expiry.
const TTL_S: i64 = 60;
/// Gets skip this many of the newest keys, plus those in flight, so that no get overtakes its key's
/// set.
const LAG: u32 = 1024;

/// Get and set requests per memaslap operation.
#[derive(Clone, Copy)]
struct Mix {
    gets: f64,
    sets: f64,
}

impl Mix {
    fn requests(self) -> f64 {
        self.gets + self.sets
    }
}

/// The profile, and a note on each thing that it does not carry over.
pub fn profile(args: &Args, servers: &[String], cnf: &Cnf) -> anyhow::Result<(Table, Vec<String>)> {
    check(args, servers)?;
    let mix = Mix { gets: cnf.get_share / f64::from(args.division), sets: cnf.set_share };
    let mut experiment = toml! { name = "memaslap" };
    match args.execute_number {
        Some(count) => put(
            &mut experiment,
            "requests",
            (count as f64 * mix.requests()).round().max(1.0) as i64,
        ),
        None => put(&mut experiment, "duration", format!("{}s", args.run_time().as_secs())),
    }
    let is_split = args.facebook && mix.gets > 0.0 && mix.sets > 0.0;
    let is_udp = if args.facebook { mix.gets > 0.0 } else { args.udp };
    let stream = if servers[0].contains('/') { "unix" } else { "tcp" };
    let transport = if is_udp { "udp" } else { stream };
    let (target, mut workload) = (target(args, servers), workload(args, servers, cnf, is_split));
    let groups = if is_split {
        workload.remove("operations");
        sets_and_gets(args, mix, stream).to_vec()
    } else {
        put(&mut workload, "operations", operations(args, mix));
        let pending = args.concurrency / args.threads;
        vec![group(args, "main", transport, (connections(args, transport), pending), mix)]
    };
    let profile = toml! {
        experiment = experiment
        target = target
        workload = workload
        traffic_groups = groups
    };
    Ok((profile, notes(args, cnf, is_split)))
}

/// Connections per thread. With `-a`, `-n` multiplies only the TCP ones.
fn connections(args: &Args, transport: &str) -> i64 {
    let each = if args.facebook && transport == "udp" { 1 } else { args.conn_sock };
    i64::from(args.concurrency / args.threads) * i64::from(each)
}

/// A group of sets and a group of gets, which share the concurrency in the mix's proportions.
fn sets_and_gets(args: &Args, mix: Mix, stream: &str) -> [Table; 2] {
    let pending = args.concurrency / args.threads;
    let pending_sets = (f64::from(pending) * mix.sets / mix.requests()).round() as u32;
    let pending_sets = pending_sets.min(pending - 1).max(1);
    let part = |name, transport, pending, mix: Mix, mut workload: Table| {
        let mut group = group(args, name, transport, (connections(args, transport), pending), mix);
        put(&mut group, "weight", mix.requests());
        put(&mut workload, "operations", operations(args, mix));
        put(&mut group, "workload", workload);
        group
    };
    let mut reading = toml! { preload = false };
    if args.exp_verify > 0.0 {
        // `verify_expiry` is refused in a group that has no TTL.
        put(&mut reading, "ttl", TTL_S);
    }
    [
        part("sets", stream, pending_sets, Mix { gets: 0.0, ..mix }, Table::new()),
        part("gets", "udp", (pending - pending_sets).max(1), Mix { sets: 0.0, ..mix }, reading),
    ]
}

fn check(args: &Args, servers: &[String]) -> anyhow::Result<()> {
    let (concurrency, threads) = (args.concurrency, args.threads);
    ensure!(
        concurrency % threads == 0,
        "-c {concurrency} is not a multiple of -T {threads}; try -c {}",
        concurrency.next_multiple_of(threads)
    );
    if let Some(writers) = args.rep_write {
        let needed = writers.max(2) as usize;
        ensure!(servers.len() >= needed, "-p {writers} needs {needed} servers; list them with -s");
    }
    Ok(())
}

fn put(table: &mut Table, key: &str, value: impl Into<Value>) {
    table.insert(key.to_owned(), value.into());
}

fn target(args: &Args, servers: &[String]) -> Table {
    let protocol = if args.binary { "memcached-binary" } else { "memcached-ascii" };
    let mut target = toml! { protocol = protocol };
    match servers {
        [only] => put(&mut target, "address", only.as_str()),
        _ => put(&mut target, "addresses", servers.to_vec()),
    }
    if let Some(writers) = args.rep_write {
        target.extend(toml! { placement = "replicated" writers = writers });
    }
    target
}

fn workload(args: &Args, servers: &[String], cnf: &Cnf, is_split: bool) -> Table {
    // The window can slide only if gets and sets are in one group and no expiry is checked, since
    // new keys have no expiry record.
    let can_slide = !is_split && args.exp_verify == 0.0;
    let overwrite = args.overwrite.unwrap_or(if can_slide { 0.0 } else { 1.0 });
    let mut workload = cnf.workload();
    let keys = workload["keys"].as_table_mut().expect("it has the keys' size");
    // A random prefix, so that keys differ from an earlier run's, as in memaslap.
    put(keys, "prefix", format!("{:04x}:", rand::random::<u16>()));
    let mut count = key_count(args, cnf);
    if can_slide && cnf.set_share > 0.0 && overwrite < 1.0 {
        let (lag, pending) = (LAG + args.concurrency, args.concurrency / args.threads);
        keys.extend(toml! { strategy = "latest" theta = 0 lag = lag });
        // Each thread slides a window of its own for each server that it reaches.
        let reached = (u64::from(pending) * u64::from(args.conn_sock)).min(servers.len() as u64);
        count = count.div_ceil(u64::from(args.threads) * args.rep_write.map_or(reached, |_| 1));
    }
    put(
        keys,
        "n",
        count.max(u64::from(args.division) * u64::from(args.rep_write.unwrap_or(1))) as i64,
    );
    put(&mut workload, "preload", cnf.get_share > 0.0 || overwrite > 0.0);
    if cnf.set_share > 0.0 {
        put(&mut workload, "overwrite_ratio", overwrite);
    }
    if args.verify > 0.0 {
        put(&mut workload, "verify", args.verify);
    }
    if args.exp_verify > 0.0 && cnf.set_share > 0.0 {
        put(&mut workload, "verify_expiry", true);
    }
    workload
}

/// The total size of all windows, or fewer keys if memaslap's sets would not fill them in this run.
fn key_count(args: &Args, cnf: &Cnf) -> u64 {
    let windows = u64::from(args.concurrency) * args.win_size;
    let paced = args.tps.map(|rate| rate * args.run_time().as_secs_f64());
    let operations = args.execute_number.map(|count| count as f64).or(paced);
    let stored = operations.filter(|_| cnf.set_share > 0.0).map(|count| count * cnf.set_share);
    stored.map_or(windows, |stored| windows.min(stored.ceil() as u64))
}

fn operations(args: &Args, mix: Mix) -> Table {
    let (count, expiring) = (args.division, mix.sets * args.exp_verify);
    let get = if count > 1 {
        toml! { name = "mget" count = count }
    } else {
        toml! { name = "get" }
    };
    let commands: Vec<_> = [
        (get, mix.gets),
        (toml! { name = "set" }, mix.sets - expiring),
        (toml! { name = "set" ttl = TTL_S }, expiring),
    ]
    .into_iter()
    .filter(|&(_, weight)| weight > 0.0)
    .map(|(mut command, weight)| {
        put(&mut command, "weight", weight);
        command
    })
    .collect();
    toml! { strategy = "weighted" commands = commands }
}

fn group(
    args: &Args,
    name: &str,
    transport: &str,
    (connections, pending): (i64, u32),
    mix: Mix,
) -> Table {
    let threads = Vec::from_iter(0..args.threads);
    let mut group = toml! {
        name = name
        transport = transport
        threads = threads
        connections_per_thread = connections
    };
    if i64::from(pending) < connections {
        put(&mut group, "max_pending_per_thread", pending);
    }
    if let Some(rate) = args.tps.map(|rate| rate * mix.requests()) {
        put(&mut group, "policy", toml! { type = "fixed-rate" total_rate = rate });
    }
    group
}

fn notes(args: &Args, cnf: &Cnf, is_split: bool) -> Vec<String> {
    let has_expiry = args.exp_verify > 0.0 && cnf.set_share > 0.0;
    [
        (args.execute_number.is_some() && args.time.is_some(), "-t is ignored, since -x is given"),
        (args.facebook && args.udp, "-U is ignored, since -a sets over TCP and gets over UDP"),
        (
            is_split && args.overwrite.is_none(),
            "-a: the window does not slide, so sets overwrite its keys, as with -o 1",
        ),
        (
            is_split && args.overwrite.is_some_and(|share| share < 1.0),
            "-a: the window does not slide, so new keys are never read",
        ),
        (args.rep_write.is_some(), "-p: each server may have -c requests in flight"),
        (
            args.rep_write.is_some() && (args.udp || args.facebook),
            "-p: over UDP, requests stay with a server that has died",
        ),
        (
            has_expiry && args.overwrite.is_none(),
            "-e: sets overwrite, as with -o 1, so that gets meet the objects that expire",
        ),
        (
            has_expiry && args.overwrite.is_some_and(|share| share < 1.0),
            "-e: only sets that overwrite are read back and checked; -o 1 checks all",
        ),
        (
            cnf.set_share == 0.0 && (args.exp_verify > 0.0 || args.overwrite.is_some()),
            "-e and -o change nothing, since the mix has no sets",
        ),
    ]
    .into_iter()
    .filter(|&(applies, _)| applies)
    .map(|(_, note)| note.to_owned())
    .collect()
}
