//! Reading any bytes as a trace.

use std::sync::Arc;

use xgen::fuzzing::trace::{Catalog, Format, Pace, Reader, TraceSpec};
use xgen_codec::{Framing, HttpMethod, HttpRequest, Protocol};

fn spec(format: Format) -> Arc<TraceSpec> {
    let protocol = match format {
        Format::Monitor => Protocol::Redis,
        Format::AccessLog => Protocol::Http,
        _ => Protocol::MemcachedText,
    };
    let request = HttpRequest::new(HttpMethod::Get, "host", "/");
    Arc::new(TraceSpec {
        path: "trace".into(),
        format,
        has_times: true,
        loops: false,
        skips_damaged: true,
        allowed: Vec::new(),
        catalog: Catalog::new(format, (protocol, Framing::Stream), 1000, false, &request),
    })
}

pub fn read_in_every_format(input: &[u8]) {
    if let Ok(format) = Format::recognise(input) {
        format.has_times(input);
    }
    for spec in Format::ALL.map(spec) {
        let Ok(mut reader) = Reader::of_bytes(input.into(), spec.clone(), Pace::Recorded(1.0))
        else {
            return;
        };
        let mut latest = 0;
        reader.remaining = 1000;
        while let Some(step) = reader.step() {
            for (index, request) in step.batch.requests[..step.hashes.len()].iter().enumerate() {
                assert!(std::mem::replace(&mut latest, request.due) <= request.due);
                let text = step.batch.text_of(index);
                assert!(text.len() <= spec.catalog.max_text_len());
                let (key, rest) = text[1..].split_at(text[0].into());
                // Nothing in a trace can end a request's line early.
                match spec.format {
                    Format::Monitor => assert!(rest.starts_with(b"*") && rest.ends_with(b"\r\n")),
                    Format::AccessLog => {
                        assert!(rest.iter().filter(|it| !it.is_ascii_graphic()).eq(b" "))
                    }
                    _ => assert!(Protocol::MemcachedText.check_key(key).is_ok()),
                }
            }
        }
    }
}
