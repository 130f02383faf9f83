//! `xgen memaslap` against memcached, and beside the program that it stands in for.

use std::collections::{BTreeMap, BTreeSet};

use tempfile::TempDir;

use crate::lab::{Finished, Host, IFACE, Lab, Memcached, Process};

const XGEN: &str = env!("CARGO_BIN_EXE_xgen");
const CONFIG: &str = "key\n32 32 1\nvalue\n200 200 1\ncmd\n0 0.25\n1 0.75\n";

/// The working folder and the home of a run. It holds `config`, and xgen as `./memaslap`.
struct Home<'a> {
    host: &'a Host,
    folder: TempDir,
}

impl<'a> Home<'a> {
    fn on(host: &'a Host) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("config"), CONFIG).unwrap();
        for name in ["xgen", "memaslap", "memcaslap"] {
            std::os::unix::fs::symlink(XGEN, folder.path().join(name)).unwrap();
        }
        Self { host, folder }
    }

    fn run(&self, line: &str) -> Finished {
        let mut command = self.host.command();
        command.current_dir(&self.folder).env("HOME", self.folder.path());
        Process::spawn(command.env_remove("MEMCACHED_SERVERS").args(line.split(' '))).finish()
    }

    #[track_caller]
    fn report(&self, line: &str) -> Report {
        let finished = self.run(line).expect_status(0);
        println!("{finished}");
        Report::parse(&finished.stdout)
    }

    /// Debian's memcaslap, which now and then fails an assertion of its own.
    fn original(&self, options: &str, server: &Memcached) -> Report {
        let attempt = |_| {
            server.reset_stats();
            Some(self.run(&format!("memcaslap {options}"))).filter(|run| run.status.success())
        };
        Report::parse(&(0..3).find_map(attempt).expect("memcaslap failed three times").stdout)
    }
}

/// The one parser for both programs.
#[derive(Default)]
struct Report {
    settings: Vec<String>,
    /// Each kind of line, without its numbers, in the order of first appearance.
    layout: Vec<String>,
    figures: BTreeMap<String, f64>,
    /// The columns of each `Period` row.
    periods: Vec<Vec<f64>>,
    /// For Get, Set and Total: the events, and the sum of the log2 distribution.
    events: Vec<(f64, f64)>,
}

impl Report {
    fn parse(stdout: &str) -> Self {
        let text = stdout.replace("\x1b[1;1H\x1b[2J", "");
        let mut report = Self::default();
        report.settings.extend(text.lines().take(7).map(String::from));
        for line in text.lines().skip(7) {
            let words: Vec<_> = line.split_whitespace().collect();
            let number = |word: &str| word.trim_matches(['(', 's', 'M', '/', ':']).parse().ok();
            let numbers: Vec<f64> = words.iter().filter_map(|word| number(word)).collect();
            match words[..] {
                ["Period", ..] => report.periods.push(numbers),
                [_, "Statistics", _, "events)"] => report.events.push((numbers[0], 0.0)),
                [first, ..] if number(first).is_some() => {
                    report.events.last_mut().unwrap().1 += numbers[1..].iter().sum::<f64>();
                }
                _ => report.figures.extend(words.windows(2).filter_map(|pair| {
                    Some((pair[0].strip_suffix(':')?.to_owned(), number(pair[1])?))
                })),
            }
            let shape = words.iter().filter(|word| number(word).is_none()).copied().collect();
            if !report.layout.contains(&shape) {
                report.layout.push(shape);
            }
        }
        report
    }

    fn set_share(&self) -> f64 {
        self.figures["cmd_set"] / (self.figures["cmd_set"] + self.figures["cmd_get"])
    }
}

#[track_caller]
fn expect_near(actual: f64, expected: f64, slack: f64) {
    assert!((actual - expected).abs() <= slack, "{actual} is not {expected} ± {slack}");
}

