//! The result JSON. None reaches a test without its accounts having been checked.

use std::path::Path;

use serde_json::Value;

use super::Finished;

const COUNTERS: [&str; 8] =
    ["scheduled", "sent", "unsent", "ok", "errors", "timeouts", "hits", "misses"];

/// The value at a path such as `total.latency_us.p99`.
fn at<'a>(json: &'a Value, path: &str) -> &'a Value {
    path.split('.').fold(json, |value, key| &value[key])
}

#[track_caller]
pub fn count(json: &Value, path: &str) -> u64 {
    at(json, path).as_u64().unwrap_or_else(|| panic!("no count at {path} in {json}"))
}

#[track_caller]
pub fn figure(json: &Value, path: &str) -> f64 {
    at(json, path).as_f64().unwrap_or_else(|| panic!("no figure at {path} in {json}"))
}

pub struct Results {
    pub json: Value,
    pub process: Finished,
}

impl Results {
    pub fn read(path: &Path, process: Finished) -> Self {
        let text = std::fs::read(path).unwrap_or_else(|_| panic!("no results: {process}"));
        // Shown only if the test fails.
        println!("{process}");
        let results = Self { json: serde_json::from_slice(&text).unwrap(), process };
        results.check_accounts();
        results
    }

    #[track_caller]
    pub fn total(&self, counter: &str) -> u64 {
        count(&self.json["total"], counter)
    }

    /// Of a run under `time -f peak=%M`.
    pub fn peak_kib(&self) -> u64 {
        self.process.stderr.trim().rsplit_once("peak=").unwrap().1.parse().unwrap()
    }

    /// The entries of `groups`, `operations`, `workers` or `intervals`.
    pub fn parts(&self, name: &str) -> Vec<&Value> {
        match &self.json[name] {
            Value::Array(parts) => parts.iter().collect(),
            Value::Object(parts) => parts.values().collect(),
            other => panic!("{name} is {other}"),
        }
    }

    #[track_caller]
    pub fn sum(&self, parts: &str, counter: &str) -> u64 {
        self.parts(parts).into_iter().map(|part| count(part, counter)).sum()
    }

    /// Expects that every request got one good reply, and returns how many there were.
    #[track_caller]
    pub fn expect_all_answered(&self) -> u64 {
        for counter in ["unsent", "errors", "timeouts", "late", "duplicates", "strays"] {
            assert_eq!(self.total(counter), 0, "{counter}");
        }
        assert_eq!(self.sum("workers", "local_drops"), 0, "local_drops");
        assert!(self.total("ok") > 0, "nothing was sent");
        self.total("ok")
    }

    fn check_accounts(&self) {
        check_identities(&self.json["total"]);
        let by_kind = self.parts("errors_by_kind").into_iter().map(|it| it.as_u64().unwrap());
        assert_eq!(by_kind.sum::<u64>(), self.total("errors"), "errors by kind");
        for parts in ["groups", "operations", "workers"] {
            self.parts(parts).into_iter().for_each(check_identities);
        }
        // A request can be sent in one interval and finish in the next, so those only add up.
        for parts in ["groups", "operations", "workers", "intervals"] {
            for counter in COUNTERS {
                assert_eq!(self.sum(parts, counter), self.total(counter), "{counter} over {parts}");
            }
        }
    }
}

fn check_identities(stats: &Value) {
    let [scheduled, sent, unsent, ok, errors, timeouts, ..] =
        COUNTERS.map(|name| count(stats, name));
    assert_eq!(scheduled, sent + unsent, "scheduled = sent + unsent in {stats}");
    assert_eq!(sent, ok + errors + timeouts, "sent = ok + errors + timeouts in {stats}");
}
