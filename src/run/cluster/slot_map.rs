//! The reply to `CLUSTER SLOTS`.

use std::collections::HashSet;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};

use crate::engine::{Node, SLOTS};

/// The most that Redis's specification suggests.
pub const MAX_NODES: usize = 1000;
const MAX_DEPTH: usize = 6;
/// Over a whole reply, which bounds the memory that it takes.
const MAX_VALUES: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
pub struct SlotRange {
    pub slots: Range<usize>,
    pub primary: Node,
    pub replicas: Vec<Node>,
}

enum Value<'a> {
    Text(&'a [u8]),
    List(Vec<Value<'a>>),
}

/// Reads one value of RESP2 or RESP3. A null is empty text.
fn value<'a>(input: &mut &'a [u8], depth: usize, budget: &mut usize) -> Option<Value<'a>> {
    *budget = budget.checked_sub(1).filter(|_| depth < MAX_DEPTH)?;
    let line = input.split_off(..memchr::memchr(b'\n', input)? + 1)?.trim_ascii_end();
    let count = || str::from_utf8(&line[1..]).ok()?.parse::<u32>().ok().map(|it| it as usize);
    let mut list =
        |count: usize| (0..count).map(|_| value(input, depth + 1, budget)).collect::<Option<_>>();
    Some(match line.split_first()? {
        (b'$' | b'*', b"-1") => Value::Text(b""),
        (b'*' | b'~', _) => Value::List(list(count()?)?),
        (b'%', _) => Value::List(list(2 * count()?)?),
        (b'$', _) => Value::Text(&input.split_off(..count()? + 2)?[..count()?]),
        (_, text) => Value::Text(text),
    })
}

fn number<T: std::str::FromStr>(value: &Value) -> Option<T> {
    let Value::Text(text) = value else { return None };
    str::from_utf8(text).ok()?.parse().ok()
}

/// Absent if the cluster does not know the node's address.
fn node(value: &Value, asked_host: &str) -> Result<Option<Node>> {
    let Value::List(fields) = value else { bail!("a node is no list") };
    let [Value::Text(host), port, ..] = &fields[..] else { bail!("a node has no address") };
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%?".contains(byte);
    ensure!(host.len() < 256 && host.iter().all(is_allowed), "a node's host is no name");
    let port: u16 = number(port).context("a node's port is no port")?;
    let host = if host.is_empty() { asked_host.into() } else { String::from_utf8_lossy(host) };
    Ok((host != "?" && port > 0).then(|| Node { host: host.into_owned(), port }))
}

/// The ranges, in order. They may leave gaps. A node without a host is on the one that was asked.
pub fn parse(mut reply: &[u8], asked_host: &str) -> Result<Vec<SlotRange>> {
    let Some(Value::List(entries)) = value(&mut reply, 0, &mut { MAX_VALUES }) else {
        bail!("it is no list, or is too long or too deep");
    };
    let mut ranges = Vec::new();
    for entry in &entries {
        let Value::List(fields) = entry else { bail!("a range is no list") };
        let [first, last, primary, replicas @ ..] = &fields[..] else {
            bail!("a range has no node")
        };
        let bounds: Option<(usize, usize)> = number(first).zip(number(last));
        let (first, last) = bounds
            .filter(|&(first, last)| first <= last && last < SLOTS)
            .context("a range is not within slots 0 to 16383")?;
        let replicas = replicas.iter().filter_map(|it| node(it, asked_host).transpose());
        let (slots, replicas) = (first..last + 1, replicas.collect::<Result<_>>()?);
        ranges.extend(node(primary, asked_host)?.map(|primary| SlotRange {
            slots,
            primary,
            replicas,
        }));
    }
    ranges.sort_by_key(|it| it.slots.start);
    ensure!(ranges.windows(2).all(|it| it[0].slots.end <= it[1].slots.start), "ranges overlap");
    ensure!(nodes(&ranges).len() <= MAX_NODES, "it has over {MAX_NODES} nodes");
    Ok(ranges)
}

pub fn nodes(ranges: &[SlotRange]) -> HashSet<&Node> {
    ranges.iter().flat_map(|it| it.replicas.iter().chain([&it.primary])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse_text(text: &str) -> Result<Vec<SlotRange>> {
        parse(text.replace(' ', "\r\n").as_bytes(), "seed")
    }

    #[test]
    fn hosts_may_be_names_or_empty_or_unknown() {
        let ranges = parse_text(
            "*3 *5 :9 :16383 *2 _ :1 *4 $3 ::1 :2 $2 id %1 $1 a $1 b *2 $1 ? :3 \
             *3 :0 :4 *2 $3 a.b :4 *3 :5 :5 *2 $1 ? :5 ",
        );
        let shown = |it: &SlotRange| {
            format!("{:?} {} {:?}", it.slots, it.primary, it.replicas.first().map(Node::to_string))
        };
        let shown = Vec::from_iter(ranges.unwrap().iter().map(shown));
        assert_eq!(shown, ["0..5 a.b:4 None", "9..16384 seed:1 Some(\"[::1]:2\")"]);
    }

    #[test]
    fn an_absurd_map_is_refused_with_its_fault() {
        let many = String::from_iter((1..=1001).map(|at| format!("*3 :{at} :{at} *2 $1 h :{at} ")));
        for (text, fault) in [
            ("*1 *3 :0 :16384 *2 $1 h :1 ", "not within"),
            ("*1 *3 :5 :4 *2 $1 h :1 ", "not within"),
            ("*2 *3 :0 :5 *2 $1 h :1 *3 :5 :9 *2 $1 h :2 ", "overlap"),
            ("*1 *3 :0 :5 *2 $1 h :70000 ", "no port"),
            ("*1 *3 :0 :5 *2 $1 \x1b :1 ", "no name"),
            ("*4000000000 :1 ", "too long"),
            (&"*1 ".repeat(100_000), "too deep"),
            (&format!("*1001 {many}"), "over 1000 nodes"),
        ] {
            assert!(parse_text(text).unwrap_err().to_string().contains(fault), "{fault}");
        }
    }
}
