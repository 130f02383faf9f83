//! The profiles that come with xgen.

macro_rules! shipped {
    ($($name:literal,)*) => {
        /// Each one's name and text.
        pub const ALL: &[(&str, &str)] =
            &[$(($name, include_str!(concat!("../../profiles/", $name, ".toml")))),*];
    };
}

shipped! {
    "dokuwiki",
    "elgg/browse",
    "elgg/register",
    "http-spike",
    "memcached-adaptive",
    "memcached-cache-aside",
    "memcached-cloudsuite",
    "memcached-etc",
    "memcached-facebook",
    "memcached-peak",
    "memcached-ramp",
    "memcached-replication",
    "memcached-two-groups",
    "memcached-udp",
    "redis-get-zipfian",
    "video-streaming",
    "ycsb-a",
    "ycsb-b",
    "ycsb-c",
    "ycsb-d",
    "ycsb-e",
    "ycsb-f",
}

pub fn named(name: &str) -> Option<&'static str> {
    ALL.iter().find(|it| it.0 == name).map(|it| it.1)
}
