//! The keys of `[workload]`.

use std::time::Duration;

use super::kinds::{COUNT, DAY_S, HOUR, MAX_EXACT, SHARE, WEIGHT, WORD};
use super::pacing::PATTERN;
use super::sizes::{SIZES, VALUE_SIZE};
use crate::profile::schema::grammar::{Key, Kind, Table, key};
use crate::workload::trace::Format;

const TTL: Kind = Kind::Duration(Duration::ZERO, Duration::from_secs(30 * DAY_S));
const KEYS_PER_REQUEST: Kind = Kind::Integer(1, u16::MAX as u64);
pub const OPERATION: Kind = Kind::Choice(&[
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
    "command",
    "custom",
    "put",
    "checkpoint",
    "echo",
    "insert",
    "read-modify-write",
    "get-existing",
    "getrange",
    "setrange",
    "multi",
    "exec",
    "discard",
    "gets",
    "cas",
    "append",
    "prepend",
]);
pub const TAKE_TTL: &[&str] =
    &["set", "setex", "add", "replace", "cas", "touch", "insert", "read-modify-write"];

/// An operation's parameters. They go beside a fixed operation, or in one command of a mix.
const COUNT_KEY: Key = key("count", KEYS_PER_REQUEST, "Keys per mget or scan; 10 if absent.");
const TTL_KEY: Key = key("ttl", TTL, "The expiry of what the operation stores or touches.");
const REPLICAS_KEY: Key = key("num_replicas", WORD, "The replicas that a wait needs; 1 if absent.");
const WAIT_KEY: Key = key("timeout_ms", WORD, "When a wait gives up; 1000 if absent, never if 0.");
const TEMPLATE_KEY: Key =
    key("template", Kind::Name, "A custom command, with __key__, __data__ and __value_size__.");
const SEND_KEY: Key = key(
    "send",
    Kind::OneOrMore(&Kind::Name),
    "For command: a Redis command, or several that are timed as one.",
);
const LABEL_KEY: Key =
    key("label", Kind::Name, "Its row in the results; by default the operation.");
const DELAY_KEY: Key = key(
    "delay",
    Kind::Duration(Duration::ZERO, HOUR),
    "How long the server delays an echo, such as 250us.",
);
const COLUMNS_KEY: Key =
    key("columns", KEYS_PER_REQUEST, "How many columns a put fills; 1 if absent.");
const FIELDS_KEY: Key = key(
    "fields",
    Kind::List(&Kind::Integer(0, 63)),
    "The columns that a Masstree scan reads; all if absent.",
);
const CURSOR_KEY: Key =
    key("cursor", Kind::Integer(0, u64::MAX), "Where a Redis scan starts; 0 if absent.");
const MATCH_KEY: Key =
    key("pattern", Kind::Name, "The keys that a Redis scan lists, such as key:1*.");
const FIXED: &[&str] = &["fixed"];

pub const WORKLOAD: Table = Table::of(&[
    key("keys", Kind::Table(&KEYS), "Which keys requests name.").or("{}"),
    key("operations", Kind::Table(&OPERATIONS), "What requests do.").or("{}"),
    key("trace", Kind::Table(&TRACE), "Replay a file, instead of drawing keys and operations."),
    key("http", Kind::Table(&HTTP), "The request of every group that speaks HTTP."),
    key("value_size", Kind::Table(&VALUE_SIZE), "The size of stored values; 64 bytes if absent."),
    key("ttl", TTL, "The expiry for the preload and for commands that give none; 0 never expires."),
    key("pattern", Kind::Table(&PATTERN), "The whole run's offered rate."),
    key("preload", Kind::Flag, "Store every key once before the run.").or("false"),
    key("verify", SHARE, "The share of hits whose value is checked.").or("0"),
    key("verify_expiry", Kind::Flag, "Check that items live as long as their ttl, and no longer.")
        .or("false"),
    key("cache_aside", Kind::Flag, "Follow each get that misses with a set.").or("false"),
    key("miss_ratio", SHARE, "The share of reads that name a key that is never stored.").or("0"),
    key(
        "overwrite_ratio",
        SHARE,
        "The share of sets that overwrite an existing key; the rest use new keys.",
    )
    .or("1"),
    key("compressible", Kind::Flag, "Fill values with one character, and not random bytes.")
        .or("false"),
]);

const TRACE: Table = Table::of(&[
    key(
        "file",
        Kind::Name,
        "Plain, gzip or zstd; relative to the profile, or - for standard input.",
    ),
    key("format", Kind::Choice(&Format::NAMES), "By default it is recognised."),
    key("speed", Kind::Name, "A multiple of the trace's own pace, or max; 1 if absent."),
    key("loop", Kind::Flag, "Start again at its end.").or("false"),
    key("skip_damaged", Kind::Flag, "Count a damaged line and go on.").or("false"),
    key(
        "allow",
        Kind::OneOrMore(&Kind::Name),
        "Commands and methods to send that are skipped by default.",
    ),
    key("max_size", Kind::Bytes(1, 1 << 26), "Larger values, commands and paths are skipped."),
])
.shorthand("file");

const COUNTED: &[&str] = &[
    "sequential",
    "round-robin",
    "random",
    "uniform",
    "zipfian",
    "ycsb-zipfian",
    "latest",
    "gaussian",
    "pareto",
    "hotspot",
];
const DRAWN: &[&str] =
    &["random", "uniform", "zipfian", "latest", "gaussian", "pareto", "hotspot", "dataset"];
/// The strategies in which a key's index does not fix its age or size, so that popularity can move.
const MOVABLE: &[&str] = &[
    "sequential",
    "round-robin",
    "random",
    "uniform",
    "zipfian",
    "ycsb-zipfian",
    "gaussian",
    "pareto",
    "hotspot",
];

