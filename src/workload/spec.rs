//! What a workload is, as checked data.

use std::sync::Arc;
use std::time::Duration;

use xgen_codec::{Command, Expiry, Framing, Operation, Protocol};

use super::{Curve, Dataset, Gaps, Sizes};

/// How many keys inserts can add. After that they start again.
const INSERT_ROOM: u64 = 10_000_000_000;

#[derive(Clone, Debug, PartialEq)]
pub struct WorkloadSpec {
    pub keys: KeySpec,
    /// At least one has a positive weight. The weights need not sum to 1.
    pub operations: Vec<OperationSpec>,
    /// Of what a preload stores.
    pub value_size: Sizes,
    pub expiry: Expiry,
    pub content: Content,
    /// The share of hits whose value is checked.
    pub verify: f64,
    /// Whether reads are checked against the expiry of what this run stored.
    pub verify_expiry: bool,
}

/// What values consist of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Random,
    Alphanumeric,
    /// One character over and over. It is `0`, since a server increments only numbers.
    Zeros,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OperationSpec {
    /// The row under which results list it; several may share one.
    pub name: String,
    pub operation: Operation,
    /// 0 for one that only follows another.
    pub weight: f64,
    /// A dataset's own sizes take precedence.
    pub value_size: Sizes,
    /// Instead of the workload's.
    pub keys: Option<KeySpec>,
    /// The share of its requests that name a key outside the key space: for a read one that is
    /// never stored, and for anything else one that is new.
    pub outside: f64,
    pub follow_up: Option<FollowUp>,
}

impl OperationSpec {
    /// With weight 1, on the workload's own keys.
    pub fn plain(name: &str, operation: Operation, value_size: Sizes) -> Self {
        let name = name.into();
        Self { name, operation, weight: 1.0, value_size, keys: None, outside: 0.0, follow_up: None }
    }

    pub fn is_read(&self) -> bool {
        matches!(
            self.operation,
            Operation::Get
                | Operation::Gets
                | Operation::GetExisting
                | Operation::MultiGet(_)
                | Operation::Scan(_)
                | Operation::ScanColumns { .. }
        )
    }

    pub fn key_count(&self) -> usize {
        match self.operation {
            Operation::MultiGet(count) => count.into(),
            Operation::Commands(_) => {
                Command::new(Protocol::Redis, Framing::Stream, &self.operation)
                    .map_or(1, |command| command.key_count())
            }
            _ => 1,
        }
    }

    /// How many of them are sent as keys. The others only give numbers.
    pub fn named_key_count(&self) -> usize {
        let Operation::Commands(templates) = &self.operation else { return self.key_count() };
        let is_used =
            |number: &u8| templates.iter().any(|it| it.contains(&format!("__key{number}__")));
        1 + (2..=9).filter(is_used).count()
    }

    /// Whether each of its further keys is drawn, where a multi-get's follow from the first.
    pub fn draws_each_key(&self) -> bool {
        matches!(self.operation, Operation::Commands(_)) && self.key_count() > 1
    }
}

/// A request for the same key, due when a one-key read is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FollowUp {
    /// An index into the workload's operations.
    pub operation: usize,
    pub only_after_miss: bool,
}

impl WorkloadSpec {
    /// Whether it moves through its keys, or adds new ones, in a way that no seed changes.
    pub fn has_course(&self) -> bool {
        self.operations.iter().any(|operation| {
            let keys = self.keys_of(operation);
            let inserts = operation.outside > 0.0 && !operation.is_read();
            inserts || keys.drift > 0.0 || matches!(keys.popularity, Popularity::Sequential)
        })
    }

    pub fn keys_of<'a>(&'a self, operation: &'a OperationSpec) -> &'a KeySpec {
        operation.keys.as_ref().unwrap_or(&self.keys)
    }

    /// The key space is followed by as many keys that are never stored, and then by the inserted
    /// ones. Either part is left out if nothing needs it. Returns the sizes of both.
    pub(super) fn outside_of(&self, keys: &KeySpec) -> (u64, u64) {
        let any =
            |is_read| self.operations.iter().any(|it| it.outside > 0.0 && it.is_read() == is_read);
        (if any(true) { keys.count } else { 0 }, if any(false) { INSERT_ROOM } else { 0 })
    }

    /// A key that is as long as any of the operation's, and has the same kinds of bytes.
    pub fn longest_key(&self, operation: &OperationSpec) -> String {
        let keys = self.keys_of(operation);
        let (absent, inserted) = self.outside_of(keys);
        keys.longest_below(keys.count + absent + inserted)
    }

    pub fn max_value_len(&self, operation: &OperationSpec) -> usize {
        self.keys_of(operation).dataset().map_or(operation.value_size.max, Dataset::max_value_len)
    }

    /// The longest that a request or the preload sends.
    pub fn max_len_of_values(&self) -> usize {
        let preloaded = self.keys.dataset().map_or(self.value_size.max, Dataset::max_value_len);
        self.operations.iter().map(|it| self.max_value_len(it)).fold(preloaded, usize::max)
    }

