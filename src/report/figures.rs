//! Single figures and pieces of text, ready to print. An absent figure is `-`.

use crate::stats::{Distribution, Reading, Unit};

const ABSENT: &str = "-";

/// Escapes the control characters in text from a user or a server, so that it is safe on a
/// terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars() {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// With commas between the thousands.
pub fn count(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

/// A count and its noun, in the plural unless the count is 1.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// At least three significant digits.
pub fn amount(value: f64) -> String {
    if value >= 99.95 || value <= 0.0 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()) as usize;
    format!("{value:.decimals$}")
}

/// A share as a percentage. It is never rounded to exactly 0% or 100%.
pub fn percent(share: Option<f64>) -> String {
    match share.map(|share| share * 100.0) {
        None => ABSENT.to_owned(),
        Some(percent) if percent > 0.0 && percent < 0.01 => "<0.01%".to_owned(),
        Some(percent) if percent > 99.99 && percent < 100.0 => ">99.99%".to_owned(),
        Some(percent) => format!("{percent:.2}%"),
    }
}

/// A figure of `distribution` in microseconds, marked if it is only a lower bound.
pub fn micros(distribution: &Distribution, figure: Option<f64>) -> String {
    bounded(figure, figure.is_some_and(|figure| distribution.is_lower_bound(figure)))
}

/// Like `micros`, and adds `?` if the named percentile has too few samples.
pub fn percentile(distribution: &Distribution, name: &str, figure: Option<f64>) -> String {
    micros(distribution, figure) + if distribution.is_thin(name) { "?" } else { "" }
}

/// One unanswered request is enough to make the mean a lower bound.
pub fn mean_micros(distribution: &Distribution) -> String {
    bounded(distribution.mean, distribution.lower_bound_from.is_some())
}

fn bounded(figure: Option<f64>, lower_bound: bool) -> String {
    let mark = if lower_bound { "≥" } else { "" };
    figure.map_or(ABSENT.to_owned(), |figure| format!("{mark}{}", amount(figure)))
}

pub fn optional(value: Option<impl ToString>) -> String {
    value.map_or(ABSENT.to_owned(), |value| value.to_string())
}

/// Microseconds, in the unit that suits them.
pub fn time(micros: f64) -> String {
    let (size, unit) = match micros {
        ..999.5 => (1.0, "µs"),
        ..999_500.0 => (1e3, "ms"),
        _ => (1e6, "s"),
    };
    format!("{} {unit}", amount(micros / size))
}

pub fn with_unit(value: f64, unit: Unit) -> String {
    match unit {
        Unit::PerSecond => amount(value) + "/s",
        Unit::Micros => time(value),
        Unit::Share => percent(Some(value)),
    }
}

/// A reading's value as `show` writes it, with the marks of any doubt.
pub fn marked(reading: Option<Reading>, show: impl Fn(f64) -> String) -> String {
    optional(reading.map(|Reading { value, is_lower_bound, is_thin }| {
        format!(
            "{}{}{}",
            if is_lower_bound { "≥" } else { "" },
            show(value),
            if is_thin { "?" } else { "" }
        )
    }))
}
