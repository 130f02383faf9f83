//! What a user takes from a reply as it streams past: cookies, a redirect, captures and checks.

use xgen_codec::Observer;

use super::cookies::JAR_BYTES;
use super::request::escape;
use super::user::{Failure, LONGEST_LOCATION, Needs, User};
use super::{Capture, Escape, LONGEST_VALUE, Step};

const LONGEST_LINE: usize = JAR_BYTES + 512;
const MOST_REDIRECTS: u8 = 10;

#[derive(Clone, Copy, Default)]
struct Search {
    /// How many of a capture's leading texts were found.
    passed: usize,
    matched: usize,
    is_taking: bool,
    /// How many bytes have come since then.
    taken: usize,
    is_done: bool,
}

pub struct Reading {
    line: Vec<u8>,
    is_cut: bool,
    /// Whether the status is one that redirects, and where to.
    is_moved: bool,
    location: Vec<u8>,
    /// The step's captures, then its checks.
    searches: Vec<Search>,
    failure: Option<&'static str>,
}

impl Reading {
    pub fn new(needs: Needs) -> Self {
        Self {
            line: Vec::with_capacity(if needs.headers { LONGEST_LINE } else { 0 }),
            is_cut: false,
            is_moved: false,
            location: Vec::with_capacity(if needs.redirects { LONGEST_LOCATION } else { 0 }),
            searches: vec![Search::default(); needs.searches],
            failure: None,
        }
    }

    /// Makes ready for the next step.
    pub fn reset(&mut self) {
        self.line.clear();
        self.location.clear();
        self.searches.fill(Search::default());
        (self.is_cut, self.failure) = (false, None);
    }
}

impl Capture {
    fn feed(&self, search: &mut Search, mut bytes: &[u8], value: &mut Vec<u8>) -> Result<(), ()> {
        while let Some(needle) = self.after.get(search.passed) {
            let Some(end) = needle.find_end(&mut search.matched, bytes) else { return Ok(()) };
            (bytes, search.passed) = (&bytes[end..], search.passed + 1);
        }
        if !std::mem::replace(&mut search.is_taking, true) {
            value.clear();
        }
        let end = self.before.as_ref().and_then(|it| it.find_end(&mut search.matched, bytes));
        search.taken += end.unwrap_or(bytes.len());
        // What may yet turn out to be the closing text does not count against the limit.
        let closing = end.and(self.before.as_ref()).map_or(search.matched, |it| it.text().len());
        let len = search.taken - closing;
        search.is_done = end.is_some() || len > LONGEST_VALUE;
        if len > LONGEST_VALUE {
            value.clear();
            return Err(());
        }
        value.extend_from_slice(&bytes[..bytes.len().min(LONGEST_VALUE - value.len())]);
        value.truncate(if end.is_some() { len } else { LONGEST_VALUE });
        Ok(())
    }

    /// The header or the body has ended.
    fn end(&self, search: &mut Search, value: &mut Vec<u8>) {
        if !search.is_done {
            let is_done = search.is_taking && self.before.is_none();
            if search.is_taking && !is_done {
                value.clear();
            }
            *search = Search { is_done, ..Search::default() };
        }
    }
}

pub struct Reader<'u, 'a> {
    pub user: &'u mut User,
    pub step: &'a Step,
    pub keeps_cookies: bool,
}

