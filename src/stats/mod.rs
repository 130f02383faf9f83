//! Counters, histograms, their merging, and the verdict on a run.

mod buckets;
mod counters;
mod histogram;
mod interval;
mod interval_buffer;
mod measurements;
mod merge;
mod op_stats;
mod qos;
mod record;
mod shards;
mod soundness;
mod summary;
mod timeline;
mod trial;
mod verdict;
mod viewing;

pub use counters::Counters;
pub use histogram::{Histogram, Times, Unreadable};
pub use interval::Interval;
pub use interval_buffer::IntervalBuffer;
pub use measurements::*;
pub use merge::merge_shards;
pub use op_stats::OpStats;
pub use qos::{Qos, Target, TargetResult};
pub use record::{FORMAT, Host, KeyPopularity, RankShare, Record};
pub use shards::Shards;
pub use soundness::check_measurements;
pub use summary::{Distribution, Summary};
pub use timeline::Timeline;
pub use trial::{Limit, Search, Trial, TrialOutcome, WAITING_TO_ENTER};
pub use verdict::{Health, InterfaceDrops, Verdict};
pub use viewing::Viewing;
