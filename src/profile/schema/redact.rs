//! Keeps passwords out of messages, even if the user has put one in the wrong place.

use super::tables::PROFILE;
use crate::profile::syntax::names::same_name;

pub fn is_secret_header(name: &str) -> bool {
    ["authorization", "proxy-authorization", "cookie"].iter().any(|secret| same_name(secret, name))
}

/// Also takes in the names that services make up, such as `X-Api-Key`.
pub fn may_be_secret_header(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["auth", "cookie", "key", "token", "secret"].iter().any(|word| name.contains(word))
}

/// Whether the text mentions a password, has an `@` as in `user:password@host`, or may be a PEM key.
pub fn may_hold_password(text: &str) -> bool {
    text.to_ascii_lowercase().contains("pass") || text.contains('@') || text.contains("-----")
}

/// The key of a `--set`. If the `=` was forgotten, this stops before anything that could be the
/// value.
pub fn key_of(assignment: &str) -> &str {
    let in_key = |c: char| c.is_alphanumeric() || "._-+".contains(c);
    let key = assignment.trim_start().split(|c| !in_key(c)).next().unwrap_or_default();
    let word = key.to_ascii_lowercase().find("password").filter(|_| !key.contains("headers."));
    word.map_or(key, |at| &key[..at + "password".len()])
}

/// A `--set` as messages show it: with its value only if the key is known and holds no password.
pub fn shown(assignment: &str) -> String {
    let key = key_of(assignment);
    let is_index = |segment: &str| segment == "+" || segment.parse::<usize>().is_ok();
    let segments: Vec<_> = key.split('.').map(|it| if is_index(it) { "0" } else { it }).collect();
    let path = segments.join(".");
    let path = path.strip_suffix(".0").unwrap_or(&path);
    let known = PROFILE.paths().iter().any(|known| same_name(known, path));
    let is_target =
        same_name(key, "target") || key.ends_with(".target") && assignment.contains('{');
    if key == assignment || known && !is_target && !may_hold_password(assignment) {
        assignment.to_owned()
    } else {
        format!("{key}=…")
    }
}
