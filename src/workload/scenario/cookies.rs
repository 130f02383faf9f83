//! A user's cookies, by RFC 6265. They are all for one host and scheme.

use std::net::IpAddr;

use super::cookie_date;

/// For the `Cookie` header. Browsers allow at least this much for one cookie.
pub const MAX_COOKIES_LEN: usize = 4096;
/// What a jar takes in memory.
pub const JAR_BYTES: usize = MAX_TEXT_LEN + MAX_COOKIES * size_of::<Cookie>();
const MAX_TEXT_LEN: usize = 2 * MAX_COOKIES_LEN;
const MAX_COOKIES: usize = 180;
const SEPARATOR: &[u8] = b"; ";

/// The request that a cookie comes in answer to, or goes with.
#[derive(Clone, Copy)]
pub struct Visit<'a> {
    /// As in the `Host` header.
    pub host: &'a str,
    pub has_tls: bool,
    /// With any query.
    pub path: &'a [u8],
    /// In milliseconds since 1970.
    pub now: i64,
}

#[derive(Clone, Copy)]
struct Cookie {
    expires: i64,
    /// Where its `name=value` and then its path are in the jar's text.
    at: u16,
    pair_len: u16,
    path_len: u16,
}

impl Cookie {
    fn parts(self, text: &[u8]) -> (&[u8], &[u8]) {
        text[self.at.into()..][..(self.pair_len + self.path_len).into()]
            .split_at(self.pair_len.into())
    }
}

pub struct Jar {
    /// In the order of sending: longer paths first, and then older cookies.
    cookies: Vec<Cookie>,
    text: Vec<u8>,
}

impl Jar {
    pub fn new(is_used: bool) -> Self {
        let room = |len| if is_used { len } else { 0 };
        Self {
            cookies: Vec::with_capacity(room(MAX_COOKIES)),
            text: Vec::with_capacity(room(MAX_TEXT_LEN)),
        }
    }

    /// The `name=value` of each cookie that goes with the request.
    pub fn matching(&self, path: &[u8], now: i64) -> impl Iterator<Item = &[u8]> {
        let path = without_query(path);
        let live = self.cookies.iter().filter(move |cookie| cookie.expires > now);
        let matches = move |own: &[u8]| {
            path.strip_prefix(own)
                .is_some_and(|rest| own.ends_with(b"/") || matches!(rest, [] | [b'/', ..]))
        };
        live.map(|cookie| cookie.parts(&self.text)).filter(move |it| matches(it.1)).map(|it| it.0)
    }

    pub fn clear(&mut self) {
        self.cookies.clear();
        self.text.clear();
    }

    /// Takes the value of a `Set-Cookie` header. False if there is no room for it.
    pub fn set(&mut self, header: &[u8], visit: Visit) -> bool {
        let mut parts = header.split(|&byte| byte == b';');
        let first = parts.next().unwrap_or_default();
        let ((name, value), attributes) = (pair(first), Attributes::read(parts, visit));
        let is_malformed = !first.contains(&b'=') || name.is_empty();
        if is_malformed
            || attributes.is_foreign
            || name.iter().chain(value).any(u8::is_ascii_control)
        {
            return true;
        }
        let Attributes { path, expires, .. } = attributes;
        while let Some(index) = self.cookies.iter().position(|it| it.expires <= visit.now) {
            self.remove(index);
        }
        let is_same =
            |it: &Cookie| (pair(it.parts(&self.text).0).0, it.parts(&self.text).1) == (name, path);
        let replaced = self.cookies.iter().position(is_same).inspect(|&index| self.remove(index));
        if expires <= visit.now || (attributes.is_secure && !visit.has_tls) {
            return true;
        }
        let pair_len = name.len() + 1 + value.len();
        let header_len: usize =
            self.cookies.iter().map(|it| usize::from(it.pair_len) + SEPARATOR.len()).sum();
        let fits = header_len + pair_len <= MAX_COOKIES_LEN
            && self.text.len() + pair_len + path.len() <= MAX_TEXT_LEN
            && self.cookies.len() < MAX_COOKIES;
        if fits {
            let (at, pair_len, path_len) =
                (self.text.len() as u16, pair_len as u16, path.len() as u16);
            let index =
                replaced.unwrap_or(self.cookies.partition_point(|it| it.path_len >= path_len));
            self.cookies.insert(index, Cookie { expires, at, pair_len, path_len });
            [name, b"=", value, path].into_iter().for_each(|it| self.text.extend_from_slice(it));
        }
        fits
    }

    fn remove(&mut self, index: usize) {
        let Cookie { at, pair_len, path_len, .. } = self.cookies.remove(index);
        self.text.drain(usize::from(at)..usize::from(at + pair_len + path_len));
        self.cookies.iter_mut().filter(|it| it.at > at).for_each(|it| it.at -= pair_len + path_len);
    }
}

struct Attributes<'a> {
    path: &'a [u8],
    expires: i64,
    is_secure: bool,
    /// Whether its `Domain` leaves out the host.
    is_foreign: bool,
}

