//! Writing a user's requests.

use std::io::Write;

use xgen_codec::HttpMethod;

use super::failure::Failure;
use super::model::{MAX_LOCATION_LEN, Scenario, Step};
use super::user::User;

pub fn method(step: &Step, user: &User) -> HttpMethod {
    match step.method {
        method if method == HttpMethod::Head || !user.redirect.dropped_body => method,
        _ => HttpMethod::Get,
    }
}

/// Has room for the longest request, so that writing one never allocates.
pub struct RequestBuffer {
    pub request: Vec<u8>,
    body: Vec<u8>,
    cookies: Vec<u8>,
    pub host: String,
}

impl RequestBuffer {
    pub fn new(scenario: &Scenario, host: &str) -> Self {
        let room = || Vec::with_capacity(scenario.max_request_len(host));
        Self { request: room(), body: room(), cookies: room(), host: host.into() }
    }

    pub fn write(
        &mut self,
        step: &Step,
        user: &mut User,
        scenario: &Scenario,
        now: i64,
    ) -> Result<(), Failure<'static>> {
        let out = &mut self.request;
        out.clear();
        _ = write!(out, "{} ", method(step, user).name());
        let path_at = out.len();
        user.write_path(step, scenario, out)?;
        if out.get(path_at) != Some(&b'/') {
            return Err(Failure("a path that was filled in does not start with /", ""));
        }
        if step.follows_redirects {
            user.redirect.path.clear();
            user.redirect.path.extend(out[path_at..].iter().take(MAX_LOCATION_LEN));
        }
        self.cookies.clear();
        for cookie in user.jar.matching(&out[path_at..], now) {
            let separator: &[u8] = if self.cookies.is_empty() { b"" } else { b"; " };
            self.cookies.extend(separator.iter().chain(cookie));
        }
        out.extend_from_slice(b" HTTP/1.1\r\n");
        let body = step.body.as_ref().filter(|_| !user.redirect.dropped_body);
        let (mut has_host, mut cookies) = (false, &self.cookies[..]);
        for (name, value) in &step.headers {
            if user.redirect.dropped_body && name.eq_ignore_ascii_case("content-type") {
                continue;
            }
            has_host |= name.eq_ignore_ascii_case("host");
            _ = write!(out, "{name}: ");
            user.expand(value, scenario, out)?;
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
        body.map_or(Ok(()), |text| user.expand(text, scenario, &mut self.body))?;
        if body.is_some()
            || matches!(method(step, user), HttpMethod::Post | HttpMethod::Put | HttpMethod::Patch)
        {
            _ = write!(out, "Content-Length: {}\r\n", self.body.len());
        }
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&self.body);
        Ok(())
    }
}
