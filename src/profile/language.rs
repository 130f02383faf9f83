//! Every key of a profile: its type, range, default and meaning.
//!
//! Checking, suggestions and `xgen schema` all follow from this list. A default that depends on
//! other keys is in `settle`.

use std::time::Duration;

use super::grammar::{Kind, Table, key};
use crate::engine::MAX_DEPTH;

const DAY_S: u64 = 24 * 60 * 60;
const LONGEST_RUN: Duration = Duration::from_secs(7 * DAY_S);
const SHORTEST_WAIT: Duration = Duration::from_micros(1);
/// The largest integer that every JSON reader keeps exactly.
pub const MAX_EXACT: u64 = (1 << 53) - 1;
const MOST_THREADS: u64 = 1024;

const COUNT: Kind = Kind::Integer(1, MAX_EXACT);
const VALUE_BYTES: Kind = Kind::Bytes(0, 1 << 30);
const TTL: Kind = Kind::Duration(Duration::ZERO, Duration::from_secs(30 * DAY_S));
const KEYS_PER_REQUEST: Kind = Kind::Integer(1, u16::MAX as u64);
const OPERATION: Kind =
    Kind::Choice(&["get", "mget", "set", "add", "replace", "delete", "incr", "touch"]);
pub const TAKE_TTL: &[&str] = &["set", "add", "replace", "touch"];

pub const PROFILE: Table = Table::of(&[
    key("experiment", Kind::Table(&EXPERIMENT), "The run's name, length and seed.").or("{}"),
    key("target", Kind::Table(&TARGET), "The server.").or("{}"),
    key("workload", Kind::Table(&WORKLOAD), "What to send.").or("{}"),
    key("traffic_groups", Kind::List(&Kind::Table(&GROUP)), "Who sends, and when.").or("[{}]"),
    key("output", Kind::Table(&OUTPUT), "A file for the results."),
]);

const EXPERIMENT: Table = Table::of(&[
    key("name", Kind::Name, "Names the results; by default the profile's file name."),
    key("description", Kind::Text, "Free text, kept in the results."),
    key(
        "duration",
        Kind::Duration(SHORTEST_WAIT, LONGEST_RUN),
        "How long to measure; 10s when neither this nor requests is given.",
    ),
    key("requests", COUNT, "Stop after exactly this many requests, or at duration if sooner."),
    key("warmup", Kind::Duration(Duration::ZERO, LONGEST_RUN), "Unrecorded load before measuring.")
        .or("0s"),
    key("seed", Kind::Integer(0, u64::MAX), "Fixes the request streams; drawn if absent."),
]);

const TARGET: Table = Table::of(&[
    key("address", Kind::Text, "The server's host:port."),
    key("protocol", Kind::Protocol, "The wire protocol."),
    key("transport", Kind::Choice(&["tcp", "udp", "unix"]), "What carries requests.").or("tcp"),
    key("reconnect_every", COUNT, "Replace each stream after this many requests."),
    key(
        "timeout",
        Kind::Duration(SHORTEST_WAIT, Duration::from_secs(60 * 60)),
        "How long a request waits for its reply, from its send.",
    )
    .or("2s"),
]);

const WORKLOAD: Table = Table::of(&[
    key("keys", Kind::Table(&KEYS), "Which keys requests name.").or("{}"),
    key("operations", Kind::Table(&OPERATIONS), "What requests do.").or("{}"),
    key("value_size", Kind::Table(&VALUE_SIZE), "The size of stored values; 64 bytes if absent."),
    key("ttl", TTL, "The expiry for commands that give none; 0 never expires."),
    key("pattern", Kind::Table(&PATTERN), "The whole run's offered rate."),
    key("preload", Kind::Flag, "Store every key once before the run.").or("false"),
]);

