//! Writing a user's requests. Nothing from a server or a file can break out of its place.

use std::io::Write;

use xgen_codec::HttpMethod;

use super::cookies::JAR_BYTES;
use super::user::{Failure, LONGEST_LOCATION, User};
use super::{Escape, LONGEST_VALUE, Piece, Scenario, Source, Step, Text};

const LONGEST_NUMBERS: usize = 48;
/// The request line's fixed parts, `Host`, `Cookie`, `Content-Length` and the blank line.
const FRAMING: usize = 128;

impl Text {
    pub(super) fn longest(&self) -> usize {
        let of = |piece: &Piece| match piece {
            Piece::Literal(text) => text.len(),
            Piece::Value(Source::Variable(_) | Source::Other(_) | Source::Secret, escape) => {
                match escape {
                    Escape::Percent | Escape::Path => 3 * LONGEST_VALUE,
                    Escape::Json => 6 * LONGEST_VALUE,
                    Escape::None | Escape::Header | Escape::Word => LONGEST_VALUE,
                }
            }
            Piece::Value(..) => LONGEST_NUMBERS,
        };
        self.0.iter().map(of).sum()
    }

    pub(super) fn write(
        &self,
        user: &User,
        scenario: &Scenario,
        out: &mut Vec<u8>,
    ) -> Result<(), Failure<'static>> {
        for piece in &self.0 {
            match *piece {
                Piece::Literal(ref text) => out.extend_from_slice(text.as_bytes()),
                Piece::Value(Source::Variable(index), how) => {
                    escape(&user.variables[index], how, out)?
                }
                Piece::Value(Source::Other(column), how) => {
                    escape(scenario.accounts[user.other_account][column].as_bytes(), how, out)?;
                }
                Piece::Value(Source::Secret, how) => {
                    scenario.secret.iter().try_for_each(|it| escape(it.0.as_bytes(), how, out))?;
                }
                Piece::Value(Source::User, _) => _ = write!(out, "{}", user.number),
                Piece::Value(Source::Key(width), _) => _ = write!(out, "{:0width$}", user.key),
                Piece::Value(Source::Unique, _) => {
                    let digit = |place: u32| (user.unique / 36u64.pow(place) % 36) as u32;
                    out.extend(
                        (0..12).filter_map(|it| char::from_digit(digit(it), 36)).map(|it| it as u8),
                    );
                }
                Piece::Value(Source::ChunkRange, _) => {
                    let (first, last) = user.chunk_range(scenario);
                    _ = write!(out, "{first}-{last}");
                }
            }
        }
        Ok(())
    }
}

pub fn percent_encoded(text: &str) -> String {
    let mut bytes = Vec::new();
    _ = escape(text.as_bytes(), Escape::Percent, &mut bytes);
    bytes.into_iter().map(char::from).collect()
}

pub(super) fn escape(value: &[u8], how: Escape, out: &mut Vec<u8>) -> Result<(), Failure<'static>> {
    for &byte in value {
        match how {
            Escape::Percent if !byte.is_ascii_alphanumeric() && !b"-._~".contains(&byte) => {
                _ = write!(out, "%{byte:02X}")
            }
            Escape::Path if !byte.is_ascii_graphic() || byte == b'#' => {
                _ = write!(out, "%{byte:02X}")
            }
            Escape::Json if byte < b' ' || b"\"\\".contains(&byte) => {
                _ = write!(out, "\\u{byte:04x}")
            }
            Escape::Header if byte.is_ascii_control() => {
                return Err(Failure(
                    "a value for a header has a line break or another control character",
                    "",
                ));
            }
            Escape::Word if byte <= b' ' => {
                return Err(Failure("a value to record has white space in it", ""));
            }
            _ => out.push(byte),
        }
    }
    Ok(())
}

impl Step {
    fn longest(&self) -> usize {
        let headers = self.headers.iter().map(|(name, value)| name.len() + value.longest() + 4);
        let path =
            self.path.longest().max(if self.follows_redirects { LONGEST_LOCATION } else { 0 });
        path + headers.sum::<usize>() + self.body.as_ref().map_or(0, Text::longest)
    }

    pub(super) fn method_for(&self, user: &User) -> HttpMethod {
        if user.redirect.dropped_body && self.method != HttpMethod::Head {
            HttpMethod::Get
        } else {
            self.method
        }
    }
}

impl Scenario {
    pub fn longest_request(&self, host: &str) -> usize {
        let steps = self.actions.iter().flat_map(|action| &action.steps);
        let cookies = if self.keeps_cookies { JAR_BYTES } else { 0 };
        steps.map(Step::longest).max().unwrap_or(0) + host.len() + cookies + FRAMING
    }
}

/// Room for the longest request, so that writing one never allocates.
pub struct RequestBuffer {
    pub request: Vec<u8>,
    body: Vec<u8>,
    pub host: String,
}

impl RequestBuffer {
    pub fn new(scenario: &Scenario, host: &str) -> Self {
        let room = || Vec::with_capacity(scenario.longest_request(host));
        Self { request: room(), body: room(), host: host.into() }
    }

    pub fn write(
        &mut self,
        step: &Step,
        user: &mut User,
        scenario: &Scenario,
    ) -> Result<(), Failure<'static>> {
        let out = &mut self.request;
        out.clear();
        _ = write!(out, "{} ", step.method_for(user).name());
        let path_at = out.len();
        if user.redirect.count > 0 {
            out.extend_from_slice(&user.redirect.path);
        } else {
            step.path.write(user, scenario, out)?;
        }
        if out.get(path_at) != Some(&b'/') {
            return Err(Failure("a path that was filled in does not start with /", ""));
        }
        if step.follows_redirects {
            user.redirect.path.clear();
            user.redirect.path.extend(out[path_at..].iter().take(LONGEST_LOCATION));
        }
        out.extend_from_slice(b" HTTP/1.1\r\n");
        let body = step.body.as_ref().filter(|_| !user.redirect.dropped_body);
        let (mut has_host, mut cookies) = (false, user.jar.header());
        for (name, value) in &step.headers {
            if user.redirect.dropped_body && name.eq_ignore_ascii_case("content-type") {
                continue;
            }
            has_host |= name.eq_ignore_ascii_case("host");
            _ = write!(out, "{name}: ");
            value.write(user, scenario, out)?;
            if name.eq_ignore_ascii_case("cookie") && !cookies.is_empty() {
                out.extend(b"; ".iter().chain(std::mem::take(&mut cookies)));
            }
            out.extend_from_slice(b"\r\n");
        }
        if !has_host {
            _ = write!(out, "Host: {}\r\n", self.host);
        }
        if !cookies.is_empty() {
            out.extend(b"Cookie: ".iter().chain(cookies).chain(b"\r\n"));
        }
        self.body.clear();
        body.map_or(Ok(()), |text| text.write(user, scenario, &mut self.body))?;
        if body.is_some()
            || matches!(
                step.method_for(user),
                HttpMethod::Post | HttpMethod::Put | HttpMethod::Patch
            )
        {
            _ = write!(out, "Content-Length: {}\r\n", self.body.len());
        }
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&self.body);
        Ok(())
    }
}
