//! One run from several processes: as shards that are merged afterwards, and under MPI.

use std::time::{Duration, SystemTime};

use base64::Engine;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use serde_json::Value;
use tempfile::TempDir;

use crate::lab::{Backend, Finished, Host, Lab, Memcached, Process, Results, Xgen, count, figure};

const PROGRAM: &str = env!("CARGO_BIN_EXE_xgen");

fn unix_time_in(seconds: f64) -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64() + seconds
}

fn merge(results: &[&Value]) -> (Finished, TempDir) {
    let folder = TempDir::new().unwrap();
    let mut command = Host::loopback().command();
    command.current_dir(&folder).args([PROGRAM, "merge", "-o", "all.json"]);
    for (at, json) in results.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{at}.json")), json.to_string()).unwrap();
        command.arg(format!("{at}.json"));
    }
    (Process::spawn(&mut command).finish(), folder)
}

fn merged(results: &[&Value]) -> Results {
    let (finished, folder) = merge(results);
    Results::read(&folder.path().join("all.json"), finished.expect_status(0))
}

fn decode(text: &Value) -> Histogram<u64> {
    let bytes = base64::engine::general_purpose::STANDARD.decode(text.as_str().unwrap()).unwrap();
    Deserializer::new().deserialize(&mut &bytes[..]).unwrap()
}

/// Three shards that preloaded 200 keys and then read 3001.
fn expect_one_whole_run(all: &Results, server: &Memcached) {
    assert_eq!(all.expect_all_answered(), 3001);
    assert_eq!((server.stat("cmd_set"), server.stat("curr_items")), (200, 200));
    // The rest of the server's reads are probes, which find nothing.
    assert_eq!(all.total("hits"), 3001);
    assert!((3001..3100).contains(&server.stat("cmd_get")));
    assert_eq!(all.total("hits"), server.stat("get_hits"));
    assert_eq!(figure(&all.json, "planned_rate_per_s"), 6000.0);

    let mut pooled = Histogram::<u64>::new(3).unwrap();
    for (index, worker) in all.parts("workers").into_iter().enumerate() {
        assert_eq!(count(worker, "shard"), index as u64);
        assert!(worker["host"].is_string() && (1000..=1001).contains(&count(worker, "ok")));
        pooled.add(decode(&worker["histogram"])).unwrap();
    }
    assert_eq!(pooled.len(), 3001);
    for (name, quantile) in [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99_9", 0.999)] {
        let reported = (figure(&all.json["total"]["latency_us"], name) * 1e3).round() as u64;
        assert!(pooled.equivalent(reported, pooled.value_at_quantile(quantile)), "{name}");
    }
}

#[test]
fn shards_start_together_and_merge_into_the_whole_run() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let start = unix_time_in(4.0);
    let running = [0, 1, 2].map(|index| {
        let xgen = lab.xgen(Backend::Socket, server.address).requests(3001).flag("--rate", 6000);
        let xgen = xgen.set("workload.preload", true).set("experiment.seed", index);
        xgen.flag("--shard", format!("{index}/3")).flag("--start-at", start).start()
    });
    let [a, b, c] = running.map(|run| run.results(0).json);
    for shard in [&a, &b, &c] {
        assert!((start..start + 1.0).contains(&figure(shard, "started_at")));
    }
    let all = merged(&[&c, &a, &b]);
    expect_one_whole_run(&all, &server);

    let some = merged(&[&a, &c]);
    assert!(some.json["verdict"]["valid"] == false && some.process.stdout.contains("missing (1)"));
    let rest = merged(&[&some.json, &b]);
    for (name, value) in all.json["total"].as_object().unwrap() {
        match value.as_str() {
            // The encoding also holds a histogram's capacity, which depends on the order.
            Some(_) => assert!(decode(value) == decode(&rest.json["total"][name]), "{name}"),
            None => assert_eq!(value, &rest.json["total"][name], "{name}"),
        }
    }
    assert!(!rest.process.stdout.contains("missing"));

    let (mut other, mut sweep) = (b.clone(), b.clone());
    other["profile"]["workload"]["keys"]["n"] = 7.into();
    sweep["sweep"] = Value::Array(Vec::new());
    for (second, phrase) in
        [(&some.json, "shard 0 is repeated"), (&other, "workload.keys.n"), (&sweep, "a sweep")]
    {
        merge(&[&a, second]).0.expect_status(2).expect_message(&[phrase]);
    }
}

