//! How numbers, rates, sizes and durations may be written. Every reader of input uses these.

use std::time::Duration;

/// A finite number: `1500`, `1_500`, `1.5e3`, `1.5k`, `2M` or `1G`.
pub fn number(text: &str) -> Option<f64> {
    let text = text.trim().replace('_', "");
    // Scaling in the text keeps `1.1k` exactly 1100. A small `m` could mean milli.
    let suffixes = [("k", "e3"), ("K", "e3"), ("M", "e6"), ("G", "e9")];
    let scaled = suffixes.iter().find_map(|(suffix, exponent)| {
        Some(format!("{}{exponent}", text.strip_suffix(suffix)?.trim_end()))
    });
    scaled.unwrap_or(text).parse().ok().filter(|number: &f64| number.is_finite())
}

/// A whole [`number`], or an integer in any of TOML's spellings.
pub fn integer(text: &str) -> Option<i128> {
    let text = text.trim().replace('_', "");
    let radixes = [("0x", 16), ("0o", 8), ("0b", 2), ("", 10)];
    radixes
        .iter()
        .find_map(|&(prefix, radix)| i128::from_str_radix(text.strip_prefix(prefix)?, radix).ok())
        .or_else(|| whole(number(&text)?))
}

/// `None` for a fraction, and beyond the range in which floats are exact.
fn whole(number: f64) -> Option<i128> {
    (number.fract() == 0.0 && number.abs() <= (1u64 << 53) as f64).then_some(number as i128)
}

pub fn flag(text: &str) -> Option<bool> {
    text.trim().to_ascii_lowercase().parse().ok()
}

/// From 0 to 1: `0.25` or `25%`.
pub fn share(text: &str) -> Option<f64> {
    let percent = text.trim().strip_suffix('%').map(|it| format!("{}e-2", it.trim_end()));
    number(percent.as_deref().unwrap_or(text)).filter(|share| (0.0..=1.0).contains(share))
}

/// Adds a hint to `message` if `text` has a comma between digits.
pub fn with_comma_hint(message: String, text: &str) -> String {
    let is_inside = |it: &[u8]| it[0].is_ascii_digit() && it[1] == b',' && it[2].is_ascii_digit();
    if !text.as_bytes().windows(3).any(is_inside) {
        return message;
    }
    format!("{message} (a comma in a number could mark decimals or thousands: write 1.5 or 1500)")
}

/// A [`number`] of requests a second, with or without `/s`.
pub fn rate(text: &str) -> Option<f64> {
    number(text.trim().strip_suffix("/s").unwrap_or(text))
}

/// Bytes: `100`, `100 B`, `4KiB` or `1 MiB`. `4k` could be 4,000 or 4,096, so it is refused.
pub fn bytes(text: &str) -> Option<i128> {
    let text = text.trim().to_ascii_lowercase();
    let units = [
        ("kib", 1u64 << 10),
        ("mib", 1 << 20),
        ("gib", 1 << 30),
        ("tib", 1 << 40),
        ("b", 1),
        ("", 1),
    ];
    units.iter().find_map(|&(unit, scale)| {
        let count: f64 = text.strip_suffix(unit)?.trim_end().replace('_', "").parse().ok()?;
        whole(count * scale as f64)
    })
}

/// Seconds as a bare number, or units: `30 s`, `1m30s`, `1.5h`, `250us`.
pub fn duration(text: &str) -> Option<Duration> {
    match text.trim().replace('_', "").parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // In lower case, `1M` is a minute and not a month.
        Err(_) => sum_of_terms(&text.trim().to_ascii_lowercase()),
    }
}

/// humantime gets one number and its unit at a time, since its own sum panics when it overflows.
fn sum_of_terms(mut text: &str) -> Option<Duration> {
    let mut sum = Duration::ZERO;
    loop {
        let unit_at = text.find(char::is_alphabetic)?;
        let rest = text[unit_at..].trim_start_matches(|c: char| !c.is_ascii_digit());
        sum = sum.checked_add(humantime::parse_duration(&text[..text.len() - rest.len()]).ok()?)?;
        if rest.is_empty() {
            return Some(sum);
        }
        text = rest;
    }
}

/// Text that [`duration`] parses back exactly.
pub fn format_duration(duration: Duration) -> String {
    humantime::format_duration(duration).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations() {
        for text in ["90", "90.0", "90s", " 90 s ", "1m30s", "1m 30s", "1.5m", "1M30S", "90000ms"] {
            assert_eq!(duration(text), Some(Duration::from_secs(90)), "{text}");
        }
        for text in ["", "-1", "-1s", "nan", "inf", "1e30", "1,5s", "1:30", "1m30", "soon"] {
            assert_eq!(duration(text), None, "{text}");
        }
        assert_eq!(duration("18446744073709551615s 1000000000ns"), None);
        let odd = Duration::new(86_461, 1_002_003);
        assert_eq!(duration(&format_duration(odd)), Some(odd));
    }

    #[test]
    fn rates() {
        for text in ["1100", "1_100", "1.1k", "1.1 K", "0.0011M", "1.1e3", "1.1k/s"] {
            assert_eq!(rate(text), Some(1100.0), "{text}");
        }
        for text in ["", "k", "1m", "1,100", "nan", "inf", "1e999", "5/min"] {
            assert_eq!(rate(text), None, "{text}");
        }
    }

    #[test]
    fn integers_are_exact() {
        assert_eq!(integer("18446744073709551615"), Some(u64::MAX.into()));
        assert_eq!(integer("1.5M"), Some(1_500_000));
        assert_eq!(integer("0x10"), Some(16));
        assert_eq!(integer("1.5"), None);
        assert_eq!(integer("1e19"), None);
    }

    #[test]
    fn sizes_refuse_ambiguous_units() {
        assert_eq!(bytes("1.5 KiB"), Some(1536));
        assert_eq!(bytes("100B"), Some(100));
        assert_eq!(bytes("4k"), None);
        assert_eq!(bytes("4KB"), None);
    }
}
