//! What a user takes from a reply as it streams past: cookies, a redirect, captures and checks.

use xgen_codec::Observer;

use super::cookies::Visit;
use super::failure::{Failure, WRONG_STATUS};
use super::model::{MAX_LOCATION_LEN, Scenario, Step};
use super::user::{MAX_HEADER_LEN, User};

const TOO_LONG: &str = "a captured value takes more than 1,024 bytes";

pub struct ReplyReader<'u, 'a> {
    pub user: &'u mut User,
    pub step: &'a Step,
    /// Absent if cookies are not kept.
    pub cookies: Option<CookieContext<'u>>,
}

/// What it takes to work out the request that a cookie answers.
pub struct CookieContext<'a> {
    pub scenario: &'a Scenario,
    pub host: &'a str,
    pub has_tls: bool,
    pub now: i64,
    pub scratch: &'a mut Vec<u8>,
}

impl<'a> ReplyReader<'_, 'a> {
    fn redirects(&self) -> bool {
        self.step.follows_redirects && self.user.reply.is_redirect
    }

    /// Acts on the header that has been gathered.
    fn read_header(&mut self) {
        let Some(colon) = memchr::memchr(b':', &self.user.reply.header) else { return };
        if let Some(CookieContext { scenario, host, has_tls, now, scratch }) = &mut self.cookies
            && self.user.reply.header[..colon].trim_ascii().eq_ignore_ascii_case(b"set-cookie")
        {
            scratch.clear();
            // It was written once already.
            _ = self.user.write_path(self.step, scenario, scratch);
            let User { reply, jar, .. } = &mut *self.user;
            let visit =
                Visit { host: self.step.host(host), has_tls: *has_tls, path: scratch, now: *now };
            if reply.is_cut || !jar.set(&reply.header[colon + 1..], visit) {
                reply.failure = Some("its cookies take more than 4,096 bytes, or are over 180");
            }
        }
        let User { reply, redirect, variables, .. } = &mut *self.user;
        let (name, value) =
            (reply.header[..colon].trim_ascii(), reply.header[colon + 1..].trim_ascii());
        if self.step.follows_redirects && name.eq_ignore_ascii_case(b"location") {
            redirect.location.clear();
            redirect.location.extend(value.iter().take(MAX_LOCATION_LEN));
        }
        for (capture, search) in self.step.captures.iter().zip(&mut reply.searches) {
            if !search.is_done
                && capture
                    .header
                    .as_ref()
                    .is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(name))
            {
                let variable = &mut variables[capture.variable];
                if search.feed(capture, value, variable).is_err() {
                    reply.failure = Some(TOO_LONG);
                } else if reply.is_cut && !search.is_done {
                    reply.failure = Some("a header to capture from takes more than 4,608 bytes");
                    variable.clear();
                }
                search.end(capture, variable);
            }
        }
    }

    /// Checks a whole reply. True if the step is done, and false if it was redirected.
    pub fn finish(
        self,
        status: u16,
        host: (&str, bool),
        scratch: &mut Vec<u8>,
    ) -> Result<bool, Failure<'a>> {
        if let Some(failure) = self.user.reply.failure {
            return Err(Failure(failure, ""));
        }
        if self.redirects() {
            return self.user.redirect.follow(self.step, status, host, scratch).map(|()| false);
        }
        let Self { user: User { reply, variables, .. }, step, .. } = self;
        if !(step.statuses.contains(&status) || step.statuses.is_empty() && status < 400) {
            return Err(Failure(WRONG_STATUS, ""));
        }
        let (captures, checks) = reply.searches.split_at_mut(step.captures.len());
        for ((needle, is_wanted), search) in step.checks.iter().zip(checks) {
            if search.is_done != *is_wanted {
                return Err(Failure(
                    if *is_wanted { "the body lacks" } else { "the body holds" },
                    needle.text(),
                ));
            }
        }
        for (capture, search) in step.captures.iter().zip(captures) {
            search.end(capture, &mut variables[capture.variable]);
            if !search.is_done && !capture.is_optional {
                return Err(Failure("the reply has no value for", &capture.name));
            }
        }
        Ok(true)
    }
}

