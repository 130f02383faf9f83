//! From memaslap's options to a profile.
//!
//! memaslap counts each key of a multi-get as an operation in its mix, its count and its rate,
//! while a profile counts requests.

use anyhow::ensure;
use toml::{Table, Value, toml};

use super::Args;
use crate::profile::import::cnf::Cnf;

/// The longest expiry that memaslap gives.
const TTL_S: i64 = 60;

/// Requests for each of memaslap's operations.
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
    let (target, mut workload) = (target(args, servers), workload(args, cnf));
    let is_split = args.facebook && mix.gets > 0.0 && mix.sets > 0.0;
    let per_thread = i64::from(args.concurrency / args.threads) * i64::from(args.conn_sock);
    let groups = if is_split {
        workload.remove("operations");
        let writers = (per_thread as f64 * mix.sets / mix.requests()).round() as i64;
        let writers = writers.min(per_thread - 1).max(1);
        let part = |name: &str, transport: &str, connections, mix| {
            let mut group = group(args, name, transport, connections, mix);
            let operations = operations(args, mix);
            put(&mut group, "workload", toml! { operations = operations });
            group
        };
        vec![
            part("sets", "tcp", writers, Mix { gets: 0.0, ..mix }),
            part("gets", "udp", (per_thread - writers).max(1), Mix { sets: 0.0, ..mix }),
        ]
    } else {
        put(&mut workload, "operations", operations(args, mix));
        let is_udp = if args.facebook { mix.gets > 0.0 } else { args.udp };
        let stream = if servers[0].contains('/') { "unix" } else { "tcp" };
        let transport = if is_udp { "udp" } else { stream };
        vec![group(args, "main", transport, per_thread, mix)]
    };
    let profile = toml! {
        experiment = experiment
        target = target
        workload = workload
        traffic_groups = groups
    };
    Ok((profile, notes(args, cnf, is_split)))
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
        put(&mut target, "placement", "mirror");
        put(&mut target, "writers", writers);
    }
    target
}

fn workload(args: &Args, cnf: &Cnf) -> Table {
    let mut workload = cnf.workload();
    let keys = workload["keys"].as_table_mut().expect("it has the keys' size");
    put(keys, "n", key_count(args, cnf));
    put(&mut workload, "preload", cnf.get_share > 0.0);
    // An expiry can be checked only on a key that gets name.
    let overwrite = args.overwrite.unwrap_or(if args.exp_verify > 0.0 { 1.0 } else { 0.0 });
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

/// All the windows, or as much of them as memaslap's sets would fill in this run.
fn key_count(args: &Args, cnf: &Cnf) -> i64 {
    let windows = u64::from(args.concurrency) * args.win_size;
    let paced = args.tps.map(|rate| rate * args.run_time().as_secs_f64());
    let operations = args.execute_number.map(|count| count as f64).or(paced);
    let stored = operations.filter(|_| cnf.set_share > 0.0).map(|count| count * cnf.set_share);
    let keys = stored.map_or(windows, |stored| windows.min(stored.ceil() as u64));
    keys.max(args.division.into()) as i64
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

fn group(args: &Args, name: &str, transport: &str, connections: i64, mix: Mix) -> Table {
    let threads = Vec::from_iter(0..args.threads);
    let mut group = toml! {
        name = name
        transport = transport
        threads = threads
        connections_per_thread = connections
    };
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
            args.conn_sock > 1,
            "-n: every connection carries a request, so -c times -n are in flight, not -c; \
             limit the load with -P",
        ),
        (
            is_split && args.tps.is_none(),
            "-a: sets and gets have connections of their own, divided by the mix, so the mix is \
             only approximate; -P makes it exact",
        ),
        (
            args.rep_write.is_some(),
            "-p: each server has -c connections, and each set is sent to, and counted for, every \
             writer; the servers need not replicate",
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
