//! The operations with which one protocol carries a trace's requests.

use xgen_codec::cluster::is_among;
use xgen_codec::{
    Command, Expiry, Framing, HttpMethod, HttpRequest, MAX_KEY_LEN, Operation, Protocol,
};

use super::formats::{Format, Verb};
use crate::workload::{Content, FollowUp, KeySpec, OperationSpec, Sizes, WorkloadSpec};

/// A get of a key up to this long fits the engine's short datagrams in every protocol.
const SHORT_KEY_LEN: usize = 32;
const THIRTY_DAYS: u32 = 30 * 24 * 60 * 60;
/// The hits of an MGET with more keys are not counted.
const MAX_MGET_KEYS: usize = 32;
/// Other Redis commands share one row.
const REDIS_ROWS: [&str; 9] =
    ["mget", "set", "del", "incr", "expire", "hget", "hset", "eval", "evalsha"];

/// What follows a request's key in its text, and so how it is encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Nothing that is sent. A read has its object's size in its tag.
    Read,
    KeyOnly,
    /// The TTL, in four bytes.
    Write,
    /// `value_len` bytes of commands.
    Redis,
    /// `value_len` bytes of method and path.
    Http,
}

/// Requests that differ only in a detail have operations of their own, which share a row.
#[derive(Clone, Copy, Debug, Default)]
pub struct Variants {
    pub plain: u32,
    /// A write with a TTL; a read that is followed up, or else one with a short key.
    pub special: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct Catalog {
    pub protocol: Protocol,
    pub operations: Vec<(OperationSpec, Encoding)>,
    /// By [`Verb`], unless the protocol lacks it.
    pub(super) verbs: [Option<Variants>; 11],
    /// The most bytes in a value, in commands or in a path.
    pub max_len: usize,
    /// 0 if the protocol has no TTL.
    pub max_ttl: u32,
    pub is_cache_aside: bool,
    pub has_databases: bool,
    /// Among how many servers a key's hash chooses.
    pub shards: u64,
}

impl Catalog {
    /// `request` gives HTTP's headers.
    pub fn new(
        format: Format,
        (protocol, framing): (Protocol, Framing),
        max_len: usize,
        is_cache_aside: bool,
        request: &HttpRequest,
    ) -> Self {
        let can = |operation: &Operation| Command::new(protocol, framing, operation).is_ok();
        let max_ttl =
            [u32::MAX, THIRTY_DAYS].into_iter().find(|&it| can(&Operation::Touch(Expiry(it))));
        let mut catalog = Self {
            protocol,
            operations: Vec::new(),
            verbs: [None; _],
            max_len,
            max_ttl: max_ttl.unwrap_or(0),
            is_cache_aside,
            has_databases: true,
            shards: 1,
        };
        match format {
            Format::Monitor => catalog.add_redis(),
            Format::AccessLog => catalog.add_http(request),
            Format::OracleGeneral => catalog.add_verbs(&[Verb::Get], can),
            Format::Meta => catalog.add_verbs(&[Verb::Get, Verb::Set, Verb::Delete], can),
            Format::Twitter => {
                use Verb::*;
                catalog.add_verbs(
                    &[Get, Gets, Set, Add, Replace, Cas, Append, Prepend, Delete, Incr, Decr],
                    can,
                )
            }
        }
        catalog
    }

    fn add(&mut self, name: &str, operation: Operation, encoding: Encoding) -> u32 {
        let spec = OperationSpec::plain(name, operation, Sizes::fixed(self.max_len));
        self.operations.push((spec, encoding));
        self.operations.len() as u32 - 1
    }

    fn add_verbs(&mut self, verbs: &[Verb], can: impl Fn(&Operation) -> bool) {
        for &verb in verbs {
            let [plain, expiring] = [0, self.max_ttl].map(|ttl| operation_of(verb, Expiry(ttl)));
            // Where there is no token to fetch, a gets is a get.
            let carried =
                if verb == Verb::Gets && !can(&plain) { Operation::Get } else { plain.clone() };
            if !can(&carried) {
                continue;
            }
            let (name, encoding) = (plain.name(), encoding_of(verb));
            let index = self.add(name, carried.clone(), encoding);
            let special = match encoding {
                Encoding::Read => Some(self.add_special_read(name, carried)),
                _ => (expiring != plain).then(|| self.add(name, expiring, encoding)),
            };
            self.verbs[verb as usize] = Some(Variants { plain: index, special });
        }
    }

