//! memcached's three dialects.

mod binary;
mod login;
mod meta;
mod task;
mod text;

pub(super) use {binary::Binary, meta::Meta, text::Text};
