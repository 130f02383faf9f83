//! An HTTP request, from a normalized tree.

use xgen_codec::{Command, Framing, HttpMethod, HttpRequest, Operation, Protocol};

use crate::profile::resolve::paths;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;

const MAX_BODY_MIB: u64 = 64;

pub fn request(http: &Node, path: &Node, host: &str) -> Result<HttpRequest> {
    // Checked after each part is added, so that an error points at that part's line.
    let check = |request: &HttpRequest, part: &Node| {
        let operation = Operation::Http(request.clone());
        Command::new(Protocol::Http, Framing::Stream, &operation).map_err(|cause| part.error(cause))
    };
    let mut request = HttpRequest::new(HttpMethod::Get, host, path.text());
    check(&request, path)?;
    let name = http["method"].text();
    match HttpMethod::ALL.iter().find(|method| method.name() == name) {
        Some(&method) => request.method = method,
        None => {
            // Only a method that is known to be safe may be sent twice.
            let is_safe = ["OPTIONS", "TRACE"].contains(&name);
            request.method = if is_safe { HttpMethod::Get } else { HttpMethod::Post };
            request.method_name = Some(name.to_owned());
        }
    }
    check(&request, &http["method"])?;
    for (name, value) in http.get("headers").map(Node::entries).unwrap_or_default() {
        request.headers.push((name.clone(), value.text().to_owned()));
        check(&request, value)?;
    }
    request.body = http.get("body").map(|body| body.text().to_owned());
    request.raw_body = http.get("body_file").map(|it| paths::read(it, MAX_BODY_MIB)).transpose()?;
    Ok(request)
}
