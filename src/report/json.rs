//! The result JSON.

use crate::stats::Record;

pub fn write(record: &Record) -> String {
    serde_json::to_string_pretty(record).expect("every map's keys are strings") + "\n"
}
