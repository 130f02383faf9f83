//! The flags that change a profile.

use clap::ValueHint::FilePath;

use crate::profile::{Overrides, Shortcuts, TlsFlags};

const LOAD: &str = "Load";
const CACHE: &str = "Keys and commands";
const HTTP: &str = "HTTP";
const TRACE: &str = "Traces";
const TLS: &str = "TLS";
pub const RESULTS: &str = "Results";
pub const PROFILES: &str = "Profiles";

#[derive(clap::Args, Default)]
pub struct OverrideArgs {
    /// Connections over all threads [default: 16 a thread]
    #[arg(short, long, value_name = "COUNT", help_heading = LOAD)]
    connections: Option<String>,

    /// Threads, each of which takes a core [default: 1]
    #[arg(short, long, value_name = "COUNT", help_heading = LOAD)]
    threads: Option<String>,

    /// How long to measure, such as 30s or 1m30s [default: 10s]
    #[arg(short, long, value_name = "TIME", allow_negative_numbers = true, help_heading = LOAD)]
    duration: Option<String>,

    /// Stop after this many requests in all
    #[arg(short = 'n', long, value_name = "COUNT", help_heading = LOAD)]
    requests: Option<String>,

    /// Requests a second in all, such as 5000, 100k or 1.5M [default: as fast as replies come]
    #[arg(short = 'R', long, value_name = "TOTAL", allow_negative_numbers = true, help_heading = LOAD)]
    rate: Option<String>,

    /// Requests in flight on each connection [default: 1]
    #[arg(long, value_name = "DEPTH", help_heading = LOAD)]
    pipeline: Option<String>,

    /// Load the server for this long before measuring
    #[arg(long, value_name = "TIME", help_heading = LOAD)]
    warmup: Option<String>,

    /// How long a request waits for its reply [default: 2s]
    #[arg(long, value_name = "TIME", help_heading = LOAD)]
    timeout: Option<String>,

    /// Sets to gets, such as 1:10 [default: only gets]
    #[arg(long, value_name = "SET:GET", allow_hyphen_values = true, help_heading = CACHE)]
    ratio: Option<String>,

    /// A Redis command, with __key__, __key2__, __rand_int__ and __data__, as in
    /// '3:HSET __key__ f __data__'; commands joined by ; are timed as one; repeatable
    #[arg(long = "command", value_name = "[WEIGHT:]TEXT", help_heading = CACHE)]
    commands: Vec<String>,

    /// How many keys there are [default: 100k]
    #[arg(long, value_name = "COUNT", help_heading = CACHE)]
    keys: Option<String>,

    /// uniform, zipf, zipf:EXPONENT, gaussian, hotspot, latest or sequential [default: uniform]
    #[arg(long, value_name = "NAME", help_heading = CACHE)]
    key_dist: Option<String>,

    /// Bytes in a value, such as 100, 4KiB or the range 100-1000 [default: 64]
    #[arg(long, value_name = "SIZE", help_heading = CACHE)]
    value_size: Option<String>,

    /// Store every key before the run, so that gets hit
    #[arg(long, help_heading = CACHE)]
    preload: bool,

    /// Follow each get that misses with a set of its key
    #[arg(long, help_heading = CACHE)]
    cache_aside: bool,

    /// The servers are seeds of a Redis or Valkey Cluster; -c is then for each node
    #[arg(long, help_heading = CACHE)]
    cluster: bool,

    /// As --cluster, with reads going to the replicas
    #[arg(long, help_heading = CACHE)]
    read_replicas: bool,

    /// A header, as in 'Accept: text/html'; repeatable
    #[arg(short = 'H', long = "header", value_name = "LINE", help_heading = HTTP)]
    headers: Vec<String>,

    /// The method [default: GET, or POST with --body]
    #[arg(short = 'X', long, value_name = "NAME", help_heading = HTTP)]
    method: Option<String>,

    /// The body: text, or the bytes of a file
    #[arg(long, value_name = "TEXT|@FILE", allow_hyphen_values = true, help_heading = HTTP)]
    body: Option<String>,

    /// One of several paths, each with its own row, as in --path 9:/hot --path /cold
    #[arg(long = "path", value_name = "[WEIGHT:]PATH", help_heading = HTTP)]
    paths: Vec<String>,

    /// Take the requests from this trace, as xgen replay does; - is standard input
    #[arg(long, value_name = "FILE", value_hint = FilePath, help_heading = TRACE)]
    pub trace: Option<String>,

    /// twitter, meta, oracle-general, monitor or access-log [default: by its content]
    #[arg(long, value_name = "NAME", help_heading = TRACE)]
    trace_format: Option<String>,

    /// A multiple of the trace's own pace, or max for as fast as replies come [default: 1]
    #[arg(long, value_name = "FACTOR|max", allow_negative_numbers = true, help_heading = TRACE)]
    speed: Option<String>,