    /// The follow-up of a read, on that read's keys.
    pub fn follow_up_of(&self, read: &OperationSpec) -> Option<OperationSpec> {
        let write = self.operations[read.follow_up?.operation].clone();
        Some(OperationSpec { keys: read.keys.clone(), follow_up: None, ..write })
    }

    /// Sets each of the keys in turn.
    pub fn for_preload(&self) -> Self {
        let set = OperationSpec::plain("set", Operation::Set(self.expiry), self.value_size.clone());
        let dataset = self.keys.dataset.clone();
        let keys = KeySpec {
            size: self.keys.size.clone(),
            dataset,
            start: self.keys.start,
            per_tag: self.keys.per_tag,
            ..KeySpec::new(&self.keys.prefix, self.keys.count)
        };
        Self { keys, operations: vec![set], verify: 0.0, ..self.clone() }
    }
}

/// The keys `prefix + index` for `start <= index < start + count`.
#[derive(Clone, Debug, PartialEq)]
pub struct KeySpec {
    pub popularity: Popularity,
    pub start: u64,
    pub count: u64,
    pub prefix: String,
    /// So many neighbouring keys share a hash tag after the prefix, as `key:{3}30` and `key:{3}39` do.
    pub per_tag: Option<u64>,
    /// The index is padded with zeros until the key has a length that its index alone decides.
    pub size: Option<Sizes>,
    /// Gives the lengths of values, and those of keys if it has them. It has `count` keys.
    pub dataset: Option<Arc<Dataset>>,
    /// Whether popular keys are spread over the key space by a bijection.
    pub is_scattered: bool,
    /// The scale of a Laplace step between one request's quantile and the next one's.
    pub walk: Option<f64>,
    /// By how many keys popularity moves on with each of the group's requests.
    pub drift: f64,
    /// How many of a worker's newest inserts `Latest` passes over.
    pub lag: u64,
}

impl KeySpec {
    /// In order, from 0.
    pub fn new(prefix: &str, count: u64) -> Self {
        Self {
            popularity: Popularity::Sequential,
            start: 0,
            count,
            prefix: prefix.into(),
            per_tag: None,
            size: None,
            dataset: None,
            is_scattered: false,
            walk: None,
            drift: 0.0,
            lag: 0,
        }
    }

    pub fn dataset(&self) -> Option<&Dataset> {
        self.dataset.as_deref()
    }

    /// Whether an index is the same key in both.
    pub fn spells_like(&self, other: &Self) -> bool {
        let listed = |keys: &Self| {
            keys.dataset.clone().filter(|it| it.longest_key() > 0).map(|it| (it, keys.start))
        };
        (&self.prefix, self.per_tag) == (&other.prefix, other.per_tag)
            && self.size == other.size
            && listed(self) == listed(other)
    }

    /// The last key of the key space, padded as far as any is.
    pub fn longest(&self) -> String {
        self.longest_below(self.count)
    }

    fn longest_below(&self, position: u64) -> String {
        let sized = self.size.as_ref().map_or(0, |sizes| sizes.max);
        let len = sized.max(self.dataset().map_or(0, Dataset::longest_key));
        let index = self.start + position - 1;
        let tag = self.per_tag.map(|count| format!("{{{}}}", index / count)).unwrap_or_default();
        let width = len.saturating_sub(self.prefix.len() + tag.len());
        format!("{}{tag}{index:0width$}", self.prefix)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Popularity {
    /// In order, wrapping at the end. A group's workers take turns.
    Sequential,
    Uniform,
    Zipf {
        exponent: f64,
    },
    /// Zipf over ten billion ranks, hashed onto the keys.
    YcsbZipf,
    /// Zipf by age: the worker's own newest insert first, and in the end the first key.
    Latest {
        exponent: f64,
    },
    /// Both as shares of the key space, at whose ends it is cut off. The mean is from 0 to 1.
    Gaussian {
        mean: f64,
        std_dev: f64,
    },
    /// Truncated, with a positive shape.
    Pareto {
        shape: f64,
    },
    /// The first `hot_keys` of the key space get `hot_share` of the requests.
    Hotspot {
        hot_keys: f64,
        hot_share: f64,
    },
    /// By the weights of the keys' dataset.
    Dataset,
}

/// When a group's requests are due.
#[derive(Clone, Debug, PartialEq)]
pub enum Pacing {
    /// Whenever a connection has room.
    Unpaced,
    /// At a trace's own times, this many times as fast.
    Recorded { speed: f64 },
    /// On an absolute schedule; `rate` is the whole group's. An adaptive one starts from a constant.
    Paced { rate: Curve, gaps: Gaps, adaptive: Option<Adaptive> },
}

impl Pacing {
    /// The second from which no request is ever due, if there is one.
    pub fn stops_at(&self) -> Option<f64> {
        match self {
            Self::Unpaced | Self::Recorded { .. } => None,
            Self::Paced { rate, .. } => rate.stops_at(),
        }
    }
}

/// The bounds are the whole group's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adaptive {
    pub min_rate: f64,
    pub max_rate: f64,
    pub target_latency: Duration,
}
