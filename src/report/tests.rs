use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::{Duration, Instant};

use super::*;
use crate::profile::{self, Overrides};
use crate::run::Progress;
use crate::stats::{Distribution, GroupSummary, Summary, WorkerSummary};

fn plan() -> Plan {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("profiles/memcached-udp.toml");
    profile::load(Some(&path), &Overrides::default()).unwrap()
}

fn measurements(summary: &Summary) -> Measurements {
    let group = |name: String| GroupSummary { name, summary: summary.clone() };
    Measurements {
        total: summary.clone(),
        groups: vec![group("a".repeat(200)), group("b\x1b[2J".into())],
        operations: [("get".to_owned(), summary.clone())].into(),
        workers: vec![WorkerSummary { summary: summary.clone(), ..WorkerSummary::default() }],
        error_messages: vec!["SERVER_ERROR \x1b[2J\r\n ".to_owned() + &"x".repeat(300)],
        ..Measurements::default()
    }
}

pub fn row<'a>(table: &'a str, label: &str) -> Vec<&'a str> {
    table.lines().find_map(|line| line.strip_prefix(label)).unwrap().split_whitespace().collect()
}

#[test]
fn lower_bounds_are_marked_and_absent_figures_are_dashes() {
    let latency_us = Distribution {
        mean: Some(40_000.0),
        p50: Some(12.34),
        p99: Some(2e6),
        lower_bound_from: Some(2e6),
        ..Distribution::default()
    };
    let summary = Summary { latency_us, ..Summary::default() };
    let table = render(OutputFormat::Text, &record(&plan(), measurements(&summary)));
    let expected = ["≥40,000", "-", "12.3", "-", "-", "≥2,000,000", "-", "-", "-"];
    assert_eq!(row(&table, "latency"), expected);
    assert_eq!(row(&table, "get"), ["0", "0", "-", "0", "-", "12.3", "≥2,000,000", "-"]);
}

#[test]
fn the_table_fits_its_width_and_escapes_text() {
    let huge = Some(6e11);
    let latency_us = Distribution {
        p50: huge,
        p90: huge,
        p95: huge,
        p99: huge,
        p99_9: huge,
        max: huge,
        lower_bound_from: huge,
        ..Distribution::default()
    };
    let mut summary = Summary { latency_us, rate_per_s: 1e9, ..Summary::default() };
    summary.counters.ok = 1 << 50;
    let table = render(OutputFormat::Text, &record(&plan(), measurements(&summary)));
    for line in table.lines() {
        assert!(line.chars().count() <= 100 && !line.contains(char::is_control), "{line:?}");
    }
    assert!(table.contains(r"SERVER_ERROR \u{1b}[2J\r\n"));
    assert_eq!(table.matches("≥600,000,000,000").count(), 6 + 3 * 3 + 2);
}

#[test]
fn rounding_hides_no_loss() {
    let shares = [0.0, 1e-9, 0.5, 1.0 - 1e-9, 1.0].map(|share| figures::percent(Some(share)));
    assert_eq!(shares, ["0.00%", "<0.01%", "50.00%", ">99.99%", "100.00%"]);
}

#[test]
fn the_json_has_nulls_and_is_a_profile_for_the_same_run() {
    let (plan, folder) = (plan(), tempfile::tempdir().unwrap());
    let text = render(OutputFormat::Json, &record(&plan, Measurements::default()));
    let json: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert_eq!((json["format"].as_u64(), json["seed"].as_u64()), (Some(1), Some(plan.seed)));
    assert_eq!(json.pointer("/total/latency_us/p99"), Some(&serde_json::Value::Null));

    let path = folder.path().join("new/folder/run.json");
    files::write(&path, &text).unwrap();
    assert_eq!(profile::load(Some(&path), &Overrides::default()).unwrap().resolved, plan.resolved);
}

#[test]
fn an_old_result_stays_until_the_new_one_is_whole_and_links_stay_links() {
    let folder = tempfile::tempdir().unwrap();
    let (file, link) = (folder.path().join("run.json"), folder.path().join("latest.json"));
    fs::write(&file, "old").unwrap();
    symlink(&file, &link).unwrap();
    files::prepare(&link).unwrap();
    assert_eq!(fs::read_to_string(&file).unwrap(), "old");
    files::write(&link, "new").unwrap();
    assert_eq!(fs::read_to_string(&file).unwrap(), "new");
    assert!(link.is_symlink());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn preload_gets_a_line_a_second_and_one_at_its_end() {
    let (mut lines, start) = (ProgressLines::default(), Instant::now());
    let shown = [(0, 1), (500, 2), (1000, 3), (1001, 4)].map(|(ms, stored)| {
        let now = start + Duration::from_millis(ms);
        lines.line(&Progress::Preload { stored, total: 4 }, now).is_some()
    });
    assert_eq!(shown, [true, false, true, true]);
}
