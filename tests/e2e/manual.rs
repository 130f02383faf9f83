//! The manual's commands and profiles run as written, but shorter and against the lab's servers.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::lab::{
    IFACE, Lab, Memcached, Nginx, Process, Redis, Responder, make_certificates, wait_until,
};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// The text of each fenced block in this language.
fn blocks(page: &Path, language: &str) -> Vec<String> {
    let (text, fence) = (fs::read_to_string(page).unwrap(), format!("```{language}\n"));
    text.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}

fn pages() -> impl Iterator<Item = std::path::PathBuf> {
    let docs = fs::read_dir(format!("{CHECKOUT}/docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.chain(["README.md", "CONTRIBUTING.md"].map(|it| Path::new(CHECKOUT).join(it)))
        .filter(|it| it.extension().is_some_and(|it| it == "md"))
}

struct Desk {
    lab: Lab,
    folder: TempDir,
    replacements: Vec<(&'static str, String)>,
    _servers: (Memcached, [Redis; 2], Nginx, [Responder; 3]),
}

impl Desk {
    fn new() -> Option<Self> {
        let lab = Lab::new()?;
        let server = &lab.server;
        let folder = TempDir::new().unwrap();
        make_certificates(folder.path());
        let node = Redis::with_flags(
            server,
            7001,
            "--cluster-enabled yes --cluster-announce-ip 192.0.2.2",
        );
        node.ask("cluster addslotsrange 0 16383");
        let (memcached, redis) = (Memcached::start(server), Redis::start(server));
        let nginx = Nginx::with_tls(server, &folder.path().join("server"));
        wait_until("the cluster is up", || node.ask("cluster info").contains("state:ok"));
        let served = ["masstree", "masstree", "ycsb-line"].map(|protocol| {
            Responder::speaking(server, protocol, &format!("{}:0", server.address))
        });
        let replacements = [
            ("127.0.0.1:11211", &*memcached.address.to_string()),
            ("127.0.0.1:11311", &memcached.address.to_string()),
            ("192.0.2.7:11211", &memcached.address.to_string()),
            ("127.0.0.1:6379", &redis.address),
            ("127.0.0.1:8080", &nginx.address),
            ("127.0.0.1:8443", "192.0.2.2"),
            ("127.0.0.1:7000", &node.address),
            ("192.0.2.7:8080", &nginx.address),
            ("192.0.2.7:6379", &redis.address),
            ("127.0.0.1:2117", &served[0].address),
            ("127.0.0.1:2118", &served[1].address),
            ("localhost:7000", &served[2].address),
            ("eth1", IFACE),
            ("sudo ", ""),
            ("target/release/", ""),
            ("benches/", ""),
            // Tuning would reach beyond the namespace.
            ("xgen tune", "xgen tune --dry-run"),
            (" --restore", ""),
            ("/var/www/videos", "videos --sparse"),
            ("--start-at $START", "--start-at $(($(date +%s) + 3))"),
            ("--duration 5s", "--duration 200ms"),
            ("\"5s\"", "\"200ms\""),
            ("-t 10s", "-t 1s -w 1k"),
            ("100_000", "1000"),
            // This is no test of speed.
            ("=1ms", "=1s --max-rate 2k"),
            ("<1ms'", "<1s' --max-rate 2k"),
            ("'p50>+25%'", "'p50>+1s'"),
            ("-d 5s", "-d 200ms"),
            ("-d 10s", "-d 200ms"),
            ("\"1ms\"", "\"1s\""),
            ("\"5ms\"", "\"1s\""),
            ("--csv", "--duration 200ms --csv"),
        ];
        let replacements = replacements.map(|(from, to)| (from, to.to_owned())).into();
        let desk =
            Self { lab, folder, replacements, _servers: (memcached, [redis, node], nginx, served) };
        fs::create_dir(desk.folder.path().join("profiles")).unwrap();
        Some(desk)
    }

    fn adapt(&self, text: &str) -> String {
        self.replacements.iter().fold(text.into(), |text, (from, to)| text.replace(from, to))
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), self.adapt(text)).unwrap();
    }

    #[track_caller]
    fn run(&self, line: &str) {
        let programs = Path::new(env!("CARGO_BIN_EXE_xgen")).parent().unwrap().display();
        let mut shell = self.lab.client.command();
        shell.env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()));
        shell.current_dir(&self.folder).args(["bash", "-ec", &self.adapt(line)]);
        Process::spawn(&mut shell).finish().expect_status(0);
    }
}

#[test]
fn its_commands_run() {
    let Some(desk) = Desk::new() else { return };
    for name in ["profiles/memcached-udp.toml", "load.toml"] {
        desk.write(name, include_str!("../../profiles/memcached-udp.toml"));
    }
    desk.write("profiles/memcached-etc.toml", include_str!("../../profiles/memcached-etc.toml"));
    desk.write("peak.toml", include_str!("../../benches/peak.toml"));
    desk.write("access.log", include_str!("../traces/nginx-combined.log"));
    desk.write("workloada", "recordcount=100\noperationcount=100\n");
    desk.run("xgen -P load.toml -o after.json -o run.json");
    let text: String = pages().flat_map(|page| blocks(&page, "sh")).collect();
    let text = text.replace("\\\n", "");
    let starts = ["xgen ", "sudo xgen ", "sudo target/release/xgen ", "jq "];
    let lines: Vec<_> =
        text.lines().filter(|line| starts.iter().any(|it| line.starts_with(it))).collect();
    assert!(lines.len() > 20);
    for line in lines {
        // The shards of a run start together.
        match line.split_once(" --shard ").map(|(_, rest)| &rest[..1]) {
            Some("0") => desk.run(&format!(
                "{} & {}\nwait $!",
                line.split('#').next().unwrap(),
                text.lines().find(|it| it.contains("--shard 1/")).unwrap()
            )),
            Some(_) => {}
            None => desk.run(line),
        }
    }
}

#[test]
fn its_profiles_run() {
    let Some(desk) = Desk::new() else { return };
    desk.write("browse.log", "/a\n");
    desk.write("buy.log", "/b\n");
    let profiles: Vec<_> = pages().flat_map(|page| blocks(&page, "toml")).collect();
    assert!(profiles.len() > 5);
    for profile in profiles {
        desk.write("example.toml", &profile);
        let missing = if profile.contains("127.0.0.1") {
            ""
        } else if profile.contains("http") {
            "--protocol http --target 127.0.0.1:8080"
        } else {
            "--protocol redis --target 127.0.0.1:6379 --set workload.operations.operation=set"
        };
        desk.run(&format!("xgen -P example.toml --duration 300ms {missing}"));
    }
}

#[test]
fn its_links_lead_somewhere() {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|it| it.starts_with('#') && anchor(it) == fragment)
            };
            assert!(target.exists() && (fragment.is_empty() || has_heading()), "{page:?}: {link}");
        }
    }
}
