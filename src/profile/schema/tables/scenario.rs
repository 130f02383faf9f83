//! The keys of `[scenario]`.

use std::time::Duration;

use super::kinds::{COUNT, HOUR, LATENCY, PERCENTILE, WEIGHT};
use crate::profile::schema::grammar::{Kind, Table, key};
use crate::workload::scenario::MAX_VIDEOS;

const PAUSE: Kind = Kind::Duration(Duration::ZERO, HOUR);
const TEXTS: Kind = Kind::OneOrMore(&Kind::Text);
const NAMES: Kind = Kind::OneOrMore(&Kind::Name);
const BY_NAME: Kind = Kind::Map(&Kind::Text);
const TRANSITIONS: Kind = Kind::Map(&WEIGHT);

pub const SCENARIO: Table = Table::of(&[
    key(
        "users",
        Kind::Integer(1, 1_000_000),
        "The number of users; with a rate, the maximum at one time.",
    )
    .or("100"),
    key("ramp_up", PAUSE, "The time over which a fixed number of users start.").or("1s"),
    key("percentile", PERCENTILE, "The percentage of operations that must meet their limits.")
        .or("95"),
    key(
        "classes",
        Kind::List(&Kind::Table(&CLASS)),
        "Kinds of users, by bandwidth and source address.",
    ),
    key("operations", Kind::List(&Kind::Table(&OPERATION)), "What users can do."),
    key("first", TRANSITIONS, "The weights of operations at the start of a session."),
    key("session_length", COUNT, "The most operations in a session."),
    key("think", Kind::Table(&THINK), "The pause after each operation; none if absent."),
    key("cookies", Kind::Flag, "Whether users keep cookies; by default only with operations."),
    key("users_file", Kind::Text, "A row of values for each user."),
    key("columns", NAMES, "The variables that a row of the users file holds."),
    key("record_file", Kind::Text, "Where the lines that operations record are written."),
    key("logs", Kind::List(&Kind::Table(&LOG)), "Session logs to replay, instead of operations."),
    key("video", Kind::Table(&VIDEO), "Watch videos, instead of operations."),
]);

const THINK: Table = Table::of(&[
    key("time", PAUSE, "A fixed pause."),
    key("mean", PAUSE, "The mean of an exponential pause."),
    key("min", PAUSE, "The minimum of a uniformly distributed pause."),
    key("max", PAUSE, "The maximum of a uniformly distributed pause."),
])
.shorthand("time");

const CLASS: Table = Table::of(&[
    key("name", Kind::Name, "The group name under which its results appear.").required(),
    key("weight", WEIGHT, "Its share of the users.").or("1"),
    key("bandwidth_mbps", Kind::Number(0.001, 1e6), "How fast each user receives, in Mbit/s."),
    key("local_address", Kind::Name, "The IP address of this machine that they connect from."),
    key(
        "quality",
        Kind::Choice(&["240p", "360p", "480p", "720p"]),
        "The highest video quality that they watch.",
    )
    .or("720p"),
]);

const OPERATION: Table = Table::of(&[
    key("name", Kind::Name, "Its row in the results.").required(),
    key("weight", WEIGHT, "Its share among the operations that a user may do.").or("1"),
    key("next", TRANSITIONS, "The weights of the operations after it, and of exit."),
    key("requires", NAMES, "Variables that must be set; !name must be unset."),
    key("let", BY_NAME, "Variables to set before it."),
    key("requests", Kind::List(&Kind::Table(&REQUEST)), "What it sends, in order.").required(),
    key("then", BY_NAME, "Variables to set once it has succeeded."),
    key("record", Kind::Name, "A line for record_file, once it has succeeded."),
    key("limit", LATENCY, "How long it may take."),
    key("think", Kind::Table(&THINK), "Instead of scenario.think."),
]);

const REQUEST: Table = Table::of(&[
    key(
        "method",
        Kind::Choice(&["GET", "POST", "PUT", "DELETE", "HEAD", "PATCH"]),
        "GET, or POST with a form or a body.",
    ),
    key("path", Kind::Text, "The path and any query.").required(),
    key("headers", BY_NAME, "Headers by name."),
    key("form", BY_NAME, "Fields to send form-encoded."),
    key("body", Kind::Text, "Instead of a form."),
    key("when", NAMES, "Conditions as in requires; the request is skipped unless all are met."),
    key("burst", Kind::Flag, "Send it together with adjacent requests that also set burst.")
        .or("false"),
    key("redirects", Kind::Flag, "Whether to follow redirects; by default yes, outside a burst."),
    key(
        "status",
        Kind::OneOrMore(&Kind::Integer(200, 999)),
        "The accepted statuses; all below 400 if absent.",
    ),
    key("contains", TEXTS, "Texts that the body must contain."),
    key("lacks", TEXTS, "Texts that the body must not contain."),
    key("capture", Kind::Map(&Kind::Table(&CAPTURE)), "Variables to take from the reply."),
])
.shorthand("path");

const CAPTURE: Table = Table::of(&[
    key("header", Kind::Name, "The header to look in, instead of the body."),
    key("after", TEXTS, "The value starts after these texts, found one after the other."),
    key("before", Kind::Text, "It ends before this text."),
    key("optional", Kind::Flag, "Whether the operation succeeds without it.").or("false"),
]);

const LOG: Table = Table::of(&[
    key("file", Kind::Text, "An httperf session log, or one of CloudSuite's video logs.")
        .required(),
    key("weight", WEIGHT, "Its share of the sessions.").or("1"),
    key("name", Kind::Name, "Its row in the results; by default the file's name."),
])
.shorthand("file");

const VIDEO: Table = Table::of(&[
    key("videos", Kind::Integer(1, MAX_VIDEOS), "How many videos the server has.").required(),
    key("theta", Kind::Number(0.0, 100.0), "The exponent of their Zipf popularity.").or("0.8"),
    key("folder", Kind::Text, "The path under which the server has them.").or("/"),
    key(
        "chunk",
        Kind::Duration(Duration::from_millis(10), HOUR),
        "How much video a request fetches.",
    )
    .or("10s"),
    key("prefetch", Kind::Integer(1, 1000), "How many chunks are fetched at the start.").or("4"),
    key("deadline", LATENCY, "A slower chunk counts as buffering; the chunk's length if absent."),
]);
