//! Where a value lies along an axis, and the axis's labels.

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    /// From zero.
    Linear,
    Log,
}

#[derive(Clone, Copy)]
pub enum Unit {
    Count,
    Bytes,
    Seconds,
    Micros,
    Share,
    /// A value n stands for the slowest one request in n, and is shown as that percentile.
    OneIn,
}

#[derive(Clone, Copy)]
pub struct Axis(pub Scale, pub Unit);

pub struct Fitted {
    scale: Scale,
    ends: [f64; 2],
    pub ticks: Vec<f64>,
}

impl Axis {
    pub fn can_show(self, value: f64) -> bool {
        let min = if self.0 == Scale::Log { 1e-12 } else { 0.0 };
        (min..1e18).contains(&value)
    }

    /// Chooses the ticks. There must be at least one value, and each must pass `can_show`.
    pub fn fit(self, values: impl Iterator<Item = f64>) -> Fitted {
        let (low, high) =
            values.fold((f64::MAX, 0.0), |(low, high), it| (it.min(low), it.max(high)));
        let ticks = match self {
            Axis(Scale::Linear, _) => even_ticks(if high > 1e-12 { high } else { 1.0 }),
            Axis(_, Unit::OneIn) => log_ticks(1.0, high, &[1.0]),
            _ if high / low > 300.0 => log_ticks(low, high, &[1.0]),
            _ => log_ticks(low, high, &[1.0, 2.0, 5.0]),
        };
        Fitted { scale: self.0, ends: [ticks[0], ticks[ticks.len() - 1]], ticks }
    }

    pub fn label(self, value: f64) -> String {
        let scaled = |units: &[(f64, &str)]| {
            let (size, name) = units.iter().rfind(|it| value >= it.0 * 0.9999).unwrap_or(&units[0]);
            format!("{}{name}", trimmed(value / size))
        };
        match self.1 {
            Unit::Count => scaled(&[(1.0, ""), (1e3, "k"), (1e6, "M"), (1e9, "G")]),
            Unit::Bytes => scaled(&[(1.0, " B"), (1e3, " kB"), (1e6, " MB"), (1e9, " GB")]),
            Unit::Seconds => trimmed(value) + " s",
            Unit::Micros => scaled(&[(1.0, " µs"), (1e3, " ms"), (1e6, " s")]),
            Unit::Share => trimmed(value * 100.0) + "%",
            Unit::OneIn if value > 2e4 => format!("{:.0} nines", value.log10()),
            Unit::OneIn => trimmed(100.0 - 100.0 / value) + "%",
        }
    }
}

impl Fitted {
    /// The value's position along the axis, from 0 to 1.
    pub fn position(&self, value: f64) -> f64 {
        let along = |it: f64| if self.scale == Scale::Log { it.ln() } else { it };
        let [low, high] = self.ends.map(along);
        (along(value) - low) / (high - low)
    }
}

fn trimmed(value: f64) -> String {
    format!("{value:.9}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

fn even_ticks(high: f64) -> Vec<f64> {
    let decade = 10f64.powf((high / 7.0).log10().floor());
    let step =
        decade * [1.0, 2.0, 5.0].into_iter().find(|it| high / (it * decade) <= 7.0).unwrap_or(10.0);
    // A last value just past a tick may overhang it, which is better than a whole empty step.
    (0..=(high / step - 0.02).ceil() as u32).map(|tick| f64::from(tick) * step).collect()
}

/// At least two, from one at or below `low` to one at or above `high`.
fn log_ticks(low: f64, high: f64, steps: &[f64]) -> Vec<f64> {
    let all: Vec<f64> =
        (-13..20).flat_map(|power| steps.iter().map(move |it| it * 10f64.powi(power))).collect();
    let first = all.partition_point(|&tick| tick <= low) - 1;
    let last = all.partition_point(|&tick| tick < high).max(first + 1);
    all[first..=last].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> String {
        let ticks = axis.fit(values.iter().copied()).ticks;
        ticks.iter().map(|&tick| axis.label(tick)).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        let rate = Axis(Scale::Linear, Unit::Count);
        assert_eq!(labels(rate, &[1.9e6]), "0|500k|1M|1.5M|2M");
        assert_eq!(labels(rate, &[0.0]), "0|0.2|0.4|0.6|0.8|1");
        let time = Axis(Scale::Log, Unit::Micros);
        assert_eq!(labels(time, &[300.0, 1500.0]), "200 µs|500 µs|1 ms|2 ms");
        assert_eq!(labels(time, &[10.0]), "10 µs|20 µs");
        assert_eq!(
            labels(Axis(Scale::Log, Unit::OneIn), &[9e4]),
            "0%|90%|99%|99.9%|99.99%|5 nines"
        );
        assert!((time.fit([1.0, 1e4].into_iter()).position(100.0) - 0.5).abs() < 1e-9);
    }
}
