//! The result JSON.

use serde::Serialize;

use super::host::Host;
use crate::profile::Plan;
use crate::stats::Measurements;

/// Rises only if a field is removed or changes its meaning.
const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Document<'a> {
    format: u32,
    seed: u64,
    profile: &'a serde_json::Value,
    host: Host,
    version: &'static str,
    #[serde(flatten)]
    measurements: &'a Measurements,
}

pub fn result(plan: &Plan, measurements: &Measurements) -> String {
    let document = Document {
        format: FORMAT,
        seed: plan.seed,
        profile: &plan.resolved,
        host: Host::this(),
        version: env!("CARGO_PKG_VERSION"),
        measurements,
    };
    serde_json::to_string_pretty(&document).expect("every map's keys are strings") + "\n"
}
