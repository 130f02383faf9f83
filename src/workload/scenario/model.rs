//! What virtual users do, as checked data.

use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use xgen_codec::HttpMethod;

use super::cookies::{JAR_BYTES, MAX_COOKIES_LEN};
use super::needle::Needle;
use super::video::Quality;

/// The most bytes in a variable.
pub const MAX_VARIABLE_LEN: usize = 1024;
/// The most bytes in a path that a redirect leads to.
pub(super) const MAX_LOCATION_LEN: usize = 2048;
/// Enough for a number, or for a range of two.
const MAX_NUMBERS_LEN: usize = 48;
/// The request line's fixed parts, `Host`, `Cookie`, `Content-Length` and the blank line.
const FRAMING_LEN: usize = 128;
/// Roughly what a user takes, without its buffers.
pub(super) const USER_BYTES: usize = 320;

/// A group's virtual users. Each has a connection of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct Users {
    pub scenario: Arc<Scenario>,
    /// How many are present at once over all of the group's threads.
    pub population: u64,
    /// The number of the group's first user, which is also its row in the users file.
    pub first_number: u64,
    /// How fast each may receive, in bytes a second.
    pub bandwidth: Option<f64>,
    pub local_address: Option<IpAddr>,
    /// The highest video quality that they watch.
    pub quality: Quality,
    pub has_tls: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The rows of the results. There is at least one.
    pub rows: Vec<String>,
    pub actions: Vec<Action>,
    pub script: Script,
    /// How many variables there are. The first ones are the users file's columns.
    pub variables: usize,
    /// The users file. Every row has as many columns, each at most [`MAX_VARIABLE_LEN`] long.
    pub accounts: Vec<Vec<String>>,
    pub secret: Option<Secret>,
    pub keeps_cookies: bool,
    /// The time over which a fixed population appears.
    pub ramp_up: Duration,
}

impl Scenario {
    pub fn max_request_len(&self, host: &str) -> usize {
        let steps = self.actions.iter().flat_map(|action| &action.steps);
        let cookies = if self.keeps_cookies { MAX_COOKIES_LEN } else { 0 };
        steps.map(Step::max_len).max().unwrap_or(0) + host.len() + cookies + FRAMING_LEN
    }

    /// An estimate of the memory that one user takes.
    pub fn bytes_per_user(&self) -> usize {
        let cookies = if self.keeps_cookies { JAR_BYTES + MAX_COOKIES_LEN } else { 0 };
        USER_BYTES + self.variables * MAX_VARIABLE_LEN + cookies
    }

    /// The most requests that one user can have unanswered at once; at least 1.
    pub fn max_burst(&self) -> usize {
        let bursts = self.actions.iter().flat_map(|it| it.steps.chunk_by(Step::is_pipelined_with));
        bursts.map(<[Step]>::len).max().unwrap_or(1)
    }

    /// One action with these steps, and one variable.
    #[cfg(test)]
    pub(super) fn of_steps(steps: Vec<Step>) -> Self {
        Self {
            secret: None,
            rows: vec!["action".into()],
            actions: vec![Action { steps, weight: 1.0, ..Action::default() }],
            script: Script::Mix { first: None, length: None },
            variables: 1,
            accounts: Vec::new(),
            keeps_cookies: false,
            ramp_up: Duration::ZERO,
        }
    }
}

/// A value that stays out of the profile, and so out of results.
#[derive(Clone, PartialEq)]
pub struct Secret(pub String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Secret")
    }
}

/// What decides a user's next action.
#[derive(Clone, Debug, PartialEq)]
pub enum Script {
    /// By weight, among the actions whose conditions hold. A session ends when none does.
    Mix {
        /// For the first action of a session, if it differs from the actions' own weights.
        first: Option<Transitions>,
        /// The most actions in a session.
        length: Option<u64>,
    },
    /// Each session is the next one of a log that is chosen by weight.
    Logs(Vec<Log>),
    /// The session's key is the video. The actions are [`super::video_actions`].
    Video { chunk: Duration, prefetch: u32 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Log {
    pub weight: f64,
    /// Each is a range of actions. Neither the list nor a range is empty.
    pub sessions: Vec<Range<usize>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Transitions {
    /// By action.
    pub weights: Vec<f64>,
    /// The weight of ending the session.
    pub exit: f64,
}

/// One operation, as results count them: it is `ok` if all of its requests are.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    pub row: usize,
    /// At least one of them has no conditions.
    pub steps: Vec<Step>,
    pub weight: f64,
    /// The weights for choosing the next action, instead of each action's own.
    pub next: Option<Transitions>,
    pub requires: Vec<Condition>,
    /// Assigned before its first request.
    pub before: Vec<(usize, Text)>,
    /// Assigned once it has succeeded. Then `record` is added to the run's lines.
    pub after: Vec<(usize, Text)>,
    pub record: Option<Text>,
    /// The pause after it.
    pub think: Think,
    /// How long it may take from its scheduled time.
    pub limit: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Think {
    Fixed(Duration),
    /// With this mean.
    Exponential(Duration),
    Uniform(Duration, Duration),
    /// The next action is due this long after this one was due, but not before this one ends.
    Paced(Duration),
}

impl Default for Think {
    fn default() -> Self {
        Self::Fixed(Duration::ZERO)
    }
}

/// Whether a variable holds any text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition {
    pub variable: usize,
    pub is_set: bool,
}

/// One request. Its literal parts are already escaped.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub method: HttpMethod,
    pub path: Text,
    /// Without `Content-Length`. `Host` is the group's address unless it is here.
    pub headers: Vec<(String, Text)>,
    /// Its `Content-Type` is among the headers.
    pub body: Option<Text>,
    /// The step is skipped unless these hold when it is reached.
    pub when: Vec<Condition>,
    /// Consecutive steps with this set are pipelined, and follow no redirect.
    pub in_burst: bool,
    pub follows_redirects: bool,
    /// The statuses that count as success; if there are none, all below 400.
    pub statuses: Vec<u16>,
    /// Each is a text, and whether the body must hold it or must not.
    pub checks: Vec<(Needle, bool)>,
    pub captures: Vec<Capture>,
}

impl Step {
    /// The value of its `Host` header, unless that varies.
    pub(super) fn host<'a>(&'a self, default: &'a str) -> &'a str {
        let own = self.headers.iter().find(|(name, _)| name.eq_ignore_ascii_case("host"));
        if let Some([Piece::Literal(own)]) = own.map(|(_, text)| &text.0[..]) {
            own
        } else {
            default
        }
    }

