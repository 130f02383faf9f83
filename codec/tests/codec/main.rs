//! The codec, tested through its public interface.

mod fast_path;
mod memcached;
mod reassembly;
mod replies;
mod requests;
mod support;
