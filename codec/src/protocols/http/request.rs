//! A request's head, and the checks that keep it one request.

use crate::core::{HttpRequest, Unsupported};

/// The request line and the header lines.
pub(super) fn head(request: &HttpRequest) -> Result<String, Unsupported> {
    check_path(&request.path)?;
    let method = request.method_name.as_deref().unwrap_or(request.method.name());
    check_method(method)?;
    let mut head = format!("{method} {} HTTP/1.1\r\n", request.path);
    let given = request.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let host = match given.clone().filter(|(name, _)| name.eq_ignore_ascii_case("host")).count() {
        0 => Some(("Host", request.host.as_str())),
        1 => None,
        _ => return Err(Unsupported("there are several Host headers; keep one".into())),
    };
    for (name, value) in host.into_iter().chain(given) {
        check_header(name, value)?;
        head.extend([name, ": ", value, "\r\n"]);
    }
    Ok(head)
}

fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    !text.is_empty() && text.bytes().all(is_allowed)
}

fn check_method(name: &str) -> Result<(), Unsupported> {
    let problem = match name {
        "CONNECT" => "opens a tunnel, whose replies have no end; use another, such as GET",
        _ if !is_token(name) => "is not one word; give one such as GET or PURGE",
        _ => return Ok(()),
    };
    Err(Unsupported(format!("the method {name:?} {problem}")))
}

fn check_path(path: &str) -> Result<(), Unsupported> {
    if !path.starts_with('/') {
        return Err(Unsupported(format!("the path {path:?} does not start with /; add one")));
    }
    let Some(unsafe_character) = path.chars().find(|&it| !it.is_ascii_graphic() || it == '#')
    else {
        return Ok(());
    };
    let escaped: String =
        unsafe_character.to_string().bytes().map(|it| format!("%{it:02X}")).collect();
    Err(Unsupported(format!(
        "the path {path:?} has a line break, a space or another unsafe byte; \
         remove it, or write it as {escaped}"
    )))
}

fn check_header(name: &str, value: &str) -> Result<(), Unsupported> {
    let problem = if !is_token(name) {
        "has a line break or another unsafe byte in its name, or no name; use letters, digits and -"
    } else if value.bytes().any(|byte| byte.is_ascii_control() && byte != b'\t') {
        "has a line break or another control character in its value; remove it"
    } else if ["content-length", "transfer-encoding"].iter().any(|it| name.eq_ignore_ascii_case(it))
    {
        "would contradict the length that is sent with the body; remove it"
    } else {
        return Ok(());
    };
    // A whole header line given as a name has its value after the colon.
    let name = name.split(':').next().unwrap_or_default();
    Err(Unsupported(format!("the header {name:?} {problem}")))
}