    pub fn get(path: Text) -> Self {
        Self {
            method: HttpMethod::Get,
            path,
            headers: Vec::new(),
            body: None,
            when: Vec::new(),
            in_burst: false,
            follows_redirects: false,
            statuses: Vec::new(),
            checks: Vec::new(),
            captures: Vec::new(),
        }
    }

    fn max_len(&self) -> usize {
        let headers = self.headers.iter().map(|(name, value)| name.len() + value.max_len() + 4);
        let path =
            self.path.max_len().max(if self.follows_redirects { MAX_LOCATION_LEN } else { 0 });
        path + headers.sum::<usize>() + self.body.as_ref().map_or(0, Text::max_len)
    }

    /// Whether `later` may be sent before this step is answered. A step with conditions must
    /// wait, because an earlier reply may change them.
    pub(super) fn is_pipelined_with(&self, later: &Self) -> bool {
        self.in_burst && later.in_burst && later.when.is_empty()
    }
}

/// Takes a variable's value from a reply.
#[derive(Clone, Debug, PartialEq)]
pub struct Capture {
    pub variable: usize,
    /// The variable's name, for messages.
    pub name: String,
    /// The header to look in, instead of the body.
    pub header: Option<String>,
    /// The value starts after these, found one after the other.
    pub after: Vec<Needle>,
    /// It ends before this, or else where the header or the body does.
    pub before: Option<Needle>,
    pub is_optional: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Text(pub Vec<Piece>);

impl Text {
    pub fn literal(text: &str) -> Self {
        Self(vec![Piece::Literal(text.into())])
    }

    /// The most bytes that it can expand to.
    pub(super) fn max_len(&self) -> usize {
        let of = |piece: &Piece| match piece {
            Piece::Literal(text) => text.len(),
            Piece::Value(Source::Variable(_) | Source::Other(_) | Source::Secret, escape) => {
                match escape {
                    Escape::Percent | Escape::Path => 3 * MAX_VARIABLE_LEN,
                    Escape::Json => 6 * MAX_VARIABLE_LEN,
                    Escape::None | Escape::Header | Escape::Word => MAX_VARIABLE_LEN,
                }
            }
            Piece::Value(..) => MAX_NUMBERS_LEN,
        };
        self.0.iter().map(of).sum()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    Literal(String),
    Value(Source, Escape),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Variable(usize),
    /// This column of another user's row, drawn once for each action.
    Other(usize),
    Secret,
    /// The user's number.
    User,
    /// Twelve letters and digits, different for every action of every run with another seed.
    Unique,
    /// The index of the session's key, padded with zeros to this many digits.
    Key(usize),
    /// The bytes of the viewer's next chunk, as `first-last`.
    ChunkRange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Escape {
    None,
    /// For a part of a path, a query or a form.
    Percent,
    /// For a whole path: only bytes that a path cannot have are encoded.
    Path,
    /// A control character fails the action.
    Header,
    /// For the inside of a JSON string.
    Json,
    /// White space fails the action.
    Word,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_ends_at_a_plain_step_and_before_a_conditional_one() {
        // `-` is a plain step, `b` one in a burst, and `c` one in a burst with a condition.
        for (steps, max_len) in [("", 1), ("--", 1), ("-bb-bbb", 3), ("bbcb", 2), ("bcbb", 3)] {
            let step = |kind| Step {
                in_burst: kind != '-',
                when: vec![Condition { variable: 0, is_set: false }; usize::from(kind == 'c')],
                ..Step::get(Text::literal("/"))
            };
            let scenario = Scenario::of_steps(steps.chars().map(step).collect());
            assert_eq!(scenario.max_burst(), max_len, "{steps}");
        }
    }
}