/// The lengths of key and value among the server's items. The second includes a fixed overhead.
fn item_sizes(server: &Memcached, host: &Host) -> BTreeSet<(usize, usize)> {
    let control = server.connect_from(host);
    let mut sizes = BTreeSet::new();
    for class in 1..40 {
        for line in control
            .ask_until(&format!("lru_crawler metadump {class}"), |line| !line.starts_with("key="))
        {
            let Some(key) = line.strip_prefix("key=") else { continue };
            let field = |name| line.split(' ').find_map(|it| it.strip_prefix(name)).unwrap();
            let key = key.split(' ').next().unwrap();
            let key_len = key.len() - 2 * key.matches('%').count();
            sizes.insert((key_len, field("size=").parse::<usize>().unwrap() - key_len));
        }
    }
    sizes
}

#[test]
fn the_examples_of_the_manual_run() {
    let Some(lab) = Lab::new() else { return };
    let (home, servers) = (Home::on(&lab.client), Memcached::several(&lab.server, 2));
    let (one, two) = (servers[0].address, servers[1].address);
    // The windows are smaller too, since filling them takes time.
    for (options, set_share) in [
        (format!("{one} -S 1s"), 0.1),
        (format!("{one} -v 0.2 -e 0.05 -b"), 0.1),
        (format!("{one} -F config -w 2k -S 1s -o 0.2"), 0.25),
        (format!("{one} -F config -T 4 -c 128 -d 20 -P 40k"), 0.25),
        (format!("{one} -F config -d 50 -a -n 40"), 0.25),
        (format!("{one},{two} -F config"), 0.25),
        (format!("{one},{two} -F config -p 2"), 0.25),
    ] {
        servers.iter().for_each(Memcached::reset_stats);
        let report = home.report(&format!("./memaslap -t 1s -w 1k -s {options}"));
        let gets: Vec<_> = servers.iter().map(|server| server.stat("cmd_get")).collect();
        assert_eq!(gets[1] > 0, options.contains(','));
        assert!(gets[0] > 0 && report.figures["cmd_set"] > 0.0);
        // These two servers do not replicate, and each key is read from the other.
        let misses = if options.contains("-p") { report.figures["cmd_get"] } else { 0.0 };
        assert_eq!(report.figures["get_misses"], misses);
        assert_eq!(report.periods.len(), if options.contains("-S") { 3 } else { 0 });
        assert_eq!(gets.iter().sum::<u64>() as f64, report.figures["cmd_get"]);
        expect_near(report.set_share(), set_share, 0.08);
    }
}

#[test]
fn a_server_that_does_not_replicate_misses_every_get() {
    let Some(lab) = Lab::new() else { return };
    let (home, servers) = (Home::on(&lab.client), Memcached::several(&lab.server, 2));
    let (writer, reader) = (servers[0].address, servers[1].address);
    let report =
        home.report(&format!("./memaslap -s {writer},{reader} -x 4000 -p 1 -v 0.5 -e 0.1"));
    assert_eq!([servers[0].stat("cmd_get"), servers[1].stat("cmd_set")], [0, 0]);
    assert_eq!(report.figures["get_misses"], servers[1].stat("cmd_get") as f64);
    assert_eq!(report.figures["cmd_set"] + report.figures["get_misses"], 4000.0);
    expect_near(report.figures["verify_misses"], 1800.0, 200.0);
}

#[test]
fn gets_follow_the_new_keys_over_many_connections() {
    let Some(lab) = Lab::new() else { return };
    let (home, server) = (Home::on(&lab.client), Memcached::start(&lab.server));
    let options = "-F config -x 60000 -T 2 -c 2 -n 20 -w 1k -d 5 -v 1 --output run.json";
    let report = home.report(&format!("./memaslap -s {} {options}", server.address));
    assert_eq!(report.figures["get_misses"], 0.0);
    assert!(server.stat("total_connections") > 40);
    let dump = server.connect_from(&lab.client);
    let items = dump.ask_until("lru_crawler metadump hash", |line| !line.starts_with("key="));
    let fetched = items.iter().filter(|line| line.contains("fetch=yes")).count();
    assert!(fetched > 4 * 2048, "only {fetched} keys were read");
    let json = std::fs::read_to_string(home.folder.path().join("run.json")).unwrap();
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert!(json["total"]["outstanding"].as_f64().unwrap() < 2.1);
}

