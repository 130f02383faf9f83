//! Common and combined access logs: `address - user [time] "GET /path HTTP/1.1" status …`.

use std::time::UNIX_EPOCH;

use super::fields::{number, unquote};
use super::sink::{Damage, Sink};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

#[derive(Default)]
pub struct Parser {
    /// The latest time, as written and in microseconds. Most lines have the same.
    latest: (Vec<u8>, u64),
    request: Vec<u8>,
    path: Vec<u8>,
}

/// From `24/Dec/2026:11:07:35 +0100`.
fn microseconds(text: &[u8]) -> Option<u64> {
    let (local, zone) = str::from_utf8(text).ok()?.split_once(' ')?;
    let (date, time) = local.split_once(':')?;
    let [day, month, year] = Vec::from_iter(date.split('/'))[..] else { return None };
    let month = 1 + MONTHS.iter().position(|it| it.eq_ignore_ascii_case(month))?;
    let local = humantime::parse_rfc3339(&format!("{year}-{month:02}-{day:0>2}T{time}Z")).ok()?;
    let (sign, zone) = zone.split_at_checked(1).filter(|it| it.1.len() == 4)?;
    let zone = i64::from(number(zone.as_bytes())?);
    let ahead = (zone / 100 * 3600 + zone % 100 * 60) * if sign == "-" { -1 } else { 1 };
    Some(local.duration_since(UNIX_EPOCH).ok()?.as_secs().checked_add_signed(-ahead)? * 1_000_000)
}

/// A request to a proxy names a host, which is dropped.
fn path_in(target: &[u8]) -> Option<&[u8]> {
    if target.starts_with(b"/") {
        return Some(target);
    }
    let rest = target.strip_prefix(b"http://").or(target.strip_prefix(b"https://"))?;
    Some(memchr::memchr(b'/', rest).map_or(b"/", |at| &rest[at..]))
}

impl Parser {
    pub fn read(&mut self, line: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
        let end = memchr::memmem::find(line, b"] \"").ok_or("it has no time and request")?;
        let time = &line[memchr::memrchr(b'[', &line[..end]).ok_or("it has no time")? + 1..end];
        if time != self.latest.0 || time.is_empty() {
            let damage = "its time is not like 24/Dec/2026:11:07:35 +0000";
            self.latest = (time.into(), microseconds(time).ok_or(damage)?);
        }
        let mut rest = &line[end + 3..];
        self.request.clear();
        unquote(&mut rest, &mut self.request)?;
        let status = rest.trim_ascii_start().split(|&byte| byte == b' ').next();
        status.filter(|&it| it == b"-" || number(it).is_some()).ok_or("it has no status")?;

        let mut words = self.request.split(|&byte| byte == b' ');
        let method =
            words.next().filter(|it| it.len() < 32 && it.iter().all(u8::is_ascii_uppercase));
        let method = method.and_then(|it| str::from_utf8(it).ok()).filter(|it| !it.is_empty());
        let (path, version) = (words.next().and_then(path_in), words.next());
        match method.zip(path).filter(|_| version.is_none_or(|it| it.starts_with(b"HTTP/"))) {
            None | Some(("CONNECT", _)) => sink.skip("lines that are no request for a path"),
            Some((method, path))
                if ["GET", "HEAD"].contains(&method) || sink.allows(method.as_bytes()) =>
            {
                self.path.clear();
                for &byte in path {
                    match byte.is_ascii_graphic() && byte != b'#' {
                        true => self.path.push(byte),
                        false => self.path.extend(format!("%{byte:02X}").bytes()),
                    }
                }
                sink.http(self.latest.1, method, &self.path);
            }
            Some((method, _)) => sink.skip(method),
        }
        Ok(())
    }
}