#[test]
fn the_wait_for_the_start_can_be_interrupted() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let start = humantime::format_rfc3339(SystemTime::now() + Duration::from_secs(50));
    let mut run = lab.xgen(Backend::Socket, server.address).flag("--start-at", start).start();
    run.process.wait_until("it waits", |process| process.output().contains("starting in"));
    run.process.signal(nix::sys::signal::Signal::SIGINT);
    assert!(run.process.finish().expect_status(130).took < Duration::from_secs(30));
}

#[test]
fn a_shard_that_is_ready_too_late_sends_no_load() {
    let Some(lab) = Lab::new() else { return };
    let mut server = Memcached::start(&lab.server);
    server.signal(nix::sys::signal::Signal::SIGSTOP);
    let xgen = lab.xgen(Backend::Socket, server.address).set("target.transport", "tcp");
    let run = xgen.flag("--start-at", unix_time_in(1.0)).start();
    std::thread::sleep(Duration::from_millis(1300));
    server.signal(nix::sys::signal::Signal::SIGCONT);
    let results = run.results(1);
    results.process.expect_message(&["after --start-at"]);
    assert_eq!(results.total("sent"), 0);
}

#[test]
fn what_cannot_be_divided_or_awaited_is_refused() {
    let host = Host::loopback();
    let xgen = || Xgen::new(&host, "127.0.0.1:9").requests(1);
    xgen().flag("--shard", "3/3").expect_refusal(2, &["I from 0"]);
    xgen().flag("--start-at", "1000").expect_refusal(2, &["has passed"]);
    xgen().flag("--start-at", "noon").expect_refusal(2, &["RFC 3339"]);
    xgen().subcommand("search").flag("--shard", "0/2").expect_refusal(2, &["--mpi"]);
}

#[cfg(feature = "mpi")]
mod mpi {
    use nix::sys::signal::{Signal, kill};
    use nix::unistd::Pid;

    use super::*;

    /// The lab's client is a switch here, on which mpirun runs.
    struct Cluster {
        server: Memcached,
        hosts: Vec<Host>,
        folder: TempDir,
        lab: Lab,
    }

    impl Cluster {
        fn new() -> Option<Self> {
            let lab = Lab::new()?;
            let (hosts, folder) = (lab.hosts_on_a_bridge(3), TempDir::new().unwrap());
            let profile = include_str!("lab/base.toml").replace("seed = 1", "");
            for rank in ["0", "1", "2"] {
                std::fs::create_dir(folder.path().join(rank)).unwrap();
            }
            std::fs::write(folder.path().join("0/profile.toml"), profile).unwrap();
            Some(Self { server: Memcached::start(&lab.server), hosts, folder, lab })
        }

        /// Each rank has a folder of its own, and only the first has the profile. A shell keeps
        /// each rank's process id and status there.
        fn start(&self, arguments: &str) -> Process {
            let mut command = self.lab.client.command();
            command.env("TMPDIR", self.folder.path());
            command.env("PMIX_MCA_ptl_tcp_remote_connections", "1");
            command.env("PMIX_MCA_ptl_tcp_if_include", "192.0.2.0/24");
            let mpirun = "mpirun --allow-run-as-root --oversubscribe --bind-to none --timeout 55 \
                          --mca pml ob1 --mca btl self,tcp --mca btl_tcp_if_include 192.0.2.0/24";
            command.args(mpirun.split(' '));
            let script = format!(
                "\"$0\" {arguments} --mpi -P profile.toml -o all.json --target {} & \
                 echo $! >pid; wait $!; status=$?; echo $status >status; sleep 0.3; exit $status",
                self.server.address
            );
            for (rank, host) in self.hosts.iter().enumerate() {
                command.args((rank > 0).then_some(":")).args(["-n", "1", "--wdir"]);
                command.arg(self.folder.path().join(rank.to_string()));
                command.args([
                    "ip",
                    "netns",
                    "exec",
                    host.namespace(),
                    "sh",
                    "-c",
                    &script,
                    PROGRAM,
                ]);
            }
            Process::spawn(&mut command)
        }

