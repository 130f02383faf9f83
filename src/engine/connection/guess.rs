//! What a server seems to speak, going by a reply that could not be read.

use xgen_codec::Protocol;

macro_rules! speaks {
    ($name:literal) => {
        concat!("the server seems to speak ", $name)
    };
}

/// How servers begin their answer to a request that they do not understand.
const SIGNS: [(&[u8], &[Protocol], &str); 9] = {
    use Protocol::*;
    const TEXT: &[Protocol] = &[MemcachedText, MemcachedMeta];
    [
        (b"-ERR", &[Redis], speaks!("redis")),
        (b"-NOAUTH", &[Redis], speaks!("redis")),
        (b"-DENIED", &[Redis], speaks!("redis")),
        (b"ERROR\r", TEXT, speaks!("memcached-ascii")),
        (b"CLIENT_ERROR", TEXT, speaks!("memcached-ascii")),
        (b"\x81", &[MemcachedBinary], speaks!("memcached-binary")),
        (b"HTTP/1.", &[Http], speaks!("http")),
        (b"\x15\x03", &[], speaks!("TLS")),
        (b"SSH-", &[], speaks!("SSH")),
    ]
};

/// A sentence that names the server's protocol, if that is known and is not ours.
pub fn other_protocol(ours: Protocol, reply: &[u8]) -> Option<&'static str> {
    let (_, protocols, sentence) = SIGNS.iter().find(|(start, ..)| reply.starts_with(start))?;
    (!protocols.contains(&ours)).then_some(sentence)
}
