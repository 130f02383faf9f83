//! Latency by interval, as an HdrHistogram interval log.

use super::text::conclusion::status_word;
use crate::stats::{Record, RunOutcome};

const HEADINGS: &str =
    r#""StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram""#;

/// There are no tagged lines, since some readers add those to the untagged ones.
pub fn write(record: &Record) -> String {
    let run = &record.measurements;
    let mut lines = vec![
        "#[Histogram log format version 1.3]".to_owned(),
        "#Latency from xgen. Values are in nanoseconds, and Interval_Max in milliseconds.".into(),
        format!("#Outcome: {}", status_word(RunOutcome::of(record).status)),
    ];
    if let Some(start) = run.started_at {
        let stamp = |name| format!("#[{name}: {start:.3} (seconds since epoch)]");
        lines.extend(["StartTime", "BaseTime"].map(stamp));
    }
    lines.push(HEADINGS.into());
    lines.extend(run.intervals.iter().map(|it| {
        let max_ms = it.summary.latency_us.max.unwrap_or(0.0) / 1e3;
        format!("{:.3},{:.3},{max_ms:.3},{}", it.start_s, it.length_s, it.summary.histogram)
    }));
    lines.join("\n") + "\n"
}
