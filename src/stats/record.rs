//! The result document. Every report is made from one, whether it was just measured or read back.

use serde::{Deserialize, Serialize};

use super::{Measurements, Search, Trial};

/// Rises only if a field is removed or changes its meaning.
pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub format: u32,
    pub seed: u64,
    /// With every override and default filled in.
    pub profile: serde_json::Value,
    pub host: Host,
    pub version: String,
    /// What was to be offered, if that is one constant rate.
    pub planned_rate_per_s: Option<f64>,
    #[serde(flatten)]
    pub measurements: Measurements,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search: Option<Search>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sweep: Option<Vec<Trial>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeats: Option<Vec<Trial>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_popularity: Option<KeyPopularity>,
}

impl Record {
    /// The trials of a search or a sweep.
    pub fn curve(&self) -> Option<&[Trial]> {
        self.search.as_ref().map(|it| &it.trials[..]).or(self.sweep.as_deref())
    }

    /// Each of its runs, of which a plain result has one.
    pub fn trials(&self) -> Vec<Trial> {
        let listed = self.curve().or(self.repeats.as_deref().filter(|it| !it.is_empty()));
        let offered = self.planned_rate_per_s.unwrap_or(self.measurements.total.rate_per_s);
        listed.map_or_else(|| vec![Trial::of(offered, &self.measurements)], <[_]>::to_vec)
    }

    pub fn name(&self) -> &str {
        self.profile["experiment"]["name"].as_str().unwrap_or_default()
    }

    /// Whether this flag is set in the profile's workload, or in a group's own.
    pub fn any_workload_has(&self, flag: &str) -> bool {
        let groups = self.profile["traffic_groups"].as_array().into_iter().flatten();
        groups.chain([&self.profile]).any(|table| table["workload"][flag] == true)
    }
}

/// Counted from the requests that the run began with.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyPopularity {
    pub requests: u64,
    pub distinct_keys: u64,
    /// From the first rank to the last, ever further apart.
    pub points: Vec<RankShare>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RankShare {
    /// The most requested key has rank 1.
    pub rank: u64,
    /// This one key's share of all uses of keys.
    pub share: f64,
}

/// The machine that generated the load.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Host {
    pub name: Option<String>,
    pub kernel: Option<String>,
    pub arch: String,
    pub cpu: Option<String>,
    /// The processors that are online, whether or not xgen may use them.
    pub cpus: Option<u64>,
}
