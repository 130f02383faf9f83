//! What a run reports while it goes on.

use crate::stats::Interval;

pub enum Progress<'a> {
    Preload { stored: u64, total: u64 },
    Warmup,
    Interval(&'a Interval),
}

pub type OnProgress<'a> = &'a mut dyn FnMut(Progress<'_>);
