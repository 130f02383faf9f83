//! An HTTP request, from a normalized tree.

use std::fs;

use xgen_codec::{Command, Framing, HttpMethod, HttpRequest, Operation, Protocol};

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
    request.raw_body = http.get("body_file").map(read_body).transpose()?;
    Ok(request)
}

fn read_body(file: &Node) -> Result<Vec<u8>> {
    let unreadable = |cause| file.error(format!("cannot read it: {cause}; check its name"));
    let metadata = fs::metadata(file.text()).map_err(unreadable)?;
    // A search reads it again for each trial, so it cannot be a pipe.
    if !metadata.is_file() || metadata.len() > MAX_BODY_MIB << 20 {
        return Err(file.error(format!("give an ordinary file of at most {MAX_BODY_MIB} MiB")));
    }
    fs::read(file.text()).map_err(unreadable)
}