        fn number(&self, rank: usize, file: &str) -> i32 {
            let path = self.folder.path().join(format!("{rank}/{file}"));
            std::fs::read_to_string(path).unwrap().trim().parse().unwrap()
        }

        fn finish(&self, arguments: &str, status: i32) -> Finished {
            let finished = self.start(arguments).finish().expect_status(status);
            assert_eq!([0, 1, 2].map(|rank| self.number(rank, "status")), [status; 3]);
            assert!(!self.folder.path().join("1/all.json").exists());
            finished
        }

        fn run(&self, arguments: &str, status: i32) -> Results {
            Results::read(&self.folder.path().join("0/all.json"), self.finish(arguments, status))
        }
    }

    #[test]
    fn three_ranks_give_one_result() {
        let Some(cluster) = Cluster::new() else { return };
        // At a depth of 1 no datagrams are joined, so the kernel counts each.
        let flags = "--rate 6000 --set experiment.requests=3001 --set workload.preload=true \
                     --set traffic_groups.0.max_pending_per_connection=1";
        let all = cluster.run(flags, 0);
        expect_one_whole_run(&all, &cluster.server);
        assert_eq!(all.process.stdout.matches("Verdict").count(), 1);
        for shard in all.json["shards"]["parts"].as_array().unwrap() {
            assert_eq!(shard["seed"], all.json["seed"]);
        }
        for host in &cluster.hosts {
            assert!(host.kernel_counter("UdpOutDatagrams") >= 1000);
        }
    }

    #[test]
    fn ranks_share_a_trace() {
        let Some(cluster) = Cluster::new() else { return };
        let lines =
            (0..600).map(|n| format!("1,k{},1,9,1,{},0\n", n % 300, ["set", "get"][n / 300]));
        let path = cluster.folder.path().join("trace");
        std::fs::write(&path, String::from_iter(lines)).unwrap();
        let all = cluster.run(&format!("--trace {} --rate 3000 --duration 9s", path.display()), 0);
        assert_eq!([all.total("ok"), cluster.server.stat("get_hits")], [600, 300]);
    }

    #[test]
    fn a_search_runs_across_ranks() {
        let Some(cluster) = Cluster::new() else { return };
        let flags = "search --rate 600 --max-rate 1200 --duration 500ms --set qos.latency=2s \
                     --set qos.percentile=50 --set workload.preload=true";
        let all = cluster.run(flags, 0);
        assert_eq!(figure(&all.json, "search.rate_per_s"), 1200.0);
        let trials = all.json["search"]["trials"].as_array().unwrap();
        let counts = trials.iter().map(|trial| count(trial, "latency_us.count"));
        assert_eq!(Vec::from_iter(counts), [300, 600, 600]);
        assert_eq!((cluster.server.stat("get_hits"), cluster.server.stat("cmd_set")), (1500, 200));
    }

    #[test]
    fn a_rank_that_fails_in_set_up_ends_every_rank() {
        let Some(cluster) = Cluster::new() else { return };
        cluster.finish("--set nonsense=1", 2).expect_message(&["nonsense"]);
        cluster.hosts[1].filter("udp sport 11211 drop");
        let all = cluster.run("--set target.timeout=200ms", 1);
        all.process.expect_message(&["error: rank 1 on"]);
        assert_eq!(all.total("sent"), 0);
    }

    #[test]
    fn a_killed_rank_ends_the_job() {
        let Some(cluster) = Cluster::new() else { return };
        let mut job = cluster.start("--rate 3000 --duration 40s");
        job.wait_until("the load begins", |_| cluster.server.stat("cmd_get") > 500);
        kill(Pid::from_raw(cluster.number(1, "pid")), Signal::SIGKILL).unwrap();
        let finished = job.finish().expect_status(137);
        assert!(finished.took < Duration::from_secs(30), "{finished}");
        crate::lab::wait_until("every rank has ended", || {
            let is_running = |rank| {
                let stat = format!("/proc/{}/stat", cluster.number(rank, "pid"));
                std::fs::read_to_string(stat).is_ok_and(|stat| !stat.contains(") Z "))
            };
            !(0..3).any(is_running)
        });
        assert!(!cluster.folder.path().join("0/all.json").exists());
    }
}
