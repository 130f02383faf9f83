//! The date in a cookie's `Expires`, read as RFC 6265's section 5.1.1 says.

const MONTHS: [&[u8; 3]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];

/// Seconds since 1970, which may be negative.
pub fn parse(text: &[u8]) -> Option<i64> {
    let (mut time, mut day, mut month, mut year) = (None, None, None, None);
    for token in text.split(|&byte| !(byte.is_ascii_alphanumeric() || byte == b':' || byte > 0x7e))
    {
        let is_month =
            |name: &&[u8; 3]| token.get(..3).is_some_and(|it| it.eq_ignore_ascii_case(*name));
        // A token fills the first of these that is still missing and that it fits.
        _ = fill(&mut time, time_of_day(token))
            || fill(&mut day, number(token, 1..=2))
            || fill(&mut month, MONTHS.iter().position(is_month))
            || fill(&mut year, number(token, 2..=4));
    }
    let year = match year? {
        year @ 0..70 => 2000 + year,
        year @ 70..100 => 1900 + year,
        year => year,
    };
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [31, 28 + i64::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let ([hour, minute, second], day, month) = (time?, day?, month?);
    let days_before =
        |year: i64| 365 * (year - 1) + (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    let days =
        days_before(year) - days_before(1970) + lengths[..month].iter().sum::<i64>() + day - 1;
    (year >= 1601 && (1..=lengths[month]).contains(&day) && hour < 24 && minute < 60 && second < 60)
        .then_some(((days * 24 + hour) * 60 + minute) * 60 + second)
}

fn fill<T>(field: &mut Option<T>, value: Option<T>) -> bool {
    let is_taken = field.is_none() && value.is_some();
    *field = field.take().or(value);
    is_taken
}

/// The digits that a token starts with, if there are so many.
fn number(token: &[u8], len: std::ops::RangeInclusive<usize>) -> Option<i64> {
    let digits = token.iter().take_while(|byte| byte.is_ascii_digit());
    len.contains(&digits.clone().count())
        .then(|| digits.fold(0, |sum, it| 10 * sum + i64::from(it - b'0')))
}

fn time_of_day(token: &[u8]) -> Option<[i64; 3]> {
    let mut fields = token.split(|&byte| byte == b':').map(|field| number(field, 1..=2));
    Some([fields.next()??, fields.next()??, fields.next()??])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_date_gives_the_same_time() {
        for text in [
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
        ] {
            assert_eq!(parse(text.as_bytes()), Some(784_111_777), "{text}");
        }
        assert_eq!(parse(b"Thu, 29-Feb-24 00:00:00 GMT"), Some(1_709_164_800));
        for text in [
            "0",
            "Wed, 29 Feb 2023 00:00:00 GMT",
            "1 Jan 2020",
            "1 Jan 1600 0:0:0",
            "1 Jan 2020 24:00:00",
        ] {
            assert_eq!(parse(text.as_bytes()), None, "{text}");
        }
    }
}
