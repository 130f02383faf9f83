//! Checks that several kinds of table share.

use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;

pub fn check_distinct<'a>(nodes: impl Iterator<Item = &'a Node>, remedy: &str) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for node in nodes {
        if let Some(value) = seen.replace(node.to_json()) {
            return Err(node.error(format!("{value} appears twice; {remedy}")));
        }
    }
    Ok(())
}

/// Refuses two numbers of which the first is the larger.
pub fn check_order(low: &Node, high: &Node) -> Result<()> {
    let (a, b) = (low.to_json(), high.to_json());
    if a.as_f64() <= b.as_f64() {
        return Ok(());
    }
    Err(low.error(format!(
        "{a} is above {}, which is {b}; lower the one or raise the other",
        high.key
    )))
}
