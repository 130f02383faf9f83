//! Every key of a profile: its type, range, default and meaning.
//!
//! Validation, suggestions and `xgen schema` all follow from these tables. Defaults that depend on
//! other keys are in `resolve::normalize`.

mod kinds;
mod pacing;
mod scenario;
mod sizes;
mod workload;

use std::time::Duration;

use super::grammar::{Kind, Table, key};
use crate::engine::MAX_DEPTH;
pub use kinds::MAX_EXACT;
use kinds::{COUNT, HOUR, LATENCY, MAX_DURATION, MIN_DURATION, PERCENTILE, WORD};
use pacing::{POLICY, SAMPLING};
pub use sizes::MAX_VALUE_LEN;
pub use workload::{OPERATION, TAKE_TTL, WORKLOAD};

pub const DEFAULT_CONNECTIONS: &str = "16";
pub const MAX_CONNECTIONS_PER_THREAD: u64 = 60_000;
pub const MAX_THREADS: u64 = 1024;
const TRANSPORT: Kind = Kind::Choice(&["tcp", "udp", "unix"]);

pub const PROFILE: Table = Table::of(&[
    key("experiment", Kind::Table(&EXPERIMENT), "The run's name, length and seed.").or("{}"),
    key("target", Kind::Table(&TARGET), "The server.").or("{}"),
    key("workload", Kind::Table(&WORKLOAD), "What to send.").or("{}"),
    key(
        "traffic_groups",
        Kind::List(&Kind::Table(&GROUP)),
        "Groups of connections, each with its own threads and rate.",
    )
    .or("[{}]"),
    key("scenario", Kind::Table(&scenario::SCENARIO), "Virtual users, instead of single requests."),
    key("qos", Kind::Table(&QOS), "Goals; a run that misses one fails."),
    key("output", Kind::Table(&OUTPUT), "A file for the results."),
]);

const EXPERIMENT: Table = Table::of(&[
    key("name", Kind::Name, "Names the results; by default the profile's file name."),
    key("description", Kind::Text, "Free text, kept in the results."),
    key(
        "duration",
        Kind::Duration(MIN_DURATION, MAX_DURATION),
        "How long to measure; 10s when neither this nor requests is given.",
    ),
    key("requests", COUNT, "Stop after exactly this many requests, or at duration if sooner."),
    key(
        "warmup",
        Kind::Duration(Duration::ZERO, MAX_DURATION),
        "Unrecorded load before measuring.",
    )
    .or("0s"),
    key("seed", Kind::Integer(0, u64::MAX), "Makes the requests repeatable; random if absent."),
    key("server_stats", Kind::Flag, "Read memcached's or Redis's own figures once a second."),
]);

pub const TARGET: Table = Table::of(&[
    key("address", Kind::Text, "The server's host:port, or a Unix socket's path."),
    key("addresses", Kind::List(&Kind::Text), "Several servers; instead of address."),
    key(
        "placement",
        Kind::Choice(&["round-robin", "shard", "mirror", "replicated", "ketama", "cluster"]),
        "Spread connections over the servers, shard by key, mirror every write, read each key from a server that it was not written to, hash keys as a proxy does, or follow a Redis Cluster.",
    )
    .or("round-robin"),
    key("writers", COUNT, "For mirror and replicated: how many of the first servers take writes; all if absent."),
    key("cluster", Kind::Table(&CLUSTER), "For the placement cluster."),
    key("ketama", Kind::Table(&KETAMA), "For the placement ketama."),
    key("protocol", Kind::Protocol, "The wire protocol."),
    key("transport", TRANSPORT, "The transport protocol.").or("tcp"),
    key("reconnect_every", COUNT, "Reconnect after this many requests."),
    key(
        "timeout",
        Kind::Duration(MIN_DURATION, HOUR),
        "How long a request waits for its reply, counted from when it is sent.",
    )
    .or("2s"),
    key("resp", Kind::Integer(2, 3), "The version of Redis's protocol; 2 if absent."),
    key("username", Kind::Name, "The user in Redis or memcached; it needs a password."),
    key("password", Kind::Text, "For Redis or memcached; XGEN_PASSWORD overrides it. Never saved."),
    key("database", WORD, "The Redis database to select."),
    key("tls", Kind::Table(&TLS), "Connect over TLS: true, or these settings."),
]);