impl Observer for ReplyReader<'_, '_> {
    fn on_status(&mut self, status: u16) {
        self.user.reply.is_redirect = matches!(status, 301 | 302 | 303 | 307 | 308);
    }

    /// A header ends only where a line begins that is not folded.
    fn on_head(&mut self, piece: &[u8]) {
        if self.user.reply.header.capacity() == 0 {
            return;
        }
        let was_mid_line =
            std::mem::replace(&mut self.user.reply.is_mid_line, !piece.ends_with(b"\n"));
        if !was_mid_line && !matches!(piece, [b' ' | b'\t', ..]) {
            self.read_header();
            self.user.reply.header.clear();
            self.user.reply.is_cut = false;
        }
        let reply = &mut self.user.reply;
        let (text, room) =
            (piece.strip_suffix(b"\n").unwrap_or(piece), MAX_HEADER_LEN - reply.header.len());
        reply.is_cut |= text.len() > room;
        reply.header.extend_from_slice(&text[..text.len().min(room)]);
        if !reply.is_mid_line {
            reply.header.pop_if(|last| *last == b'\r');
        }
    }

    fn on_bytes(&mut self, bytes: &[u8]) {
        if self.redirects() {
            return;
        }
        let User { reply, variables, .. } = &mut *self.user;
        let (captures, checks) = reply.searches.split_at_mut(self.step.captures.len());
        for (capture, search) in self.step.captures.iter().zip(captures) {
            if capture.header.is_none()
                && !search.is_done
                && search.feed(capture, bytes, &mut variables[capture.variable]).is_err()
            {
                reply.failure = Some(TOO_LONG);
            }
        }
        for ((needle, _), search) in self.step.checks.iter().zip(checks) {
            search.find(needle, bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::scenario::user::BufferNeeds;
    use crate::workload::scenario::{Capture, MAX_VARIABLE_LEN, Needle, Text};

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

    /// What a user captures from the reply that `show` feeds to the reader.
    fn captured(
        capture: Capture,
        show: impl Fn(&mut ReplyReader),
    ) -> Result<Vec<u8>, &'static str> {
        let step = Step { captures: vec![capture], ..Step::get(Text::literal("/")) };
        let scenario = Scenario::of_steps(vec![step.clone()]);
        let mut user = User::new(&scenario, 0, BufferNeeds::of(&scenario));
        let mut reader = ReplyReader { user: &mut user, step: &step, cookies: None };
        show(&mut reader);
        reader.finish(200, ("host", false), &mut Vec::new()).map_err(|failure| failure.0)?;
        Ok(user.variables.remove(0))
    }

    #[test]
    fn the_longest_value_is_captured_however_the_body_is_split() {
        for (len, size) in
            [MAX_VARIABLE_LEN, MAX_VARIABLE_LEN + 1].map(|len| [(len, 1), (len, 9999)]).concat()
        {
            let value = "-".repeat(len);
            let body = format!("<!{value}--> and more");
            let show = |reader: &mut ReplyReader| {
                body.as_bytes().chunks(size).for_each(|it| reader.on_bytes(it))
            };
            let expected =
                if len == MAX_VARIABLE_LEN { Ok(value.into_bytes()) } else { Err(TOO_LONG) };
            assert_eq!(captured(capture(None, "<!", "-->"), show), expected);
        }
    }

    #[test]
    fn a_header_that_was_cut_gives_no_shortened_value() {
        let value = format!("Link: {}<{}\r\n", "x".repeat(MAX_HEADER_LEN - 20), "v".repeat(40));
        let show = |reader: &mut ReplyReader| {
            [&value, "\r\n"].iter().for_each(|it| reader.on_head(it.as_bytes()))
        };
        assert!(captured(capture(Some("link"), "<", ""), show).unwrap_err().contains("4,608"));
        assert_eq!(captured(capture(Some("link"), "x", "x"), show), Ok(Vec::new()));
    }

    #[test]
    fn a_folded_header_is_one_value_however_it_is_split() {
        let show = |reader: &mut ReplyReader| {
            b"Link: <a\r\n b>\r\nOther: >\r\n\r\n".chunks(1).for_each(|it| reader.on_head(it))
        };
        assert_eq!(captured(capture(Some("link"), "<", ">"), show), Ok(b"a b".to_vec()));
    }
}