    fn add_special_read(&mut self, name: &str, operation: Operation) -> u32 {
        let index = self.add(name, operation, Encoding::Read);
        if self.is_cache_aside {
            let operation = self.add("set", Operation::Set(Expiry(0)), Encoding::Write) as usize;
            self.operations[index as usize].0.follow_up =
                Some(FollowUp { operation, only_after_miss: true });
        } else {
            self.operations[index as usize].0.keys = Some(keys_of_len(SHORT_KEY_LEN));
        }
        index
    }

    /// [`Self::of_commands`] relies on this order.
    fn add_redis(&mut self) {
        let any = |name: &str| Operation::Custom(name.into());
        self.add("other", any("OTHER"), Encoding::Redis);
        self.add("transaction", any("EXEC"), Encoding::Redis);
        self.add("get", Operation::Get, Encoding::Redis);
        REDIS_ROWS.iter().for_each(|name| _ = self.add(name, any(name), Encoding::Redis));
        (1..=MAX_MGET_KEYS).for_each(|keys| {
            _ = self.add("mget", Operation::MultiGet(keys as u16), Encoding::Redis)
        });
    }

    pub(super) fn of_commands(name: &[u8], arguments: usize) -> u32 {
        (match arguments {
            _ if is_among(name, "MULTI") => 1,
            1 if is_among(name, "GET") => 2,
            1..=MAX_MGET_KEYS if is_among(name, "MGET") => 2 + REDIS_ROWS.len() + arguments,
            _ => REDIS_ROWS.iter().position(|it| is_among(name, it)).map_or(0, |at| 3 + at),
        }) as u32
    }

    /// [`Self::of_method`] relies on this order.
    fn add_http(&mut self, request: &HttpRequest) {
        for (name, method) in
            [("get", HttpMethod::Get), ("head", HttpMethod::Head), ("other", HttpMethod::Post)]
        {
            let mut request = request.clone();
            request.method = method;
            self.add(name, Operation::Http(request), Encoding::Http);
        }
    }

    pub(super) fn of_method(method: &str) -> u32 {
        ["GET", "HEAD"].iter().position(|it| *it == method).unwrap_or(2) as u32
    }

    /// The most bytes in a request's text.
    pub fn max_text_len(&self) -> usize {
        let is_raw = matches!(self.operations[0].1, Encoding::Redis | Encoding::Http);
        1 + MAX_KEY_LEN + if is_raw { self.max_len } else { size_of::<u32>() }
    }

    /// Nothing is drawn from it. It gives the rows, and the sizes of buffers.
    pub fn workload(&self) -> WorkloadSpec {
        WorkloadSpec {
            keys: keys_of_len(MAX_KEY_LEN),
            operations: self.operations.iter().map(|it| it.0.clone()).collect(),
            value_size: Sizes::fixed(self.max_len),
            expiry: Expiry(0),
            content: if self.protocol == Protocol::YcsbLine {
                Content::Alphanumeric
            } else {
                Content::Random
            },
            verify: 0.0,
            verify_expiry: false,
        }
    }
}

fn keys_of_len(len: usize) -> KeySpec {
    KeySpec { size: Some(Sizes::fixed(len)), ..KeySpec::new("", 1) }
}

pub(super) fn operation_of(verb: Verb, expiry: Expiry) -> Operation {
    match verb {
        Verb::Get => Operation::Get,
        Verb::Gets => Operation::Gets,
        Verb::Set => Operation::Set(expiry),
        Verb::Add => Operation::Add(expiry),
        Verb::Replace => Operation::Replace(expiry),
        Verb::Cas => Operation::Cas(expiry),
        Verb::Append => Operation::Append,
        Verb::Prepend => Operation::Prepend,
        Verb::Delete => Operation::Delete,
        Verb::Incr => Operation::Incr,
        Verb::Decr => Operation::Decr,
    }
}

#[inline]
pub(super) fn encoding_of(verb: Verb) -> Encoding {
    match verb {
        Verb::Get | Verb::Gets => Encoding::Read,
        Verb::Delete | Verb::Incr | Verb::Decr => Encoding::KeyOnly,
        _ => Encoding::Write,
    }
}

impl Variants {
    /// For a read, if the run is not cache-aside.
    #[inline]
    pub(super) fn by_key_len(self, len: usize) -> u32 {
        self.special.filter(|_| len <= SHORT_KEY_LEN).unwrap_or(self.plain)
    }
}