impl<'a> Reader<'_, 'a> {
    fn redirects(&self) -> bool {
        self.step.follows_redirects && self.user.reading.is_moved
    }

    /// Acts on the header whose value has been gathered.
    fn read_header(&mut self, name: &[u8]) {
        let User { reading, jar, variables, .. } = &mut *self.user;
        let value = reading.line.trim_ascii();
        if self.keeps_cookies
            && name.eq_ignore_ascii_case(b"set-cookie")
            && (reading.is_cut || !jar.set(value))
        {
            reading.failure = Some("its cookies take more than 4,096 bytes");
        }
        if self.step.follows_redirects && name.eq_ignore_ascii_case(b"location") {
            reading.location.clear();
            reading.location.extend(value.iter().take(LONGEST_LOCATION));
        }
        for (capture, search) in self.step.captures.iter().zip(&mut reading.searches) {
            if !search.is_done
                && capture
                    .header
                    .as_ref()
                    .is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(name))
            {
                let variable = &mut variables[capture.variable];
                if capture.feed(search, value, variable).is_err() {
                    reading.failure = Some(TOO_LONG);
                } else if reading.is_cut && !search.is_done {
                    reading.failure = Some("a header to capture from takes more than 4,608 bytes");
                    variable.clear();
                }
                capture.end(search, variable);
            }
        }
    }

    /// Judges a whole reply. True if the step is done, and false if it goes on at another path.
    pub fn finish(
        self,
        status: u16,
        host: &str,
        scratch: &mut Vec<u8>,
    ) -> Result<bool, Failure<'a>> {
        if let Some(failure) = self.user.reading.failure {
            return Err(Failure(failure, ""));
        }
        if self.redirects() {
            return self.follow(status, host, scratch).map(|()| false);
        }
        let Self { user: User { reading, variables, .. }, step, .. } = self;
        if !(step.statuses.contains(&status) || step.statuses.is_empty() && status < 400) {
            return Err(Failure(WRONG_STATUS, ""));
        }
        let (captures, checks) = reading.searches.split_at_mut(step.captures.len());
        for ((needle, is_wanted), search) in step.checks.iter().zip(checks) {
            if search.is_done != *is_wanted {
                return Err(Failure(
                    if *is_wanted { "the body lacks" } else { "the body holds" },
                    needle.text(),
                ));
            }
        }
        for (capture, search) in step.captures.iter().zip(captures) {
            capture.end(search, &mut variables[capture.variable]);
            if !search.is_done && !capture.is_optional {
                return Err(Failure("the reply has no value for", &capture.name));
            }
        }
        Ok(true)
    }

    fn follow(self, status: u16, host: &str, path: &mut Vec<u8>) -> Result<(), Failure<'static>> {
        let User { reading, redirect, .. } = self.user;
        let own_host = self.step.headers.iter().find(|(name, _)| name.eq_ignore_ascii_case("host"));
        let host = match own_host.map(|(_, text)| &text.0[..]) {
            Some([super::Piece::Literal(own)]) => own,
            _ => host,
        };
        let (base, rest) = resolve(&reading.location, &redirect.path, host)?;
        let unsafe_bytes = rest.iter().filter(|byte| !byte.is_ascii_graphic()).count();
        if base.len() + rest.len() + 2 * unsafe_bytes >= LONGEST_LOCATION
            || reading.location.len() == LONGEST_LOCATION
        {
            return Err(Failure("a redirect's path takes more than 2,048 bytes", ""));
        }
        path.clear();
        path.extend_from_slice(base);
        escape(rest, Escape::Path, path)?;
        redirect.path.clone_from(path);
        reading.location.clear();
        (redirect.count, redirect.dropped_body) =
            (redirect.count + 1, redirect.dropped_body || status < 307);
        if redirect.count > MOST_REDIRECTS {
            Err(Failure("it was redirected more than 10 times", ""))
        } else {
            Ok(())
        }
    }
}

pub const WRONG_STATUS: &str = "the status was";
const TOO_LONG: &str = "a captured value takes more than 1,024 bytes";

/// What to keep of the present path, and what to add to it.
fn resolve<'a>(
    location: &'a [u8],
    present: &'a [u8],
    host: &str,
) -> Result<(&'a [u8], &'a [u8]), Failure<'static>> {
    let up_to = |text: &'a [u8], ends: &[u8]| {
        &text[..text.iter().position(|it| ends.contains(it)).unwrap_or(text.len())]
    };
    let (location, present) = (up_to(location, b"#"), up_to(present, b"?"));
    let scheme = up_to(location, b":/?");
    let rest = match location[scheme.len()..].strip_prefix(b":") {
        Some(rest) if scheme.eq_ignore_ascii_case(b"http") => rest,
        Some(_) => return Err(Failure("a redirect leads away from plain HTTP", "")),
        None if location.is_empty() => return Err(Failure("a redirect has no Location", "")),
        None => location,
    };
    if let Some(rest) = rest.strip_prefix(b"//") {
        let (authority, path) = rest.split_at(up_to(rest, b"/?").len());
        fn plain(host: &[u8]) -> &[u8] {
            host.strip_suffix(b":80").unwrap_or(host)
        }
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
        Some(b'?') => (present, rest),
        _ => (&present[..memchr::memrchr(b'/', present).map_or(0, |at| at + 1)], rest),
    })
}

