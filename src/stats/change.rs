//! The spread of repeated measurements, and whether two sets of them differ by more than that.

use statrs::distribution::{ContinuousCDF, StudentsT};

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Spread {
    pub runs: usize,
    pub mean: f64,
    pub min: f64,
    pub max: f64,
    /// Absent for one run.
    pub stddev: Option<f64>,
}

impl Spread {
    pub fn of(values: &[f64]) -> Option<Self> {
        let (runs, each) = (values.len(), || values.iter().copied());
        let (min, max) = (each().reduce(f64::min)?, each().reduce(f64::max)?);
        // Summed from the lowest, equal values have exactly that mean.
        let mean = min + each().map(|it| it - min).sum::<f64>() / runs as f64;
        let squares: f64 = each().map(|it| (it - mean).powi(2)).sum();
        Some(Self {
            runs,
            mean,
            min,
            max,
            stddev: (runs > 1).then(|| (squares / (runs - 1) as f64).sqrt()),
        })
    }
}

/// Welch's two-sided t-test, which is wrong in at most `false_alarms` of the cases without a
/// change. A single run is taken to have the other side's noise. `None` if both are single.
pub fn exceeds_noise(before: &[f64], after: &[f64], false_alarms: f64) -> Option<bool> {
    // Noise in rates and times is relative, and has a long tail upwards.
    let is_positive = before.iter().chain(after).all(|&it| it > 0.0);
    let spread = |values: &[f64]| {
        Spread::of(&Vec::from_iter(values.iter().map(|&it| if is_positive { it.ln() } else { it })))
    };
    let (a, b) = (spread(before)?, spread(after)?);
    let error =
        |side: Spread| Some(side.stddev.or(a.stddev).or(b.stddev)?.powi(2) / side.runs as f64);
    let (of_a, of_b) = (error(a)?, error(b)?);
    let freedom = match (a.runs - 1, b.runs - 1) {
        (0, only) | (only, 0) => only as f64,
        (in_a, in_b) => {
            (of_a + of_b).powi(2) / (of_a.powi(2) / in_a as f64 + of_b.powi(2) / in_b as f64)
        }
    };
    let t = (b.mean - a.mean).abs() / (of_a + of_b).sqrt();
    Some(match StudentsT::new(0.0, 1.0, freedom) {
        Ok(distribution) if t.is_finite() && freedom.is_finite() => {
            2.0 * distribution.sf(t) < false_alarms
        }
        // There is no noise at all.
        _ => a.mean != b.mean,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_test_agrees_with_a_table_of_t() {
        // Each side's error is 1/√3 and there are 4 degrees of freedom, for which t is 2.776.
        let limit = 2.776 * (2.0f64 / 3.0).sqrt();
        let shifted = |by: f64| exceeds_noise(&[-1.0, 0.0, 1.0], &[by - 1.0, by, by + 1.0], 0.05);
        assert_eq!([shifted(limit - 0.01), shifted(limit + 0.01)], [Some(false), Some(true)]);
        assert_eq!(exceeds_noise(&[1.0], &[9.0], 0.05), None);
        assert_eq!(exceeds_noise(&[0.1; 3], &[0.1; 7], 0.05), Some(false));
        assert_eq!(exceeds_noise(&[0.0; 3], &[0.5], 0.05), Some(true));
    }
}
