//!

pub mod xdp;
