//! Following redirects, on the same host only.

use super::escape::escape;
use super::failure::Failure;
use super::model::{Escape, MAX_LOCATION_LEN, Step};

const MAX_REDIRECTS: u8 = 10;

/// The redirects that the awaited step has led to.
pub struct RedirectState {
    pub count: u8,
    /// Whether one of them turned the request into a GET.
    pub dropped_body: bool,
    /// The path last requested, if the step follows redirects.
    pub path: Vec<u8>,
    /// The `Location` header of the reply being read.
    pub location: Vec<u8>,
}

impl RedirectState {
    pub fn new(is_used: bool) -> Self {
        let buffer = || Vec::with_capacity(if is_used { MAX_LOCATION_LEN } else { 0 });
        Self { count: 0, dropped_body: false, path: buffer(), location: buffer() }
    }

    pub fn reset(&mut self) {
        (self.count, self.dropped_body) = (0, false);
        self.location.clear();
    }

    /// Moves on to the reply's `Location`. `path` is scratch space.
    pub fn follow(
        &mut self,
        step: &Step,
        status: u16,
        (host, has_tls): (&str, bool),
        path: &mut Vec<u8>,
    ) -> Result<(), Failure<'static>> {
        let (base, rest) = resolve(&self.location, &self.path, (step.host(host), has_tls))?;
        let unsafe_bytes = rest.iter().filter(|byte| !byte.is_ascii_graphic()).count();
        if base.len() + rest.len() + 2 * unsafe_bytes >= MAX_LOCATION_LEN
            || self.location.len() == MAX_LOCATION_LEN
        {
            return Err(Failure("a redirect's path takes more than 2,048 bytes", ""));
        }
        path.clear();
        path.extend_from_slice(base);
        escape(rest, Escape::Path, path)?;
        self.path.clone_from(path);
        self.location.clear();
        (self.count, self.dropped_body) = (self.count + 1, self.dropped_body || status < 307);
        if self.count > MAX_REDIRECTS {
            Err(Failure("it was redirected more than 10 times", ""))
        } else {
            Ok(())
        }
    }
}

/// The new path in two parts: what stays of the current path, and what follows it.
fn resolve<'a>(
    location: &'a [u8],
    current: &'a [u8],
    (host, has_tls): (&'a str, bool),
) -> Result<(&'a [u8], &'a [u8]), Failure<'static>> {
    let up_to = |text: &'a [u8], ends: &[u8]| {
        &text[..text.iter().position(|it| ends.contains(it)).unwrap_or(text.len())]
    };
    let (location, current) = (up_to(location, b"#"), up_to(current, b"?"));
    let (own_scheme, default_port, elsewhere): (&[u8], &[u8], _) = match has_tls {
        true => (b"https", b":443", "a redirect leads away from HTTPS"),
        false => (b"http", b":80", "a redirect leads away from plain HTTP"),
    };
    let scheme = up_to(location, b":/?");
    let rest = match location[scheme.len()..].strip_prefix(b":") {
        Some(rest) if scheme.eq_ignore_ascii_case(own_scheme) => rest,
        Some(_) => return Err(Failure(elsewhere, "")),
        None if location.is_empty() => return Err(Failure("a redirect has no Location", "")),
        None => location,
    };
    if let Some(rest) = rest.strip_prefix(b"//") {
        let (authority, path) = rest.split_at(up_to(rest, b"/?").len());
        let plain = |host: &'a [u8]| host.strip_suffix(default_port).unwrap_or(host);
        if !plain(authority).eq_ignore_ascii_case(plain(host.as_bytes())) {
            return Err(Failure(
                "a redirect leads to another host, where xgen does not follow",
                "",
            ));
        }
        return Ok((if path.starts_with(b"/") { b"" } else { b"/" }, path));
    }
    Ok(match rest.first() {
        Some(b'/') => (b"", rest),
        Some(b'?') => (current, rest),
        _ => (&current[..memchr::memrchr(b'/', current).map_or(0, |at| at + 1)], rest),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_stays_on_its_host() {
        let resolved = |location: &str| {
            let (base, rest) =
                resolve(location.as_bytes(), b"/a/b?c=/d", ("Site:80", false)).ok()?;
            String::from_utf8([base, rest].concat()).ok()
        };
        let cases = [
            ("/x?y#z", "/x?y"),
            ("x", "/a/x"),
            ("?q", "/a/b?q"),
            ("HTTP://site", "/"),
            ("//site:80/x:y", "/x:y"),
        ];
        for (location, path) in cases {
            assert_eq!(resolved(location).as_deref(), Some(path));
        }
        for elsewhere in ["", "https://site/", "http://site:81/", "//site@other/", "mailto:a"] {
            assert_eq!(resolved(elsewhere), None, "{elsewhere}");
        }
    }
}
