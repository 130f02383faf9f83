//! Which values in the replies to some commands say that a key was found.

use crate::core::Unsupported;

/// Whether a command's name is in a list of names with spaces between them.
pub fn is_among(name: &[u8], names: &str) -> bool {
    names.split(' ').any(|it| it.as_bytes().eq_ignore_ascii_case(name))
}

/// Commands that answer with a null, or with nothing in an aggregate, if they find nothing.
const LOOKUPS: &str = "GET GETEX GETDEL HGET HGETALL HKEYS HVALS HRANDFIELD LINDEX LRANGE LPOP RPOP \
    SMEMBERS SPOP SRANDMEMBER ZSCORE ZRANK ZREVRANK ZRANGE ZREVRANGE ZRANGEBYSCORE ZPOPMIN ZPOPMAX \
    XRANGE XREVRANGE DUMP JSON.GET";
/// Those that answer with 0 then.
const TESTS: &str = "EXISTS HEXISTS SISMEMBER";

/// What one value in the replies is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Other,
    Lookup,
    Test,
    /// An array of `len` values, which the next `span` steps describe.
    Array {
        len: usize,
        span: usize,
    },
}

/// The steps for the replies to these commands, each of which is a list of words.
pub(super) fn steps(commands: &[Vec<&str>]) -> Result<Vec<Step>, Unsupported> {
    let mut steps = Vec::new();
    let mut queued: Option<Vec<Vec<Step>>> = None;
    for words in commands {
        match (words[0].to_ascii_uppercase().as_str(), &mut queued) {
            ("MULTI", None) => queued = Some(Vec::new()),
            ("DISCARD", Some(_)) => queued = None,
            ("EXEC", Some(results)) => {
                steps.extend(array(results));
                queued = None;
                continue;
            }
            ("MULTI" | "EXEC" | "DISCARD", _) => return Err(unbalanced()),
            (name, Some(results)) => results.push(of_command(name, words.len())),
            (name, None) => {
                steps.extend(of_command(name, words.len()));
                continue;
            }
        }
        steps.push(Step::Other);
    }
    if queued.is_some() { Err(unbalanced()) } else { Ok(steps) }
}

/// Whether a command changes nothing. Of some others that is true too.
pub(super) fn only_reads(name: &[u8]) -> bool {
    const TAKING: &str = "GETEX GETDEL LPOP RPOP SPOP ZPOPMIN ZPOPMAX";
    const OTHERS: &str =
        "MGET HMGET ZMSCORE TTL PTTL TYPE STRLEN GETRANGE HLEN LLEN SCARD ZCARD PING";
    [LOOKUPS, TESTS, OTHERS].iter().any(|it| is_among(name, it)) && !is_among(name, TAKING)
}

fn unbalanced() -> Unsupported {
    Unsupported(
        "a transaction must be whole; write it as one sequence, such as \
         \"MULTI; INCR __key__; EXEC\""
            .into(),
    )
}

fn of_command(name: &str, words: usize) -> Vec<Step> {
    let is_in = |names: &str| is_among(name.as_bytes(), names);
    let each_after =
        |skipped: usize| array(&vec![vec![Step::Lookup]; words.saturating_sub(skipped)]);
    match name {
        "MGET" => each_after(1),
        "HMGET" | "ZMSCORE" => each_after(2),
        _ if is_in(LOOKUPS) => vec![Step::Lookup],
        _ if is_in(TESTS) => vec![Step::Test],
        _ => vec![Step::Other],
    }
}

fn array(values: &[Vec<Step>]) -> Vec<Step> {
    let inner = values.concat();
    [vec![Step::Array { len: values.len(), span: inner.len() }], inner].concat()
}
