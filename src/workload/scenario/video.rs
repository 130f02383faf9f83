//! CloudSuite's videos and viewers. A video's length and qualities follow from its number alone, so
//! the file set and the viewers agree without a list.

use std::time::Duration;

use crate::workload::seed::{quantile, scramble};
use crate::workload::{SizeShape, Sizes};

/// File names have five digits.
pub const MAX_VIDEOS: u64 = 100_000;
const MEDIAN_SECONDS: f64 = 216.0;
/// The median viewer's share of a video, and the share of viewers who leave before its end.
const MEDIAN_WATCHED: f64 = 0.67;
const EARLY_LEAVERS: f64 = 0.82;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    P240,
    P360,
    P480,
    P720,
}

impl Quality {
    pub const ALL: [Self; 4] = [Self::P240, Self::P360, Self::P480, Self::P720];

    pub fn name(self) -> &'static str {
        ["240p", "360p", "480p", "720p"][self as usize]
    }

    pub fn bytes_per_second(self) -> f64 {
        [52_428.8, 131_072.0, 327_680.0, 655_360.0][self as usize]
    }

    fn bytes_in(self, time: Duration) -> u64 {
        (self.bytes_per_second() * time.as_secs_f64()).round().max(1.0) as u64
    }
}

/// Numbered from 0, the most popular.
#[derive(Clone, Copy, Debug)]
pub struct Video(pub u64);

impl Video {
    pub fn length(self) -> Duration {
        let shape = SizeShape::LogNormal { mu: MEDIAN_SECONDS.ln(), sigma: 0.8 };
        Duration::from_secs(Sizes { shape, min: 5, max: 1000 }.at(quantile(scramble(self.0))) as u64)
    }

    /// One in five also exists in 720p.
    pub fn best_quality(self) -> Quality {
        if self.0.is_multiple_of(5) { Quality::P720 } else { Quality::P480 }
    }

    pub fn file_name(self, quality: Quality) -> String {
        format!("full-{}-{:05}.txt", quality.name(), self.0)
    }

    pub fn file_len(self, quality: Quality) -> u64 {
        quality.bytes_in(self.length())
    }

    /// The first and last byte of a chunk.
    pub(super) fn range(self, quality: Quality, chunk: Duration, index: u64) -> (u64, u64) {
        let len = quality.bytes_in(chunk);
        (index * len, ((index + 1) * len).min(self.file_len(quality)) - 1)
    }

    /// How many chunks the viewer at this quantile fetches.
    pub(super) fn chunks_watched(self, quality: Quality, chunk: Duration, viewer: f64) -> u64 {
        let share = match viewer {
            ..0.5 => viewer / 0.5 * MEDIAN_WATCHED,
            _ => MEDIAN_WATCHED + (viewer - 0.5) / (EARLY_LEAVERS - 0.5) * (1.0 - MEDIAN_WATCHED),
        };
        let all = self.file_len(quality).div_ceil(quality.bytes_in(chunk));
        ((all as f64 * share).ceil() as u64).clamp(1, all)
    }
}
