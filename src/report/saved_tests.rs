//! Results on their way to files and back.

use std::path::Path;

use base64::Engine;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::{Value, json};

use super::*;
use crate::profile::{self, Overrides};
use crate::stats::{GroupSummary, Interval, Limit, OpStats, Search, ServerSummary, Summary, Trial};

const MARKUP: &str = "</title><script>alert('\"&')</script>\x1b[2J";

fn plan(sets: &[&str]) -> Plan {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("profiles/memcached-udp.toml");
    let sets = sets.iter().map(|it| it.to_string()).collect();
    profile::load(Some(&path), &Overrides { sets, ..Overrides::default() }).unwrap()
}

/// Two seconds, each with a thousand replies that took `ns` and so many timeouts.
fn result(ns: u64, timeouts: usize) -> Record {
    let summary = |seconds: usize| {
        let mut stats = OpStats::default();
        (0..1000 * seconds).for_each(|_| stats.record_reply(Default::default(), 0, 0, ns));
        (0..timeouts * seconds).for_each(|_| stats.record_timeout(0, 0, 1_000_000_000));
        Summary::of(&stats, seconds as f64)
    };
    let second =
        |start_s| Interval { start_s, length_s: 1.0, summary: summary(1), ..Interval::default() };
    let measurements = Measurements {
        started_at: Some(1_700_000_000.5),
        total: summary(2),
        intervals: vec![second(0.0), second(1.0)],
        ..Measurements::default()
    };
    record(&plan(&["experiment.seed=1"]), measurements)
}

fn both(format: OutputFormat, a: &Record, b: &Record) -> String {
    render_all(format, &[a, b].map(|record| Named { name: record.name(), record })).unwrap()
}

