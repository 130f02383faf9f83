//! HTTP/1.1. Its replies carry no id.

mod reply;
mod request;

pub(crate) use reply::Place;
pub use request::{HttpMethod, HttpRequest};

use crate::command::{Codec, Shape};
use crate::reader::{Fault, HttpListener, State};
use crate::template::{Filling, Template};
use crate::writer::{Fields, Writer};
use crate::{Operation, Unsupported};

#[derive(Clone, Debug)]
pub(crate) struct Http {
    method: HttpMethod,
    /// The request line and the headers; with a body, up to the value of `Content-Length`.
    head: Template,
    body: Option<Template>,
}

impl Http {
    pub fn new(operation: Option<&Operation>) -> Result<Self, Unsupported> {
        let request = match operation {
            Some(Operation::Http(request)) => request,
            Some(other) => {
                let offered = "an HTTP request: GET, POST, PUT, DELETE, HEAD or PATCH";
                return Err(Unsupported::operation("http", other, offered));
            }
            None => {
                return Err(Unsupported(
                    "http has no request that is sure to change nothing; connect instead".into(),
                ));
            }
        };
        let method = request.method;
        // Servers answer 411 if one of these has no length.
        let needs_length = matches!(method, HttpMethod::Post | HttpMethod::Put | HttpMethod::Patch);
        let body = request.body.as_deref().or(needs_length.then_some("")).map(Template::new);
        let head = request.head()? + if body.is_some() { "Content-Length: " } else { "\r\n" };
        Ok(Self { method, head: Template::new(&head), body })
    }
}

impl Codec for Http {
    fn shape(&self) -> Shape {
        let any = |takes: fn(&Template) -> bool| takes(&self.head) || self.body.iter().any(takes);
        Shape::new(any(Template::takes_key).into(), 0, any(Template::takes_value))
    }

    fn write<'a>(
        &self,
        mut fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
        out: &mut Writer<'_>,
    ) {
        let key = fields.keys.next().unwrap_or_default();
        let filling = Filling { key, value: fields.value, value_len: fields.value_len };
        self.head.write_escaped(filling, out);
        if let Some(body) = &self.body {
            body.write(filling, out.decimal(body.len(filling) as u64).put(b"\r\n\r\n"));
        }
    }

    fn read_head(&self, _id: u32, state: &mut State, input: &mut &[u8]) -> Result<bool, Fault> {
        reply::read_head(self.method, state, input, None)
    }

    fn read_head_observed(
        &self,
        _id: u32,
        state: &mut State,
        input: &mut &[u8],
        listener: HttpListener<'_>,
    ) -> Result<bool, Fault> {
        reply::read_head(self.method, state, input, Some(listener))
    }
}
