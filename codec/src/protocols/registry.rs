//! The list of protocols. To add one, implement [`Codec`] in a folder beside this file, and give it
//! a line at the end of `register!`.

use super::{echo, http, masstree, memcached, redis, ycsb};
use crate::core::short_cut::Variable;
use crate::core::{
    Codec, Fault, Fields, Framing, HttpListener, Login, MAX_KEY_LEN, Operation, Properties, Reader,
    Request, Shape, SimpleReply, Unsupported, Writer,
};

/// Makes [`Protocol`], and [`AnyCodec`], whose methods pass on to those of [`Codec`].
macro_rules! register {
    ($($(#[$doc:meta])* $name:ident => $codec:ty,)*) => {
        /// A wire protocol.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Protocol {
            $($(#[$doc])* $name,)*
        }

        const ALL: &[Protocol] = &[$(Protocol::$name,)*];
        const PROPERTIES: &[Properties] = &[$(<$codec>::PROPERTIES,)*];

        /// Each protocol's [`Codec::State`].
        #[derive(Clone, Debug, Default)]
        #[allow(non_snake_case)]
        pub(crate) struct States {
            $($name: <$codec as Codec>::State,)*
        }

        #[derive(Clone, Debug)]
        #[repr(u8)]
        pub(crate) enum AnyCodec {
            $($name($codec),)*
        }

        impl AnyCodec {
            pub fn new(
                protocol: Protocol,
                operation: Option<&Operation>,
                framing: Framing,
            ) -> Result<Self, Unsupported> {
                match protocol {
                    $(Protocol::$name => <$codec>::new(operation, framing).map(Self::$name),)*
                }
            }

            pub fn greeting(
                protocol: Protocol,
                login: Login<'_>,
                framing: Framing,
            ) -> Result<Vec<Self>, Unsupported> {
                Ok(match protocol {
                    $(Protocol::$name => {
                        <$codec>::greeting(login, framing)?.into_iter().map(Self::$name).collect()
                    })*
                })
            }

            #[inline(never)]
            pub fn datagram_id(protocol: Protocol, datagram: &[u8]) -> Option<u16> {
                match protocol {
                    $(Protocol::$name => <$codec>::datagram_id(datagram),)*
                }
            }

            pub fn skip_unsolicited(
                protocol: Protocol,
                states: &mut States,
                reader: &mut Reader,
                input: &mut &[u8],
            ) -> Result<(), Fault> {
                match protocol {
                    $(Protocol::$name => <$codec>::skip_unsolicited(&mut states.$name, reader, input),)*
                }
            }

            pub fn shape(&self) -> Shape {
                match self {
                    $(Self::$name(codec) => codec.shape(),)*
                }
            }

            pub fn variable_bytes(&self, reply: &[u8]) -> Option<Variable> {
                match self {
                    $(Self::$name(codec) => codec.variable_bytes(reply),)*
                }
            }

            pub fn name_keys(&mut self) {
                match self {
                    $(Self::$name(codec) => codec.name_keys(),)*
                }
            }

            #[inline(always)]
            pub fn write<'a>(
                &self,
                fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
                out: &mut Writer<'_>,
            ) {
                match self {
                    $(Self::$name(codec) => codec.write(fields, out),)*
                }
            }

            #[inline(always)]
            pub fn write_simple(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
                match self {
                    $(Self::$name(codec) => codec.write_simple(request, out),)*
                }
            }

            #[inline(always)]
            pub fn read_simple(&self, id: Option<u32>, input: &[u8]) -> Option<(SimpleReply, usize)> {
                match self {
                    $(Self::$name(codec) => codec.read_simple(id, input),)*
                }
            }

            #[inline(always)]
            pub fn read_head(
                &self,
                id: u32,
                (states, reader): (&mut States, &mut Reader),
                input: &mut &[u8],
                listener: Option<HttpListener<'_>>,
            ) -> Result<bool, Fault> {
                match (self, listener) {
                    $((Self::$name(codec), None) => codec.read_head(id, &mut states.$name, reader, input),
                    (Self::$name(codec), Some(listener)) => {
                        codec.read_head_observed(id, &mut states.$name, reader, input, listener)
                    })*
                }
            }
        }
    };
}

register! {
    /// memcached's classic text protocol.
    MemcachedText => memcached::Text,
    /// memcached's binary protocol.
    MemcachedBinary => memcached::Binary,
    /// memcached's meta commands.
    MemcachedMeta => memcached::Meta,
    /// RESP2, or RESP3 after a [`Greeting`](crate::Greeting) that asks for it.
    Redis => redis::Redis,
    /// HTTP/1.1.
    Http => http::Http,
    /// Masstree's MessagePack arrays.
    Masstree => masstree::Masstree,
    /// Sixteen bytes that come back unchanged.
    XylemEcho => echo::Echo,
    /// ycsb-client's `GET` and `SET` lines.
    YcsbLine => ycsb::Ycsb,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Protocol] = ALL;

    #[inline(always)]
    pub(crate) fn properties(self) -> &'static Properties {
        &PROPERTIES[self as usize]
    }

    /// The name used in profiles.
    pub fn name(self) -> &'static str {
        self.properties().name
    }

    /// Whether [`Operation::Set`](crate::Operation::Set) can store a key, as a preload needs.
    pub fn can_store(self) -> bool {
        self.properties().can_store
    }

    /// The most bytes that a server puts in one datagram of a reply; 0 if it sends none.
    pub fn longest_reply_datagram(self) -> usize {
        self.properties().max_datagram_reply
    }

    /// The most bytes that a request may have; 0 if the protocol lacks the framing. A network or
    /// a server's settings may allow fewer.
    pub fn longest_request(self, framing: Framing) -> usize {
        match framing {
            Framing::Stream => self.properties().max_stream_request,
            Framing::Datagram => self.properties().max_datagram_request,
        }
    }

    /// Checks that the protocol has this framing.
    pub(crate) fn check_framing(self, framing: Framing) -> Result<(), Unsupported> {
        if self.longest_request(framing) == 0 {
            let name = self.name();
            return Err(Unsupported(format!("{name} does not run over udp; use tcp or unix")));
        }
        Ok(())
    }

    /// Checks that the protocol can carry this key.
    pub fn check_key(self, key: &[u8]) -> Result<(), Unsupported> {
        if key.is_empty() || key.len() > MAX_KEY_LEN {
            return Err(Unsupported(format!(
                "cannot send a key of {} bytes; use 1 to {MAX_KEY_LEN}",
                key.len()
            )));
        }
        let Some(remedy) = self.properties().key_remedy else { return Ok(()) };
        if key.iter().any(|&byte| byte == b' ' || byte.is_ascii_control()) {
            return Err(Unsupported(format!(
                "the key \"{}\" has a space or a control character; {remedy}",
                key.escape_ascii()
            )));
        }
        Ok(())
    }
}
