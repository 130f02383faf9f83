//! The profiles that ship are part of the manual, so each must run.

use std::fs;

use crate::lab::{Backend, Lab, Memcached};

#[test]
fn every_shipped_profile_runs() {
    let Some(lab) = Lab::with_queues(8) else { return };
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/profiles");
    let paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(paths.iter().any(|path| path.ends_with("memcached-udp.toml")));

    for path in paths {
        for backend in [Backend::Xdp, Backend::Socket] {
            println!("{} on {backend:?}", path.display());
            let server = Memcached::start(&lab.server);
            let results = lab
                .xgen(backend, server.address)
                .profile(fs::read_to_string(&path).unwrap())
                .set("experiment.warmup", "50ms")
                .flag("--duration", "300ms")
                .run();
            assert!(results.total("ok") > 0);
            assert_eq!(results.total("errors"), 0);
        }
    }
}