impl Observer for Reader<'_, '_> {
    fn on_status(&mut self, status: u16) {
        self.user.reading.is_moved = matches!(status, 301 | 302 | 303 | 307 | 308);
    }

    fn on_header(&mut self, name: &[u8], piece: &[u8], is_last: bool) {
        let reading = &mut self.user.reading;
        if reading.line.capacity() == 0 {
            return;
        }
        let room = LONGEST_LINE.saturating_sub(name.len() + b":".len() + reading.line.len());
        reading.is_cut |= piece.len() > room;
        reading.line.extend_from_slice(&piece[..piece.len().min(room)]);
        if is_last {
            self.read_header(name);
            self.user.reading.line.clear();
            self.user.reading.is_cut = false;
        }
    }

    fn on_bytes(&mut self, bytes: &[u8]) {
        if self.redirects() {
            return;
        }
        let User { reading, variables, .. } = &mut *self.user;
        let (captures, checks) = reading.searches.split_at_mut(self.step.captures.len());
        for (capture, search) in self.step.captures.iter().zip(captures) {
            if capture.header.is_none()
                && !search.is_done
                && capture.feed(search, bytes, &mut variables[capture.variable]).is_err()
            {
                reading.failure = Some(TOO_LONG);
            }
        }
        for ((needle, _), search) in self.step.checks.iter().zip(checks) {
            search.is_done =
                search.is_done || needle.find_end(&mut search.matched, bytes).is_some();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::scenario::{Needle, Scenario, Text};

    fn capture(header: Option<&str>, after: &str, before: &str) -> Capture {
        Capture {
            variable: 0,
            name: "value".into(),
            header: header.map(String::from),
            after: Needle::new(after).into_iter().collect(),
            before: Needle::new(before),
            is_optional: false,
        }
    }

    /// What a user captures from a reply that `show` shows them.
    fn captured(capture: Capture, show: impl Fn(&mut Reader)) -> Result<Vec<u8>, &'static str> {
        let step = Step { captures: vec![capture], ..Step::get(Text::literal("/")) };
        let scenario = Scenario::of_steps(vec![step.clone()]);
        let mut user = User::new(&scenario, 0, Needs::of(&scenario));
        let mut reader = Reader { user: &mut user, step: &step, keeps_cookies: false };
        show(&mut reader);
        reader.finish(200, "host", &mut Vec::new()).map_err(|failure| failure.0)?;
        Ok(user.variables.remove(0))
    }

    #[test]
    fn the_longest_value_is_captured_however_the_body_is_split() {
        for (len, size) in
            [LONGEST_VALUE, LONGEST_VALUE + 1].map(|len| [(len, 1), (len, 9999)]).concat()
        {
            let value = "-".repeat(len);
            let body = format!("<!{value}--> and more");
            let show = |reader: &mut Reader| {
                body.as_bytes().chunks(size).for_each(|it| reader.on_bytes(it))
            };
            let expected =
                if len == LONGEST_VALUE { Ok(value.into_bytes()) } else { Err(TOO_LONG) };
            assert_eq!(captured(capture(None, "<!", "-->"), show), expected);
        }
    }

    #[test]
    fn a_header_that_was_cut_gives_no_shortened_value() {
        let value = format!(" {}<{}\r", "x".repeat(LONGEST_LINE - 20), "v".repeat(40));
        let show = |reader: &mut Reader| reader.on_header(b"Link", value.as_bytes(), true);
        assert!(captured(capture(Some("link"), "<", ""), show).unwrap_err().contains("4,608"));
        assert_eq!(captured(capture(Some("link"), "x", "x"), show), Ok(Vec::new()));
    }

    #[test]
    fn a_redirect_stays_on_its_host() {
        let resolved = |location: &str| {
            let (base, rest) = resolve(location.as_bytes(), b"/a/b?c=/d", "Site:80").ok()?;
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