const KEYS: Table = Table::tagged(&[
    key(
        "strategy",
        Kind::Choice(&[
            "sequential",
            "round-robin",
            "random",
            "uniform",
            "zipfian",
            "ycsb-zipfian",
            "latest",
            "gaussian",
            "pareto",
            "hotspot",
            "dataset",
        ]),
        "How keys are chosen.",
    )
    .or("uniform"),
    key("n", COUNT, "The number of keys; 100,000 if absent, or 10^12 for sequential.")
        .only(COUNTED),
    key("max", COUNT, "One more than the last index; instead of n.").only(COUNTED),
    key("start", Kind::Integer(0, MAX_EXACT), "The first index.").or("0"),
    key("theta", Kind::Number(0.0, 100.0), "Zipf's exponent; 0 is uniform.")
        .also(&["exponent"])
        .only(&["zipfian", "latest"])
        .or("0.99"),
    key("mean_pct", SHARE, "The centre, as a share of the keys.").only(&["gaussian"]).or("0.5"),
    key("std_dev_pct", Kind::Number(1e-9, 1.0), "The standard deviation, as a share of the keys.")
        .only(&["gaussian"])
        .or("0.1"),
    key("shape", Kind::Number(1e-6, 100.0), "Pareto's shape; a larger one is more skewed.")
        .only(&["pareto"])
        .required(),
    key("hot_keys", Kind::Number(1e-15, 1.0), "The share of the keys that is hot.")
        .only(&["hotspot"])
        .or("0.2"),
    key("hot_share", SHARE, "The share of requests that the hot keys get.")
        .only(&["hotspot"])
        .or("0.8"),
    key("file", Kind::Name, "Sizes and popularity, a line for each key; relative to the profile.")
        .only(&["dataset"])
        .required(),
    key("scale", Kind::Integer(1, 1_000_000), "How many keys each line stands for.")
        .only(&["dataset"])
        .or("1"),
    key(
        "walk",
        Kind::Number(1e-9, 1.0),
        "Makes each key likely to be near the previous one. Smaller values cluster more; try 0.05.",
    )
    .only(DRAWN),
    key("lag", Kind::Integer(0, MAX_EXACT), "How many of the newest inserted keys are skipped.")
        .only(&["latest"]),
    key("scatter", Kind::Flag, "Spread the popular keys over all indices.").only(MOVABLE),
    key(
        "drift",
        Kind::Number(0.0, 1e6),
        "How many keys the popular range shifts with each request.",
    )
    .only(MOVABLE),
    key("prefix", Kind::Text, "The text before each key's index.").or("key:"),
    key("per_tag", COUNT, "So many neighbouring keys share a hash tag, as in key:{3}31."),
    key(
        "size",
        Kind::Table(&SIZES),
        "Pad the index with zeros until keys have this length, or these lengths.",
    ),
    key(
        "value_size",
        Kind::Table(&SIZES),
        "The size of stored values, unless workload.value_size is set.",
    ),
]);

const OPERATIONS: Table = Table::tagged(&[
    key("strategy", Kind::Choice(&["fixed", "weighted"]), "One operation, or a mix.").or("fixed"),
    key("operation", OPERATION, "The one operation; get if absent, or echo.").only(FIXED),
    COUNT_KEY.only(FIXED),
    TTL_KEY.only(FIXED),
    REPLICAS_KEY.only(FIXED),
    WAIT_KEY.only(FIXED),
    TEMPLATE_KEY.only(FIXED),
    SEND_KEY.only(FIXED),
    LABEL_KEY.only(FIXED),
    DELAY_KEY.only(FIXED),
    COLUMNS_KEY.only(FIXED),
    FIELDS_KEY.only(FIXED),
    CURSOR_KEY.only(FIXED),
    MATCH_KEY.only(FIXED),
    key("commands", Kind::List(&Kind::Table(&COMMAND)), "The mix.").only(&["weighted"]).required(),
]);

const COMMAND: Table = Table::tagged(&[
    key("name", OPERATION, "The operation.").required(),
    key("weight", WEIGHT, "Its share, relative to the other weights.").or("1"),
    key("keys", Kind::Table(&KEYS), "Instead of workload.keys."),
    COUNT_KEY,
    TTL_KEY,
    REPLICAS_KEY,
    WAIT_KEY,
    TEMPLATE_KEY,
    SEND_KEY,
    LABEL_KEY,
    DELAY_KEY,
    COLUMNS_KEY,
    FIELDS_KEY,
    CURSOR_KEY,
    MATCH_KEY,
]);

const HTTP: Table = Table::of(&[
    key("method", Kind::Name, "Any method but CONNECT.").or("GET"),
    key("path", Kind::Text, "The path and query, with __key__ and __value_size__.").or("/"),
    key(
        "paths",
        Kind::List(&Kind::Table(&PATH)),
        "Instead of path: several, each with its own row.",
    ),
    key("headers", Kind::Map(&Kind::Text), "Headers by name. Host is the address unless given."),
    key(
        "body",
        Kind::Text,
        "With __key__, __data__ and __value_size__; __data__ if absent for POST, PUT and PATCH.",
    ),
    key(
        "body_file",
        Kind::Name,
        "Instead of body: a file to send as it is; relative to the profile.",
    ),
]);

const PATH: Table = Table::of(&[
    key("path", Kind::Text, "The path and query.").required(),
    key("weight", Kind::Number(1e-12, 1e15), "Its share, relative to the other weights.").or("1"),
])
.shorthand("path");
