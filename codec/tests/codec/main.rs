//! The codec, tested through its public interface.

mod every_protocol;
mod fast_path;
mod http;
mod masstree;
mod memcached;
mod observer;
mod reassembly;
mod redis;
mod redis_server;
mod replies;
mod requests;
mod small_protocols;
mod support;