#[test]
fn it_loads_the_server_and_reports_as_memcaslap_does() {
    let Some(lab) = Lab::new() else { return };
    let home = Home::on(&lab.client);
    for (options, set_share) in [
        ("-t 2s -S 1s -w 1k -c 4", 0.1),
        ("-x 20000 -F config -d 5 -B", 0.25),
        ("-x 8000 -F config -X 77 -U -v 0.5 -e 0.1", 0.25),
    ] {
        let [theirs, ours] = [true, false].map(|is_original| {
            let server = Memcached::start(&lab.server);
            let options = format!("-s {} {options}", server.address);
            let report = if is_original {
                home.original(&options, &server)
            } else {
                home.report(&format!("./xgen memaslap {options}"))
            };
            // memcaslap counts requests that it has yet to send when it stops.
            let slack = if is_original { 100.0 } else { 0.0 };
            expect_near(server.stat("cmd_get") as f64, report.figures["cmd_get"], slack);
            expect_near(report.set_share(), set_share, 0.03);
            assert!(server.stat("cmd_set") as f64 + slack >= report.figures["cmd_set"]);
            assert!(report.events.iter().all(|(events, in_buckets)| events == in_buckets));
            assert!(report.periods.iter().all(|columns| columns.len() == 10));
            let object_size = report.figures["object_bytes"] / report.figures["cmd_set"];
            (report, item_sizes(&server, &lab.client), object_size)
        });
        assert_eq!(ours.0.settings, theirs.0.settings);
        assert_eq!(ours.0.layout, theirs.0.layout);
        assert_eq!((ours.1.len(), &ours.1), (1, &theirs.1));
        expect_near(ours.2, theirs.2, 1.0);
    }
}

#[test]
fn it_runs_on_xdp_with_the_environment_and_the_file_at_home() {
    let Some(lab) = Lab::new() else { return };
    let (home, server) = (Home::on(&lab.client), Memcached::start(&lab.server));
    std::fs::write(home.folder.path().join(".memaslap.cnf"), "cmd\n0 0.5\n1 0.5\n").unwrap();
    let program = format!("env MEMCACHED_SERVERS={} ./memcaslap", lab.server.address);
    let options = "--execute_number=2000 --fixed_size 10 --output run.json";
    let report = home.report(&format!("{program} {options} --iface {IFACE}"));
    assert_eq!(report.figures["Ops"], 2000.0);
    expect_near(report.set_share(), 0.5, 0.08);
    assert_eq!(server.stat("cmd_set") as f64, 1000.0 + report.figures["cmd_set"]);
    let json = std::fs::read_to_string(home.folder.path().join("run.json")).unwrap();
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["backend"]["name"], "xdp");

    let profile = home.run(&format!("{program} -x 300 -o 1 --print-profile")).expect_status(0);
    std::fs::write(home.folder.path().join("printed.toml"), profile.stdout).unwrap();
    server.reset_stats();
    home.run("./xgen -P printed.toml").expect_status(0);
    assert_eq!(server.stat("cmd_get") + server.stat("cmd_set"), 150 + 300);
}

#[test]
fn bad_options_are_refused() {
    let Some(lab) = Lab::new() else { return };
    let home = Home::on(&lab.client);
    home.run("./memaslap -t 1s").expect_status(2).expect_message(&["MEMCACHED_SERVERS"]);
    for (options, phrase) in [
        ("-T 3", "multiple of -T"),
        ("-c 0", "--concurrency"),
        ("-t soon", "--time"),
        ("-S 0s", "--stat_freq"),
        ("-x -5", "--execute_number"),
        ("-w 100", "suffix"),
        ("-v 1.5", "from 0 to 1"),
        ("-P 0k", "above 0"),
        ("-p 1", "2 servers"),
        ("-F absent.cnf", "absent.cnf"),
        ("-U -X 100000", "datagram"),
        ("-Z", "-Z"),
    ] {
        let line = format!("./memaslap -s {} -t 1s {options}", lab.server.address);
        let finished = home.run(&line).expect_status(2);
        finished.expect_message(&[phrase]);
        assert_eq!(finished.stdout, "");
    }
}
