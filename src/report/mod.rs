//! Plans, progress and results as people and programs read them.

pub mod compare;
pub mod csv;
mod figures;
pub mod files;
mod hlog;
mod host;
mod html;
pub mod json;
pub mod owner;
mod popularity;
pub mod prometheus;
#[cfg(test)]
mod saved_tests;
#[cfg(test)]
mod tests;
mod text;

pub use compare::Named;
pub use figures::printable;
pub use host::this as this_host;
pub use html::comparison_page;
pub use popularity::key_popularity;
pub use text::brief::Terminal;
pub use text::plan::plan_text;
pub use text::progress::{LiveView, ProgressLines};
pub use text::table::percentiles_and_verdict;
pub use text::trace::description as trace_text;
pub use text::trials::{repeat_line, trial_line};

use compare::Comparison;

use crate::profile::{OutputFormat, Plan};
use crate::stats::{FORMAT, Measurements, Record};

pub fn record(plan: &Plan, measurements: Measurements) -> Record {
    Record {
        format: FORMAT,
        seed: plan.seed,
        profile: plan.resolved.clone(),
        host: host::this(),
        version: env!("CARGO_PKG_VERSION").into(),
        planned_rate_per_s: plan
            .offered_rate()
            .filter(|_| plan.groups.iter().all(|group| group.users.is_none()))
            .map(|rate| rate * measurements.shard_count() as f64 / plan.shard.of as f64),
        measurements,
        search: None,
        sweep: None,
        repeats: None,
        key_popularity: None,
    }
}

pub fn render(format: OutputFormat, record: &Record) -> String {
    match format {
        OutputFormat::Json => json::write(record),
        OutputFormat::Text => text::table::result(record),
        OutputFormat::Csv => csv::intervals(&record.measurements.intervals),
        OutputFormat::TrialsCsv => csv::trials(&record.trials()),
        OutputFormat::Hlog => hlog::write(record),
        OutputFormat::Html => html::page(record),
    }
}

/// `None` if there are several results and the format holds only one.
pub fn render_all(format: OutputFormat, results: &[Named]) -> Option<String> {
    match (format, results) {
        (_, [only]) => Some(render(format, only.record)),
        (OutputFormat::Text, _) => Some(compare::text(&Comparison::new(results, &[]), false)),
        (OutputFormat::Html, _) => Some(comparison_page(&Comparison::new(results, &[]))),
        _ => None,
    }
}