const CLUSTER: Table = Table::of(&[
    key("read_replicas", Kind::Flag, "Send reads to a slot's replicas, if it has any."),
    key("spare_nodes", Kind::Integer(0, 256), "How many nodes may join during a run; 4 if absent."),
]);

const KETAMA: Table = Table::of(&[
    key(
        "hash",
        Kind::Choice(&["fnv1a_64", "md5"]),
        "Of keys: twemproxy's fnv1a_64 if absent, or libmemcached's md5.",
    ),
    key("weights", Kind::List(&Kind::Integer(1, 1_000_000)), "One for each address; 1 if absent."),
    key(
        "names",
        Kind::List(&Kind::Name),
        "The servers' names on the ring; their addresses if absent.",
    ),
    key("hash_tags", Kind::Flag, "Hash only what a key has in braces, if anything."),
]);

const TLS: Table = Table::of(&[
    key("enabled", Kind::Flag, "false leaves the other settings unused.").or("true"),
    key("cacert", Kind::Name, "A PEM file of certificates to trust, instead of the system's."),
    key("cert", Kind::Name, "A PEM file with the client's certificate."),
    key("key", Kind::Name, "A PEM file with its private key, unless cert has that too."),
    key("sni", Kind::Name, "The name to ask for and to verify; by default the address's host."),
    key("insecure", Kind::Flag, "Accept any certificate.").or("false"),
    key("version", Kind::Choice(&["1.2", "1.3"]), "The only version to offer; both if absent."),
    key("cipher", Kind::Name, "The only cipher suite to offer, by IANA's or OpenSSL's name."),
    key("resume", Kind::Flag, "Resume an earlier session when reconnecting.").or("true"),
])
.shorthand("enabled");

const GROUP: Table = Table::of(&[
    key("name", Kind::Name, "Names the group's results; main, or group-N among several."),
    key("protocol", Kind::Protocol, "Instead of target.protocol."),
    key("transport", TRANSPORT, "Instead of target.transport."),
    key(
        "target",
        Kind::Table(&TARGET.shorthand("address")),
        "An address, or keys that override [target].",
    ),
    key(
        "workload",
        Kind::Table(&WORKLOAD),
        "Keys that override [workload]. A pattern here is this group's rate.",
    ),
    key(
        "threads",
        Kind::List(&Kind::Integer(0, MAX_THREADS - 1)),
        "Thread ids. Groups that name the same id share a worker.",
    )
    .or("[0]"),
    key(
        "connections_per_thread",
        Kind::Integer(1, MAX_CONNECTIONS_PER_THREAD),
        "Connections on each thread.",
    )
    .or(DEFAULT_CONNECTIONS),
    key(
        "connections",
        Kind::Integer(1, 1_000_000),
        "Instead of that: connections over all threads.",
    ),
    key(
        "max_pending_per_connection",
        Kind::Integer(1, MAX_DEPTH as u64),
        "Requests in flight on a connection.",
    )
    .or("1"),
    key("max_pending_per_thread", Kind::Integer(1, 1 << 24), "Requests in flight on a thread."),
    key("weight", Kind::Number(1e-12, 1e12), "Its share of requests among groups without a rate."),
    key("policy", Kind::Table(&POLICY), "When requests are due.").or("{}"),
    key("sampling_policy", Kind::Table(&SAMPLING), "Ignored; accepted for Xylem's profiles.")
        .or("{}"),
]);

const QOS: Table = Table::of(&[
    key("percentile", PERCENTILE, "The percentage of requests that must meet the limit.").or("99"),
    key("latency", LATENCY, "The limit for all requests together."),
    key("operations", Kind::Map(&Kind::Table(&OPERATION_QOS)), "Goals by operation."),
    key(
        "conditions",
        Kind::OneOrMore(&Kind::Name),
        "Such as p99<1ms, rate>50k, errors<0.1% or hits>90%; all must hold.",
    ),
]);

const OPERATION_QOS: Table = Table::of(&[
    key("percentile", PERCENTILE, "Instead of qos.percentile."),
    key("latency", LATENCY, "The operation's limit.").required(),
]);

const OUTPUT: Table = Table::of(&[
    key(
        "format",
        Kind::Choice(&["json", "human", "text", "csv", "hlog", "html"]),
        "By default, the file's extension.",
    ),
    key("file", Kind::Text, "Where to write; missing folders are created."),
    key("real_time", Kind::Flag, "Ignored; accepted for Xylem's profiles."),
]);
