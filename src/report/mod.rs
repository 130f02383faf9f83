//! Plans, progress and results as people and programs read them.

pub mod csv;
mod figures;
pub mod files;
mod grid;
mod host;
pub mod json;
mod plan;
mod progress;
pub mod prometheus;
mod table;
#[cfg(test)]
mod tests;
mod trials;
mod workload;

pub use figures::printable;
pub use plan::plan_text;
pub use progress::{LiveView, ProgressLines};

pub use trials::trial_line;

use crate::profile::{OutputFormat, Plan};
use crate::stats::{FORMAT, Measurements, Record};

pub fn record(plan: &Plan, measurements: Measurements) -> Record {
    Record {
        format: FORMAT,
        seed: plan.seed,
        profile: plan.resolved.clone(),
        host: host::this(),
        version: env!("CARGO_PKG_VERSION").into(),
        planned_rate_per_s: plan.offered_rate().map(|rate| rate / plan.shard.of as f64),
        measurements,
        search: None,
        sweep: None,
    }
}

pub fn render(format: OutputFormat, record: &Record) -> String {
    match format {
        OutputFormat::Json => json::write(record),
        OutputFormat::Text => table::result(record),
    }
}
