//! What an HTTP request is made from, and the checks that keep it one request.

use crate::Unsupported;

/// An HTTP method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HttpMethod {
    /// `GET`.
    Get,
    /// `POST`.
    Post,
    /// `PUT`.
    Put,
    /// `DELETE`.
    Delete,
    /// `HEAD`.
    Head,
    /// `PATCH`.
    Patch,
}

impl HttpMethod {
    /// Every method.
    pub const ALL: &[HttpMethod] =
        &[Self::Get, Self::Post, Self::Put, Self::Delete, Self::Head, Self::Patch];

    /// The name used on the wire and in profiles.
    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Post => "POST",
            Self::Put => "PUT",
            Self::Delete => "DELETE",
            Self::Head => "HEAD",
            Self::Patch => "PATCH",
        }
    }
}

/// An HTTP request, which [`Command::new`](crate::Command::new) checks.
///
/// The path, the headers' values and the body may hold `__key__`, `__data__` and `__value_size__`.
/// Outside the body, what fills them is percent-encoded.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct HttpRequest {
    /// The method.
    pub method: HttpMethod,
    /// The value of `Host`, unless `headers` has one.
    pub host: String,
    /// The path and any query.
    pub path: String,
    /// Names and values. `Content-Length` is added, and may not be given.
    pub headers: Vec<(String, String)>,
    /// The body, if there is one.
    pub body: Option<String>,
}

/// Leaves out the headers' values and the body, which may hold credentials.
impl std::fmt::Debug for HttpRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HttpRequest")
            .field("method", &self.method)
            .field("host", &self.host)
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}

impl HttpRequest {
    /// A request with no further headers and no body.
    pub fn new(method: HttpMethod, host: impl Into<String>, path: impl Into<String>) -> Self {
        Self { method, host: host.into(), path: path.into(), headers: Vec::new(), body: None }
    }

    /// The request line and the header lines.
    pub(super) fn head(&self) -> Result<String, Unsupported> {
        check_path(&self.path)?;
        let mut head = format!("{} {} HTTP/1.1\r\n", self.method.name(), self.path);
        let given = self.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let host = match given.clone().filter(|(name, _)| name.eq_ignore_ascii_case("host")).count()
        {
            0 => Some(("Host", self.host.as_str())),
            1 => None,
            _ => return Err(Unsupported("there are several Host headers; keep one".into())),
        };
        for (name, value) in host.into_iter().chain(given) {
            check_header(name, value)?;
            head.extend([name, ": ", value, "\r\n"]);
        }
        Ok(head)
    }
}

fn check_path(path: &str) -> Result<(), Unsupported> {
    if !path.starts_with('/') {
        return Err(Unsupported(format!("the path {path:?} does not start with /; add one")));
    }
    match path.bytes().find(|&byte| !byte.is_ascii_graphic() || byte == b'#') {
        None => Ok(()),
        Some(byte) => Err(Unsupported(format!(
            "the path {path:?} has a line break, a space or another unsafe byte; \
             remove it, or write it as %{byte:02X}"
        ))),
    }
}

fn check_header(name: &str, value: &str) -> Result<(), Unsupported> {
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    let problem = if name.is_empty() || !name.bytes().all(is_token) {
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
