//! The measurements of a run that failed before it began.

use crate::run::error::Error;
use crate::run::setup::{Options, intended};
use crate::stats::{Evidence, Measurements, OpStats, Summary, Verdict};

/// A failure of the target is part of the measurements, so that a script never finds an earlier
/// run's in their place.
pub fn or_nothing(
    measured: Result<Measurements, Error>,
    options: &Options,
) -> Result<Measurements, Error> {
    let Err(Error::Failed(cause)) = measured else { return measured };
    let (nothing, failure) = (OpStats::default(), Some(format!("{cause:#}")));
    let (total, verdict) =
        (Summary::of(&nothing, 0.0), Verdict::judge(&Evidence::new(&nothing, &[])));
    Ok(Measurements { failure, backend: intended(options), total, verdict, ..Default::default() })
}
