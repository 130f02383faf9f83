//! What an HTTP request is made from.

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

    /// Whether sending it twice has the effect of sending it once.
    pub fn is_idempotent(self) -> bool {
        !matches!(self, Self::Post | Self::Patch)
    }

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
    /// A body that is sent as it is, in place of `body`.
    pub raw_body: Option<Vec<u8>>,
    /// A name that is sent in place of the method's. The request is still treated as `method`.
    pub method_name: Option<String>,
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
        Self {
            method,
            host: host.into(),
            path: path.into(),
            headers: Vec::new(),
            body: None,
            raw_body: None,
            method_name: None,
        }
    }
}
