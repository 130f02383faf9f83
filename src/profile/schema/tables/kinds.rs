//! The limits and kinds of value that several tables share.

use std::time::Duration;

use crate::profile::schema::grammar::Kind;

pub const DAY_S: u64 = 24 * 60 * 60;
pub const HOUR: Duration = Duration::from_secs(60 * 60);
pub const MAX_DURATION: Duration = Duration::from_secs(7 * DAY_S);
pub const MIN_DURATION: Duration = Duration::from_micros(1);
/// The largest integer that every JSON reader keeps exactly.
pub const MAX_EXACT: u64 = (1 << 53) - 1;

pub const COUNT: Kind = Kind::Integer(1, MAX_EXACT);
pub const SHARE: Kind = Kind::Number(0.0, 1.0);
pub const WEIGHT: Kind = Kind::Number(0.0, 1e15);
pub const WORD: Kind = Kind::Integer(0, i32::MAX as u64);
pub const PERCENTILE: Kind = Kind::Number(0.001, 100.0);
pub const LATENCY: Kind = Kind::Duration(MIN_DURATION, MAX_DURATION);
