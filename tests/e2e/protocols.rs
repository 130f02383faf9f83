//! Each protocol on each transport and back end that it has, against the server's own counts.

/// Makes the tests `NAME::xdp`, `NAME::socket` and `NAME::unix` from each `fn NAME(&Way)`.
macro_rules! on_every_stream {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            use crate::lab::Backend;
            use crate::protocols::Way;

            #[test]
            fn xdp() {
                Way::take(Backend::Xdp, "tcp", super::$name);
            }

            #[test]
            fn socket() {
                Way::take(Backend::Socket, "tcp", super::$name);
            }

            #[test]
            fn unix() {
                Way::take(Backend::Socket, "unix", super::$name);
            }
        }
    )+};
}

mod http;
mod memcached;
mod redis;
mod served;

use std::path::Path;

use crate::lab::{Backend, Lab, Results, Xgen, count};

/// How requests reach the server.
struct Way {
    lab: Lab,
    backend: Backend,
    transport: &'static str,
}

impl Way {
    fn take(backend: Backend, transport: &'static str, test: fn(&Self)) {
        let Some(lab) = Lab::new() else { return };
        let way = Self { lab, backend, transport };
        test(&way);
        if backend == Backend::Xdp {
            assert_eq!(way.lab.client.kernel_counter("TcpActiveOpens"), 0);
        }
    }

    /// Whichever of the two this way leads to.
    fn target(&self, address: &str, socket: &Path) -> String {
        if self.transport == "unix" { socket.display().to_string() } else { address.to_owned() }
    }

    fn xgen(&self, protocol: &str, target: &str) -> Xgen<'_> {
        let xgen = self.lab.xgen(self.backend, target);
        xgen.flag("--protocol", protocol).set("target.transport", self.transport)
    }
}

#[track_caller]
fn answered(results: &Results, operation: &str) -> u64 {
    let ok = count(&results.json["operations"][operation], "ok");
    assert!(ok > 0, "no {operation} was answered");
    ok
}
