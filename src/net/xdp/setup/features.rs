//! Taking zero-copy and busy polling only where they work.
//!
//! A path starts in copy mode with interrupts, which asks the least of a driver. Each feature is
//! then switched on, and switched off again if the path does worse than without it. That needs no
//! list of drivers' faults, and never blames a feature for a slow or silent server.

use std::fmt;

use anyhow::Result;

use super::proof::{Flaw, Sample};

/// One bad sample may be chance.
const TRIES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    ZeroCopy,
    BusyPolling,
}

impl fmt::Display for Feature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ZeroCopy => "zero-copy",
            Self::BusyPolling => "busy polling",
        })
    }
}

pub trait Testbed {
    /// An error on switching a feature on is a refusal. Switching it off again mends all.
    fn switch(&mut self, feature: Feature, is_on: bool) -> Result<()>;

    /// One for each route, always in the same order.
    fn sample(&mut self) -> Result<Vec<Sample>>;
}

/// Leaves the feature on, or returns why not. `samples` are the path's as it stands, on entry and
/// on return. A feature that the user has forced stays on even if it is slow.
pub fn try_feature(
    path: &mut impl Testbed,
    feature: Feature,
    is_forced: bool,
    samples: &mut Vec<Sample>,
) -> Result<Option<String>> {
    if let Err(refusal) = path.switch(feature, true) {
        path.switch(feature, false)?;
        *samples = path.sample()?;
        return Ok(Some(format!("{refusal:#}")));
    }
    let mut with_feature = path.sample()?;
    for _ in 1..TRIES {
        if flaw(&with_feature, samples).is_some() {
            with_feature = path.sample()?;
        }
    }
    let found = match flaw(&with_feature, samples) {
        Some(Flaw::Delay(delay)) if is_forced => {
            log::warn!("keeping {feature}, as asked; with it, {delay}");
            None
        }
        found => found,
    };
    let Some(found) = found else {
        *samples = with_feature;
        return Ok(None);
    };
    path.switch(feature, false)?;
    *samples = path.sample()?;
    match found {
        // It is as slow without the feature now, so the server or this machine has slowed down.
        Flaw::Delay(_) if flaw(&with_feature, samples).is_none() => {
            path.switch(feature, true)?;
            *samples = path.sample()?;
            Ok(None)
        }
        Flaw::Loss(reason) | Flaw::Delay(reason) => Ok(Some(format!("with it, {reason}"))),
    }
}

/// The worst of any route.
fn flaw(now: &[Sample], before: &[Sample]) -> Option<Flaw> {
    let flaws = now.iter().zip(before).filter_map(|(now, before)| now.flaw_against(before));
    flaws.min_by_key(|flaw| matches!(flaw, Flaw::Delay(_)))
}
