//! Results, from their JSON to every report. A result is too long for a fuzzer to keep it valid, so
//! an input edits the fields of a sound one.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use xgen::fuzzing::OutputFormat::{Csv, Hlog, Html, Json, Text};
use xgen::fuzzing::{Named, OpStats, Record, Summary, json, render, render_all};

use crate::check_printable;

/// No page has this, unless text from the file became markup.
const MARKUP: &str = "<x-";

thread_local! {
    static SOUND: (Value, Record) = {
        let value = sound();
        let record = json::parse(&value.to_string()).expect("the result is sound");
        (value, record)
    };
}

/// A result with every optional part.
fn sound() -> Value {
    let mut stats = OpStats::default();
    (1..50).for_each(|ns| stats.record_reply(Default::default(), 0, 0, ns));
    stats.record_timeout(0, 0, 90);
    stats.statuses.insert(200, 1);
    stats.counters.sent = 50;
    let summary = json!(Summary::of(&stats, 1.0));
    let with = |mut own: Value| {
        let fields = summary.as_object().cloned().unwrap_or_default();
        own.as_object_mut().expect("it is a table").extend(fields);
        own
    };
    let times = &summary["latency_us"];
    let verdict = json!({ "valid": false, "reasons": ["r"], "warnings": ["w"] });
    let qos = json!({ "met": false, "targets": [{
        "operation": null, "percentile": 99, "latency_us": 1, "decides": true,
        "within": 0.5, "service_within": 1, "met": false,
    }] });
    let trial = json!({
        "offered_per_s": 50, "users": null, "rate_per_s": 49, "outcome": "missed", "loss": 0.02,
        "errors": 0, "latency_us": times, "qos": qos, "verdict": verdict,
    });
    let worker = with(json!({
        "shard": 0, "host": "h", "cpu": 0, "queue": 0,
        "handed_off": 1, "local_drops": 1, "retransmits": 1, "busy": 0.5,
    }));
    json!({
        "format": 1, "seed": 1, "version": "1", "planned_rate_per_s": 50,
        "profile": { "experiment": { "name": "n" }, "workload": { "preload": true } },
        "host": { "name": "h", "kernel": "k", "arch": "a", "cpu": "c", "cpus": 2 },
        "started_at": 1e9, "elapsed_s": 1, "interrupted": false, "failure": null,
        "shards": { "of": 2, "parts": [{ "index": 0, "host": "h", "seed": 1, "started_at": 1e9 }] },
        "backend": { "name": "xdp", "zero_copy": false, "steering": "s", "interface": "i", "mode": "m" },
        "total": summary,
        "groups": [with(json!({ "name": "g" }))],
        "operations": { "240p": summary, "240p start-up": summary },
        "servers": [with(json!({ "address": "s" }))],
        "workers": [worker, worker],
        "intervals": [with(json!({ "start_s": 0, "length_s": 1, "offered_per_s": 50 }))],
        "error_messages": ["e"], "qos": qos, "verdict": verdict,
        "video": { "240p": {
            "viewers": 1, "chunks": 2, "buffering": 1, "buffering_share": 0.5,
            "start_up_us": times, "rx_bytes": 1,
        } },
        "search": { "rate_per_s": 40, "users": null, "limited_by": "server", "tolerance": 0.1, "trials": [trial] },
        "sweep": [trial],
        "key_popularity": { "requests": 50, "distinct_keys": 9, "points": [{ "rank": 1, "share": 0.5 }] },
    })
}

/// An edit is `NAME=VALUE`, for every field whose name starts so and whose type fits. The value is
/// JSON, or `#` and a histogram's bytes, or text. With `+` as the value, a list is doubled.
pub fn report_edited<'a>(edits: impl Iterator<Item = &'a [u8]>) {
    let mut result = SOUND.with(|(value, _)| value.clone());
    for edit in edits.take(6) {
        let Some(at) = edit.iter().position(|&byte| byte == b'=') else { continue };
        let value = match &edit[at + 1..] {
            [b'#', bytes @ ..] => STANDARD.encode(bytes).into(),
            text => serde_json::from_slice(text)
                .unwrap_or_else(|_| String::from_utf8_lossy(text).into()),
        };
        replace(&mut result, &edit[..at], &value);
    }
    if let Ok(record) = json::parse(&result.to_string()) {
        report(&record);
    }
}

fn replace(within: &mut Value, name: &[u8], new: &Value) {
    match within {
        Value::Array(items) => items.iter_mut().for_each(|item| replace(item, name, new)),
        Value::Object(fields) => {
            for (key, old) in fields {
                let fits = std::mem::discriminant(old) == std::mem::discriminant(new);
                match old {
                    _ if !key.as_bytes().starts_with(name) => replace(old, name, new),
                    Value::Array(items) if new == "+" => {
                        items.extend_from_within(..items.len().min(2))
                    }
                    _ if fits || key.as_bytes() == name => *old = new.clone(),
                    _ => replace(old, name, new),
                }
            }
        }
        _ => {}
    }
}

pub fn report(record: &Record) {
    check_printable(&render(Text, record));
    check_printable(&render(Csv, record));
    check_printable(&render(Hlog, record));
    assert!(!render(Html, record).contains(MARKUP));
    SOUND.with(|(_, sound)| {
        let both = [sound, record].map(|record| Named { name: record.name(), record });
        check_printable(&render_all(Text, &both).expect("text can compare"));
        assert!(!render_all(Html, &both).expect("a page can compare").contains(MARKUP));
    });

    let mut other = record.measurements.clone();
    other.shards.iter_mut().flat_map(|it| &mut it.parts).for_each(|part| part.index ^= 1);
    let parts = vec![("a".into(), record.measurements.clone()), ("b".into(), other)];
    if let Ok(measurements) = xgen::fuzzing::merge_shards(parts) {
        let merged = Record { measurements, ..record.clone() };
        check_printable(&render(Text, &merged));
        render(Json, &merged);
    }
}
