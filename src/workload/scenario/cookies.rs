//! A user's cookies. There is one server, so `Domain`, `Path` and `Secure` decide nothing.

/// For all of a user's cookies. Browsers allow at least this much for one.
pub const MAX_COOKIES_LEN: usize = 4096;
const SEPARATOR: &[u8] = b"; ";
/// Servers delete a cookie with a date long past, so an earlier year counts as a deletion.
const FIRST_LIVE_YEAR: u32 = 2020;

/// Holds the value of the `Cookie` header.
pub struct Jar(Vec<u8>);

impl Jar {
    pub fn new(is_used: bool) -> Self {
        Self(Vec::with_capacity(if is_used { MAX_COOKIES_LEN } else { 0 }))
    }

    pub fn header(&self) -> &[u8] {
        &self.0
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Takes the value of a `Set-Cookie` header. False if there is no room for it.
    pub fn set(&mut self, header: &[u8]) -> bool {
        let mut parts = header.split(|&byte| byte == b';');
        let (name, value) = pair(parts.next().unwrap_or_default());
        if name.is_empty() || name.iter().chain(value).any(u8::is_ascii_control) {
            return true;
        }
        self.remove(name);
        if is_deletion(parts) {
            return true;
        }
        let separator = if self.0.is_empty() { &[] } else { SEPARATOR };
        let pieces = [separator, name, b"=", value];
        let fits =
            self.0.len() + pieces.iter().map(|it| it.len()).sum::<usize>() <= MAX_COOKIES_LEN;
        pieces.iter().filter(|_| fits).for_each(|piece| self.0.extend_from_slice(piece));
        fits
    }

    fn remove(&mut self, name: &[u8]) {
        let mut start = 0;
        while start < self.0.len() {
            let end = memchr::memchr(b';', &self.0[start..]).map_or(self.0.len(), |at| start + at);
            if pair(&self.0[start..end]).0 == name {
                let with_separator = match start.checked_sub(SEPARATOR.len()) {
                    Some(before) => before..end,
                    None => 0..(end + SEPARATOR.len()).min(self.0.len()),
                };
                self.0.drain(with_separator);
                return;
            }
            start = end + SEPARATOR.len();
        }
    }
}

fn pair(text: &[u8]) -> (&[u8], &[u8]) {
    let Some(at) = memchr::memchr(b'=', text) else { return (&[], &[]) };
    (text[..at].trim_ascii(), text[at + 1..].trim_ascii())
}

fn is_deletion<'a>(attributes: impl Iterator<Item = &'a [u8]> + Clone) -> bool {
    let of = |wanted: &[u8]| {
        let (_, value) =
            attributes.clone().map(pair).find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
        str::from_utf8(value).ok()
    };
    if let Some(seconds) = of(b"max-age").and_then(|text| text.parse::<i64>().ok()) {
        return seconds <= 0;
    }
    let words = of(b"expires").unwrap_or_default().split([' ', '-']);
    words
        .filter(|word| word.len() == 4)
        .any(|word| word.parse().is_ok_and(|year: u32| year < FIRST_LIVE_YEAR))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cookies_are_replaced_deleted_and_bounded() {
        let mut jar = Jar::new(true);
        let mut after = |header: &str| {
            assert!(jar.set(header.as_bytes()));
            String::from_utf8(jar.header().to_vec()).unwrap()
        };
        after("a=1; Path=/; HttpOnly");
        after("ab = x=y ; Expires=Wed, 21 Oct 2099 07:28:00 GMT");
        assert_eq!(after("c=3"), "a=1; ab=x=y; c=3");
        assert_eq!(after("a=2"), "ab=x=y; c=3; a=2");
        assert_eq!(after("c=deleted; expires=Thu, 01-Jan-1970 00:00:01 GMT"), "ab=x=y; a=2");
        assert_eq!(after("a=; Max-Age=0"), "ab=x=y");
        assert_eq!(after("evil=1\rX: y"), "ab=x=y");
        assert!(!jar.set(&[b"big=", &[b'x'; MAX_COOKIES_LEN][..]].concat()));
    }
}
