//! The profiles that ship are part of the manual, so each must run.

use std::fs;

use crate::lab::{Backend, Lab, Memcached, Nginx, Redis, Responder};

#[test]
fn every_shipped_profile_runs() {
    let Some(lab) = Lab::with_queues(8) else { return };
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/profiles");
    let paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(paths.iter().any(|path| path.ends_with("memcached-udp.toml")));

    let (redis, nginx) = (Redis::start(&lab.server), Nginx::start(&lab.server));
    let masstree =
        Responder::speaking(&lab.server, "masstree", &format!("{}:0", lab.server.address));
    let memcached = Memcached::several(&lab.server, 3);
    let memcached: Vec<_> = memcached.iter().map(|server| server.address.to_string()).collect();
    nginx.add_file("index.html", 100);
    for path in paths.into_iter().filter(|path| path.is_file()) {
        let text = fs::read_to_string(&path).unwrap();
        let profile = text.parse::<toml::Table>().unwrap();
        // These need servers of their own, and run in `video` and `sites`.
        if profile.contains_key("scenario") {
            continue;
        }
        let target = &profile["target"];
        let address = match target["protocol"].as_str().unwrap() {
            "redis" => &redis.address,
            "http" => &nginx.address,
            "masstree" => &masstree.address,
            _ if target.get("addresses").is_some() => &memcached.join(","),
            _ => &memcached[0],
        };
        for backend in [Backend::Xdp, Backend::Socket] {
            println!("{} on {backend:?}", path.display());
            let results = lab
                .xgen(backend, address)
                .profile(text.clone())
                .set("workload.keys.n", 500)
                .set("experiment.warmup", "50ms")
                .flag("--duration", "200ms")
                .run();
            assert!(results.total("ok") > 0);
            assert_eq!(results.total("errors"), 0);
        }
    }
}
