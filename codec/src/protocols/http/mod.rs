//! HTTP/1.1. Its replies carry no id.

mod reply;
mod request;

use crate::core::{
    Codec, Fault, Fields, Filling, Framing, HttpListener, HttpMethod, Operation, Properties,
    Reader, Shape, Template, Unsupported, Writer,
};
use reply::ReplyState;

#[derive(Clone, Debug)]
pub(crate) struct Http {
    method: HttpMethod,
    /// The request line and the headers; with a body, up to the value of `Content-Length`.
    head: Template,
    body: Option<Template>,
}

impl Codec for Http {
    const PROPERTIES: Properties = Properties { can_store: false, ..Properties::new("http") };
    type State = ReplyState;

    fn new(operation: Option<&Operation>, _: Framing) -> Result<Self, Unsupported> {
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
        let body = request.raw_body.as_deref().map(Template::literal).or(body);
        let head =
            request::head(request)? + if body.is_some() { "Content-Length: " } else { "\r\n" };
        Ok(Self { method, head: Template::new(&head), body })
    }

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

    fn read_head(
        &self,
        _id: u32,
        state: &mut ReplyState,
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        reply::read_head(self.method, state, reader, input, None)
    }

    fn read_head_observed(
        &self,
        _id: u32,
        state: &mut ReplyState,
        reader: &mut Reader,
        input: &mut &[u8],
        listener: HttpListener<'_>,
    ) -> Result<bool, Fault> {
        reply::read_head(self.method, state, reader, input, Some(listener))
    }

    fn skip_unsolicited(
        _: &mut ReplyState,
        _: &mut Reader,
        input: &mut &[u8],
    ) -> Result<(), Fault> {
        reply::skip_blank_lines(input);
        Ok(())
    }
}
