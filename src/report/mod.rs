//! Plans, progress and results as people and programs read them.

pub mod csv;
mod figures;
pub mod files;
mod grid;
mod host;
mod json;
mod plan;
mod progress;
mod table;
#[cfg(test)]
mod tests;
mod workload;

pub use figures::printable;
pub use plan::plan_text;
pub use progress::ProgressLines;

use crate::profile::{OutputFormat, Plan};
use crate::stats::Measurements;

pub fn render(format: OutputFormat, plan: &Plan, measurements: &Measurements) -> String {
    match format {
        OutputFormat::Json => json::result(plan, measurements),
        OutputFormat::Text => table::result(plan, measurements),
    }
}