impl<'a> Attributes<'a> {
    /// The last of each that can be read counts, and `Max-Age` goes before `Expires`.
    fn read(parts: impl Iterator<Item = &'a [u8]>, visit: Visit<'a>) -> Self {
        let (mut path, mut date, mut max_age, mut is_secure, mut is_foreign) =
            (None, None, None, false, false);
        for (name, value) in parts.map(pair) {
            let is = |wanted: &str| name.eq_ignore_ascii_case(wanted.as_bytes());
            match () {
                _ if is("path") => path = Some(value).filter(|it| it.starts_with(b"/")),
                _ if is("expires") => date = cookie_date::parse(value).map(|it| it * 1000).or(date),
                _ if is("max-age") => max_age = milliseconds(value).or(max_age),
                _ if is("domain") && !value.is_empty() => is_foreign = !covers(value, visit.host),
                _ => is_secure |= is("secure"),
            }
        }
        let asked = without_query(visit.path);
        let folder =
            memchr::memrchr(b'/', asked).filter(|&at| at > 0).map_or(&b"/"[..], |at| &asked[..at]);
        let expires = max_age.map(|age| visit.now.saturating_add(age)).or(date).unwrap_or(i64::MAX);
        Self { path: path.unwrap_or(folder), expires, is_secure, is_foreign }
    }
}

fn pair(text: &[u8]) -> (&[u8], &[u8]) {
    let (name, rest) = text.split_at(memchr::memchr(b'=', text).unwrap_or(text.len()));
    (name.trim_ascii(), rest.get(1..).unwrap_or_default().trim_ascii())
}

fn without_query(path: &[u8]) -> &[u8] {
    &path[..memchr::memchr(b'?', path).unwrap_or(path.len())]
}

fn milliseconds(seconds: &[u8]) -> Option<i64> {
    let (sign, digits) = seconds.strip_prefix(b"-").map_or((1, seconds), |digits| (-1, digits));
    let add = |sum: i64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    (!digits.is_empty() && digits.iter().all(u8::is_ascii_digit))
        .then(|| digits.iter().fold(0, add).saturating_mul(sign * 1000))
}

fn covers(domain: &[u8], host: &str) -> bool {
    let domain = domain.strip_prefix(b".").unwrap_or(domain);
    let name =
        host.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(host, |it| it.0);
    let Some((rest, end)) =
        name.len().checked_sub(domain.len()).map(|at| name.as_bytes().split_at(at))
    else {
        return false;
    };
    end.eq_ignore_ascii_case(domain)
        && (rest.is_empty() || rest.ends_with(b".") && name.parse::<IpAddr>().is_err())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2026-12-24, at midnight.
    const TODAY: i64 = 1_798_070_400_000;
    const VISIT: Visit =
        Visit { host: "www.example.org:8080", has_tls: false, path: b"/a/b?c=/d", now: TODAY };

    fn sent(jar: &Jar, path: &str, now: i64) -> String {
        String::from_utf8(Vec::from_iter(jar.matching(path.as_bytes(), now)).join(SEPARATOR))
            .unwrap()
    }

    fn jar(headers: &[&str]) -> Jar {
        let mut jar = Jar::new(true);
        assert!(headers.iter().all(|header| jar.set(header.as_bytes(), VISIT)));
        jar
    }

    #[test]
    fn cookies_are_replaced_deleted_and_bounded() {
        let mut jar = jar(&["a=1; HttpOnly", "ab = x=y ; Expires=Wed, 21 Oct 2099 07:28:00 GMT"]);
        let mut after = |header: &str| {
            assert!(jar.set(header.as_bytes(), VISIT));
            sent(&jar, "/a", TODAY)
        };
        assert_eq!(after("c=3"), "a=1; ab=x=y; c=3");
        assert_eq!(after("a=2"), "a=2; ab=x=y; c=3");
        assert_eq!(after("c=deleted; expires=Wed, 23-Dec-2026 00:00:01 GMT"), "a=2; ab=x=y");
        assert_eq!(after("a=; Max-Age=0"), "ab=x=y");
        assert_eq!(after("evil=1\rX: y"), "ab=x=y");
        assert_eq!(after("nameless"), "ab=x=y");
        assert!(!jar.set(&[b"big=", &[b'x'; MAX_COOKIES_LEN][..]].concat(), VISIT));
    }

    #[test]
    fn a_cookie_expires_during_the_run() {
        let jar = jar(&[
            "age=1; Max-Age=2; Expires=Thu, 01 Jan 1970 00:00:00 GMT",
            "date=1; Expires=Thu, 24 Dec 2026 00:00:05 GMT; Max-Age=x",
            "session=1; Expires=never",
        ]);
        let names = [1999, 2000, 5000].map(|later| sent(&jar, "/a", TODAY + later));
        assert_eq!(names, ["age=1; date=1; session=1", "date=1; session=1", "session=1"]);
    }

    #[test]
    fn the_path_the_domain_and_secure_decide_where_a_cookie_goes() {
        let jar = jar(&[
            "n=root; Path=/; Domain=.Example.org",
            "n=folder",
            "deep=1; Path=/a/b/",
            "other=1; Domain=ample.org",
            "secure=1; Secure",
        ]);
        let cookies = ["/ab", "/a?x", "/a/b/c"].map(|path| sent(&jar, path, TODAY));
        assert_eq!(cookies, ["n=root", "n=folder; n=root", "deep=1; n=folder; n=root"]);
    }
}