const KEYS: Table = Table::tagged(&[
    key(
        "strategy",
        Kind::Choice(&["sequential", "round-robin", "random", "uniform", "zipfian"]),
        "How keys are chosen.",
    )
    .or("uniform"),
    key("n", COUNT, "The number of keys; 100,000 if absent, or 10^12 for sequential."),
    key("max", COUNT, "One more than the last index; instead of n."),
    key("start", Kind::Integer(0, MAX_EXACT), "The first index.").or("0"),
    key("theta", Kind::Number(0.0, 100.0), "Zipf's exponent; 0 is uniform.")
        .also(&["exponent"])
        .only(&["zipfian"])
        .or("0.99"),
    key("prefix", Kind::Text, "The text before each key's index.").or("key:"),
    key(
        "size",
        Kind::Bytes(1, u16::MAX as u64),
        "Pad the index with zeros until keys have this length.",
    ),
    key("value_size", VALUE_BYTES, "The size of stored values, unless workload.value_size is set."),
]);

const OPERATIONS: Table = Table::tagged(&[
    key("strategy", Kind::Choice(&["fixed", "weighted"]), "One operation, or a mix.").or("fixed"),
    key("operation", OPERATION, "The one operation.").only(&["fixed"]).or("get"),
    key("count", KEYS_PER_REQUEST, "Keys per mget; 10 if absent.").only(&["fixed"]),
    key("ttl", TTL, "The operation's expiry.").only(&["fixed"]),
    key("commands", Kind::List(&Kind::Table(&COMMAND)), "The mix.").only(&["weighted"]).required(),
]);

const COMMAND: Table = Table::tagged(&[
    key("name", OPERATION, "The operation.").required(),
    key("weight", Kind::Number(0.0, 1e15), "Its share, relative to the other weights.").or("1"),
    key("count", KEYS_PER_REQUEST, "Keys per mget; 10 if absent."),
    key("ttl", TTL, "The expiry of a set, add, replace or touch."),
]);

const VALUE_SIZE: Table = Table::tagged(&[
    key("strategy", Kind::Choice(&["fixed"]), "How sizes are chosen.").or("fixed"),
    key("size", VALUE_BYTES, "Every value's size.").only(&["fixed"]).required(),
])
.shorthand("size");

const PATTERN: Table = Table::tagged(&[
    key("type", Kind::Choice(&["constant"]), "How the rate changes with time.").or("constant"),
    key("rate", Kind::Rate, "Requests a second, over all groups.").only(&["constant"]).required(),
]);

const GROUP: Table = Table::of(&[
    key("name", Kind::Name, "Names the group's results; main, or group-N among several."),
    key("protocol", Kind::Protocol, "Instead of target.protocol."),
    key("target", Kind::Text, "Instead of target.address."),
    key(
        "threads",
        Kind::List(&Kind::Integer(0, MOST_THREADS - 1)),
        "Thread ids. Groups that name the same id share a worker.",
    )
    .or("[0]"),
    key("connections_per_thread", Kind::Integer(1, 60_000), "Connections on each thread.").or("16"),
    key(
        "max_pending_per_connection",
        Kind::Integer(1, MAX_DEPTH as u64),
        "Requests in flight on a connection.",
    )
    .or("1"),
    key("policy", Kind::Table(&POLICY), "When requests are due.").or("{}"),
    key("sampling_policy", Kind::Table(&SAMPLING), "Which latencies are recorded.").or("{}"),
]);

const PACED: &[&str] = &["fixed-rate", "poisson"];

const POLICY: Table = Table::tagged(&[
    key(
        "type",
        Kind::Choice(&["closed-loop", "fixed-rate", "poisson"]),
        "Whenever a connection has room, at even gaps, or at exponential gaps.",
    )
    .or("closed-loop"),
    key("rate", Kind::Rate, "Requests a second on each connection.").only(PACED),
    key("total_rate", Kind::Rate, "Requests a second for the whole group.").only(PACED),
]);

const SAMPLING: Table =
    Table::tagged(&[
        key("type", Kind::Choice(&["unlimited"]), "Every latency is recorded.").or("unlimited")
    ]);

const OUTPUT: Table = Table::of(&[
    key("format", Kind::Choice(&["json", "human", "text"]), "By default, the file's extension."),
    key("file", Kind::Text, "Where to write; missing folders are created."),
    key("real_time", Kind::Flag, "Accepted for Xylem's sake: progress is shown either way."),
]);
