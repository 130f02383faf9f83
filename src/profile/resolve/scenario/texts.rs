//! A scenario's variables, and the texts that they are filled into.

use xgen_codec::{Command, Framing, HttpMethod, HttpRequest, Operation, Protocol, Unsupported};

use crate::profile::syntax::error::Result;
use crate::profile::syntax::names::nearest;
use crate::profile::syntax::tree::Node;
use crate::workload::scenario::{Condition, Escape, Piece, Source, Text};

const BUILT_IN: [(&str, Source); 4] = [
    ("user", Source::User),
    ("unique", Source::Unique),
    ("key", Source::Key(0)),
    ("secret", Source::Secret),
];
const MAX_VARIABLES: usize = 64;

#[derive(Default)]
pub struct Variables {
    names: Vec<String>,
    /// How many of the first variables are columns of the users file.
    pub columns: usize,
    pub has_secret: bool,
}

impl Variables {
    pub fn count(&self) -> usize {
        self.names.len()
    }

    pub fn declare(&mut self, name: &str, node: &Node) -> Result<()> {
        let is_word =
            !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_');
        if !is_word || BUILT_IN.iter().any(|(taken, _)| *taken == name) {
            return Err(node.error(
                "a variable's name has letters, digits and _, and is not user, unique, key or secret",
            ));
        }
        if !self.names.iter().any(|known| known == name) {
            self.names.push(name.into());
        }
        if self.names.len() > MAX_VARIABLES {
            return Err(node.error(format!("a scenario has at most {MAX_VARIABLES} variables")));
        }
        Ok(())
    }

    pub fn index(&self, name: &str, node: &Node) -> Result<usize> {
        self.names.iter().position(|known| known == name).ok_or_else(|| {
            let hint = nearest(name, self.names.iter().map(String::as_str))
                .map(|it| format!("did you mean `{it}`? Otherwise "));
            node.error(format!(
                "unknown variable `{name}`; {}set it with columns, let, then or capture",
                hint.unwrap_or_default()
            ))
        })
    }

    pub fn conditions(&self, list: Option<&Node>) -> Result<Vec<Condition>> {
        let condition = |node: &Node| {
            let negated = node.text().strip_prefix('!');
            Ok(Condition {
                variable: self.index(negated.unwrap_or(node.text()).trim(), node)?,
                is_set: negated.is_none(),
            })
        };
        list.map(Node::items).unwrap_or_default().iter().map(condition).collect()
    }

    fn source(&self, name: &str, node: &Node) -> Result<Source> {
        if let Some(&(_, source)) = BUILT_IN.iter().find(|(known, _)| *known == name) {
            if source == Source::Secret && !self.has_secret {
                return Err(node
                    .error("${secret} needs a value; set XGEN_PASSWORD, to at most 1,024 bytes"));
            }
            return Ok(source);
        }
        let Some(column) = name.strip_prefix("other.") else {
            return self.index(name, node).map(Source::Variable);
        };
        let index = self.names[..self.columns].iter().position(|known| known == column);
        index
            .map(Source::Other)
            .ok_or_else(|| node.error(format!("`{column}` is not one of scenario.columns")))
    }

    /// Reads `${name}` as a value, and `$${` as `${`.
    pub fn text(&self, node: &Node, escape: Escape) -> Result<Text> {
        let (mut pieces, mut rest) = (Vec::new(), node.text());
        while let Some((before, after)) = rest.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                pieces.push(Piece::Literal(format!("{before}${{")));
                rest = after;
                continue;
            }
            let (name, after) = after
                .split_once('}')
                .ok_or_else(|| node.error("a ${ is not closed; write $${ for the text itself"))?;
            pieces.extend([
                Piece::Literal(before.into()),
                Piece::Value(self.source(name.trim(), node)?, escape),
            ]);
            rest = after;
        }
        pieces.push(Piece::Literal(rest.into()));
        pieces.retain(|piece| *piece != Piece::Literal(String::new()));
        Ok(Text(pieces))
    }
}

/// The text with each variable replaced by a slash, so that its literal parts can be checked.
pub fn outline(text: &Text) -> String {
    text.0.iter().map(|piece| if let Piece::Literal(text) = piece { text } else { "/" }).collect()
}

/// Refuses a path or header that is not valid in an HTTP request.
pub fn check_head(
    path: &str,
    headers: &[(String, String)],
) -> std::result::Result<(), Unsupported> {
    let mut request = HttpRequest::new(HttpMethod::Get, "host", path);
    request.headers = headers.to_vec();
    Command::new(Protocol::Http, Framing::Stream, &Operation::Http(request)).map(drop)
}

pub fn method(name: &str) -> Option<HttpMethod> {
    HttpMethod::ALL.iter().copied().find(|method| method.name().eq_ignore_ascii_case(name))
}
