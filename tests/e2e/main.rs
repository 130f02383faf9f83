//! The built program against real servers, in network namespaces that each test makes for itself.
//!
//! Most tests need root. Without it they say that they are skipped, or, under
//! `XGEN_REQUIRE_PRIVILEGED=1`, fail.

/// Makes the tests `NAME::xdp` and `NAME::socket` from each `fn NAME(&Lab, Backend)`.
macro_rules! on_both_backends {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            use crate::lab::{Backend, Lab};

            #[test]
            fn xdp() {
                let Some(lab) = Lab::new() else { return };
                super::$name(&lab, Backend::Xdp);
            }

            #[test]
            fn socket() {
                let Some(lab) = Lab::new() else { return };
                super::$name(&lab, Backend::Socket);
            }
        }
    )+};
}

mod bad_input;
mod blame;
mod cluster;
mod counts;
mod doctor;
mod everyday;
mod faults;
mod import;
mod lab;
mod latency;
mod lifecycle;
mod manual;
mod memaslap;
mod modes;
mod ordinary;
mod outputs;
mod owners;
mod paths;
mod privileges;
mod profiles;
mod protocols;
mod ranks;
mod search;
mod servers;
mod sites;
mod steering;
mod streams;
mod tcp_wire;
mod tls;
mod traces;
mod verify;
mod video;
mod wire;
mod ycsb_client;