#[test]
fn a_result_reads_back_the_same_with_unknown_fields_and_in_utf16() {
    let (text, folder) = (json::write(&result(1000, 3)), tempfile::tempdir().unwrap());
    let saved = "\u{feff}".to_owned() + &text.replace("\"sent\"", "\"new\": 1, \"sent\"");
    let path = folder.path().join("run.json");
    std::fs::write(&path, Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    assert_eq!(json::write(&json::read(&path).unwrap()), text);
}

#[test]
fn other_files_are_refused_by_name() {
    let (text, folder) = (json::write(&result(1000, 0)), tempfile::tempdir().unwrap());
    let with = |pointer, value| {
        let mut json: Value = serde_json::from_str(&text).unwrap();
        *json.pointer_mut(pointer).unwrap() = value;
        json.to_string()
    };
    for (content, cause) in [
        (String::new(), "empty"),
        ("[experiment]".into(), "not a result"),
        ("{}".into(), "not a result"),
        (text[..text.len() / 2].into(), "cut short"),
        (with("/format", json!(2)), "newer xgen"),
        (with("/format", json!(1.0)), "text or decimals"),
        (with("/elapsed_s", json!("long")), "damaged"),
        (with("/intervals/1/histogram", json!("AAAA")), "histogram"),
    ] {
        let path = folder.path().join("odd.json");
        std::fs::write(&path, content).unwrap();
        let message = format!("{:#}", json::read(&path).unwrap_err());
        assert!(message.contains("odd.json") && message.contains(cause), "{message}");
    }
}

#[test]
fn the_csv_has_a_row_for_each_interval() {
    let text = render(OutputFormat::Csv, &result(1000, 3));
    let rows = ::csv::Reader::from_reader(text.as_bytes()).into_deserialize();
    let rows: Vec<std::collections::HashMap<String, Option<f64>>> =
        rows.map(Result::unwrap).collect();
    let cells =
        ["start_s", "ok", "timeouts", "latency_p50_us", "offered_per_s"].map(|it| rows[1][it]);
    assert_eq!((rows.len(), cells), (2, [Some(1.0), Some(1000.0), Some(3.0), Some(1.0), None]));
}

#[test]
fn hdrhistogram_reads_the_log() {
    let (text, mut base, mut seen) = (render(OutputFormat::Hlog, &result(2000, 0)), 0.0, vec![]);
    for entry in IntervalLogIterator::new(text.as_bytes()) {
        match entry.unwrap() {
            LogEntry::BaseTime(time) | LogEntry::StartTime(time) => base = time.as_secs_f64(),
            LogEntry::Interval(it) => {
                let bytes =
                    base64::prelude::BASE64_STANDARD.decode(it.encoded_histogram()).unwrap();
                let hdr = Deserializer::new().deserialize::<u64, _>(&mut &bytes[..]).unwrap();
                let start = base + it.start_timestamp().as_secs_f64();
                seen.push((start, it.max(), hdr.count_at(2000)));
            }
        }
    }
    assert_eq!(seen, [(1_700_000_000.5, 0.002, 1000), (1_700_000_001.5, 0.002, 1000)]);
}

#[test]
fn markup_stays_text() {
    let mut hostile = result(1000, 0);
    hostile.profile["experiment"]["name"] = json!(MARKUP);
    hostile.profile[MARKUP] = json!([MARKUP]);
    (hostile.host.name, hostile.version) = (Some(MARKUP.into()), MARKUP.into());
    let run = &mut hostile.measurements;
    let summary = || run.total.clone();
    run.groups = vec![GroupSummary { name: MARKUP.into(), summary: summary() }];
    run.servers =
        vec![ServerSummary { address: MARKUP.into(), summary: summary(), ..Default::default() }];
    run.operations.insert(MARKUP.into(), summary());
    (run.error_messages, run.failure) = (vec![MARKUP.into()], Some(MARKUP.into()));
    (run.verdict.reasons, run.backend.name) = (vec![MARKUP.into()], MARKUP.into());

    let other = result(2000, 0);
    for page in [render(OutputFormat::Html, &hostile), both(OutputFormat::Html, &hostile, &other)] {
        assert!(!page.contains("<script") && !page.contains('\x1b') && !page.contains("alert('"));
        assert!(page.matches("&lt;script&gt;alert(&#39;&quot;&amp;&#39;)").count() >= 10);
    }
    assert!(!both(OutputFormat::Text, &hostile, &other).contains('\x1b'));
    for format in [OutputFormat::Csv, OutputFormat::Hlog] {
        assert!(!render(format, &hostile).contains("script"));
    }
}

#[test]
fn the_page_marks_doubtful_points_and_draws_none_for_an_empty_run() {
    let lossy = render(OutputFormat::Html, &result(1000, 3));
    let whole = render(OutputFormat::Html, &result(1000, 0));
    assert!(lossy.contains("lower bound</span>") && !whole.contains("lower bound</span>"));
    assert!(whole.contains("too few samples</span>"));

    let failed = Measurements { failure: Some("link down".into()), ..Measurements::default() };
    let failed = json::parse(&json::write(&record(&plan(&[]), failed))).unwrap();
    let empty = render(OutputFormat::Html, &failed);
    assert!(empty.contains("link down") && !empty.contains("<figure"));
    for page in [lossy, whole, empty, both(OutputFormat::Html, &failed, &result(0, 0))] {
        assert!(["NaN", "inf ", "src=", "href=", "url("].iter().all(|it| !page.contains(it)));
    }
}

#[test]
fn a_search_shows_its_answer_and_each_trial() {
    let mut searched = result(1000, 0);
    searched.measurements.verdict.reasons = vec!["a worker was saturated".into()];
    let trials = [100.0, 200.0].map(|rate| Trial::of(rate, &searched.measurements)).into();
    searched.measurements.verdict.reasons.clear();
    let (rate_per_s, limited_by) = (Some(50.0), Limit::Generator);
    searched.search =
        Some(Search { users: None, speed: None, rate_per_s, limited_by, tolerance: 0.02, trials });
    let page = render(OutputFormat::Html, &searched);
    for part in ["<b>≥50.0</b>", "was saturated", "Latency against load", "<td>200</td>"] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn changes_are_given_only_between_firm_figures() {
    let mut slower = result(1500, 20);
    slower.profile["experiment"]["seed"] = json!(2);
    let text = both(OutputFormat::Text, &result(1000, 0), &slower);
    let row = |label| super::tests::row(&text, label);
    assert_eq!(row("p50 µs"), ["1.00", "1.50", "+50.0%"]);
    assert!(matches!(row("p99 µs")[..], ["1.00", bound] if bound.starts_with('≥')));
    assert_eq!(row("p99.99 µs")[0], "1.00?");
    assert_eq!(row("Differs"), ["experiment.seed:", "A", "1,", "B", "2"]);
}

#[test]
fn key_popularity_follows_the_distribution() {
    let zipf = plan(&["workload.keys={strategy='zipfian', n=100, theta=1.0}", "experiment.seed=1"]);
    let counted = key_popularity(&zipf, 30_000).unwrap();
    assert_eq!((counted.requests, counted.distinct_keys), (30_000, 100));
    assert_eq!(counted.points.last().unwrap().rank, 100);
    let harmonic: f64 = (1..=100).map(|rank| 1.0 / f64::from(rank)).sum();
    for point in &counted.points[..4] {
        assert!((point.share * point.rank as f64 * harmonic - 1.0).abs() < 0.1, "{point:?}");
    }
    assert!(key_popularity(&zipf, 0).is_none());
}