    /// Start the trace again at its end, until -d or -n
    #[arg(long = "loop", help_heading = TRACE)]
    loops: bool,

    /// Count a damaged line and go on
    #[arg(long, help_heading = TRACE)]
    skip_damaged: bool,

    /// Also send these commands or methods, such as FLUSHALL or POST,PUT
    #[arg(long, value_name = "NAMES", value_delimiter = ',', help_heading = TRACE)]
    allow: Vec<String>,

    /// Connect over TLS, as https://, rediss:// and memcached+tls:// do
    #[arg(long, help_heading = TLS)]
    tls: bool,

    /// Trust the certificates in this PEM file [default: the system's]
    #[arg(long, value_name = "FILE", value_hint = FilePath, help_heading = TLS)]
    cacert: Option<String>,

    /// The client's certificate, in PEM
    #[arg(long, value_name = "FILE", value_hint = FilePath, help_heading = TLS)]
    cert: Option<String>,

    /// Its private key, in PEM [default: in the same file]
    #[arg(long, value_name = "FILE", value_hint = FilePath, allow_hyphen_values = true, help_heading = TLS)]
    key: Option<String>,

    /// The name to ask for and to verify [default: the URL's host]
    #[arg(long, value_name = "NAME", help_heading = TLS)]
    sni: Option<String>,

    /// Accept any certificate
    #[arg(short = 'k', long, help_heading = TLS)]
    insecure: bool,

    /// Offer only 1.2 or only 1.3
    #[arg(long, value_name = "VERSION", help_heading = TLS)]
    tls_version: Option<String>,

    /// Offer only this cipher suite, such as TLS_AES_128_GCM_SHA256
    #[arg(long, value_name = "NAME", help_heading = TLS)]
    cipher: Option<String>,

    /// Do a full handshake for every connection
    #[arg(long, help_heading = TLS)]
    no_resume: bool,

    /// Exit 1 unless this holds: 'p99<1ms', 'rate>50k', 'errors<0.1%', 'hits>90%'; a sweep only
    /// marks the rates that miss it; repeatable
    #[arg(long, value_name = "CONDITION", help_heading = RESULTS)]
    qos: Vec<String>,

    /// Read memcached's or Redis's own figures once a second, and check its count of requests
    #[arg(long, help_heading = RESULTS)]
    server_stats: bool,

    /// Change one key of the profile, as in workload.keys.n=1M; repeatable
    #[arg(long = "set", value_name = "KEY=VALUE", help_heading = PROFILES)]
    sets: Vec<String>,

    /// The server of every group: a URL, host:port or a socket's path; or several with commas
    #[arg(long, value_name = "ADDRESS", help_heading = PROFILES)]
    target: Option<String>,

    /// The protocol of every group, such as memcached, memcached-binary, redis or http
    #[arg(long, value_name = "NAME", help_heading = PROFILES)]
    protocol: Option<String>,
}

impl OverrideArgs {
    pub fn overrides(&self) -> Overrides {
        Overrides {
            sets: self.sets.clone(),
            target: self.target.clone(),
            protocol: self.protocol.clone(),
            rate: self.rate.clone(),
            duration: self.duration.clone(),
            shortcuts: Shortcuts {
                connections: self.connections.clone(),
                threads: self.threads.clone(),
                pipeline: self.pipeline.clone(),
                requests: self.requests.clone(),
                warmup: self.warmup.clone(),
                timeout: self.timeout.clone(),
                server_stats: self.server_stats,
                qos: self.qos.clone(),
                ratio: self.ratio.clone(),
                commands: self.commands.clone(),
                keys: self.keys.clone(),
                key_dist: self.key_dist.clone(),
                value_size: self.value_size.clone(),
                preload: self.preload,
                cache_aside: self.cache_aside,
                trace: self.trace.clone(),
                trace_format: self.trace_format.clone(),
                speed: self.speed.clone(),
                loops: self.loops,
                skip_damaged: self.skip_damaged,
                allow: self.allow.clone(),
                cluster: self.cluster,
                read_replicas: self.read_replicas,
                method: self.method.clone(),
                headers: self.headers.clone(),
                body: self.body.clone(),
                paths: self.paths.clone(),
            },
            tls: TlsFlags {
                is_on: self.tls,
                cacert: self.cacert.clone(),
                cert: self.cert.clone(),
                key: self.key.clone(),
                sni: self.sni.clone(),
                insecure: self.insecure,
                version: self.tls_version.clone(),
                cipher: self.cipher.clone(),
                no_resume: self.no_resume,
            },
            password: std::env::var_os("XGEN_PASSWORD").filter(|password| !password.is_empty()),
            ..Overrides::default()
        }
    }
}
