//! Every key of a profile: its type, range, default and meaning.
//!
//! Checking, suggestions and `xgen schema` all follow from this list. A default that depends on
//! other keys is in `settle`.

use std::time::Duration;

use super::grammar::{Key, Kind, Table, key};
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
const OPERATION: Kind = Kind::Choice(&[
    "get",
    "mget",
    "set",
    "setex",
    "add",
    "replace",
    "delete",
    "del",
    "remove",
    "incr",
    "decr",
    "touch",
    "scan",
    "wait",
    "custom",
    "put",
    "checkpoint",
    "echo",
]);
pub const TAKE_TTL: &[&str] = &["set", "setex", "add", "replace", "touch"];
const WORD: Kind = Kind::Integer(0, i32::MAX as u64);
const HOUR: Duration = Duration::from_secs(60 * 60);

/// An operation's parameters, which go beside a fixed operation or in a command of a mix.
const COUNT_KEY: Key = key("count", KEYS_PER_REQUEST, "Keys per mget or scan; 10 if absent.");
const TTL_KEY: Key = key("ttl", TTL, "The expiry of a set, setex, add, replace or touch.");
const REPLICAS_KEY: Key = key("num_replicas", WORD, "The replicas that a wait needs; 1 if absent.");
const WAIT_KEY: Key = key("timeout_ms", WORD, "When a wait gives up; 1000 if absent, never if 0.");
const TEMPLATE_KEY: Key =
    key("template", Kind::Name, "A custom command, with __key__, __data__ and __value_size__.");
const DELAY_KEY: Key =
    key("delay", Kind::Duration(Duration::ZERO, HOUR), "How long the server holds an echo.");
const FIXED: &[&str] = &["fixed"];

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
    key("address", Kind::Text, "The server's host:port, or a Unix socket's path."),
    key("protocol", Kind::Protocol, "The wire protocol."),
    key("transport", Kind::Choice(&["tcp", "udp", "unix"]), "What carries requests.").or("tcp"),
    key("reconnect_every", COUNT, "Replace each stream after this many requests."),
    key(
        "timeout",
        Kind::Duration(SHORTEST_WAIT, HOUR),
        "How long a request waits for its reply, from its send.",
    )
    .or("2s"),
    key("resp", Kind::Integer(2, 3), "The version of Redis's protocol; 2 if absent."),
    key("username", Kind::Name, "The Redis user; it needs a password."),
    key("password", Kind::Text, "For Redis; XGEN_PASSWORD holds over it. Never written anywhere."),
    key("database", WORD, "The Redis database to select."),
]);

const WORKLOAD: Table = Table::of(&[
    key("keys", Kind::Table(&KEYS), "Which keys requests name.").or("{}"),
    key("operations", Kind::Table(&OPERATIONS), "What requests do.").or("{}"),
    key("http", Kind::Table(&HTTP), "The request of every group that speaks HTTP."),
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
    key("operation", OPERATION, "The one operation; get if absent, or echo.").only(FIXED),
    COUNT_KEY.only(FIXED),
    TTL_KEY.only(FIXED),
    REPLICAS_KEY.only(FIXED),
    WAIT_KEY.only(FIXED),
    TEMPLATE_KEY.only(FIXED),
    DELAY_KEY.only(FIXED),
    key("commands", Kind::List(&Kind::Table(&COMMAND)), "The mix.").only(&["weighted"]).required(),
]);

const COMMAND: Table = Table::tagged(&[
    key("name", OPERATION, "The operation.").required(),
    key("weight", Kind::Number(0.0, 1e15), "Its share, relative to the other weights.").or("1"),
    COUNT_KEY,
    TTL_KEY,
    REPLICAS_KEY,
    WAIT_KEY,
    TEMPLATE_KEY,
    DELAY_KEY,
]);

const HTTP: Table = Table::of(&[
    key("method", Kind::Choice(&["GET", "POST", "PUT", "DELETE", "HEAD", "PATCH"]), "The method.")
        .or("GET"),
    key("path", Kind::Text, "The path and query, with __key__ and __value_size__.").or("/"),
    key("headers", Kind::Texts, "Headers by name. Host is the address unless given."),
    key(
        "body",
        Kind::Text,
        "With __key__, __data__ and __value_size__; __data__ if absent for POST, PUT and PATCH.",
    ),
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
