//! Video viewers, as nginx's log shows them.

use std::collections::BTreeMap;
use std::fs;

use crate::lab::{Backend, IFACE, Lab, Nginx, Xgen, count, figure};

on_both_backends!(
    the_log_shows_ranges_pacing_and_popularity,
    a_capped_viewer_gets_its_cap_from_its_own_address,
    the_cap_holds_for_small_pages_on_any_connection,
    a_close_behind_the_cap_is_no_error,
    a_slow_server_causes_buffering,
    ten_thousand_viewers_take_under_a_gib,
    the_shipped_profile_runs,
);

const VIDEOS: u64 = 50;

fn serve(lab: &Lab) -> Nginx {
    let nginx = Nginx::start(&lab.server);
    let mut make = std::process::Command::new(env!("CARGO_BIN_EXE_xgen"));
    make.arg("videos").arg(nginx.path("files/videos")).args([
        "--sparse",
        "--count",
        &VIDEOS.to_string(),
    ]);
    assert!(make.output().unwrap().status.success());
    nginx
}

fn viewers<'a>(lab: &'a Lab, backend: Backend, nginx: &Nginx, scenario: &str) -> Xgen<'a> {
    let profile = format!(
        "experiment.seed = 1\n[scenario]\npercentile = 1\nramp_up = 0\nvideo.videos = {VIDEOS}\n\
         video.folder = '/videos'\n{scenario}"
    );
    lab.xgen(backend, &nginx.address).profile(profile)
}

struct Chunk {
    at: f64,
    client: String,
    file: String,
    range: (u64, u64),
}

/// By connection.
fn sessions(nginx: &Nginx) -> Vec<Vec<Chunk>> {
    let mut sessions = BTreeMap::<String, Vec<Chunk>>::new();
    for line in fs::read_to_string(nginx.path("videos.log")).unwrap().lines() {
        let [connection, at, client, file, range] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let (first, last) = range.strip_prefix("bytes=").unwrap().split_once('-').unwrap();
        let range = (first.parse().unwrap(), last.parse().unwrap());
        let chunk =
            Chunk { at: at.parse().unwrap(), client: client.into(), file: file.into(), range };
        sessions.entry(connection.into()).or_default().push(chunk);
    }
    sessions.into_values().collect()
}

fn the_log_shows_ranges_pacing_and_popularity(lab: &Lab, backend: Backend) {
    let nginx = serve(lab);
    let scenario = "users = 400\nvideo.chunk = '250ms'\nvideo.prefetch = 2\nvideo.deadline = '20s'\n\
                    classes = [{ name = 'slow', quality = '240p', weight = 39 }, { name = 'fast' }]";
    let results = viewers(lab, backend, &nginx, scenario).flag("--duration", "2s").run();
    let sessions = sessions(&nginx);

    assert_eq!(sessions.iter().flatten().count() as u64, results.total("ok"));
    assert_eq!(sessions.len() as u64, results.sum("video", "viewers"));
    let mut paces = Vec::new();
    for chunks in &sessions {
        let len = [("240p", 13_107), ("480p", 81_920), ("720p", 163_840)];
        let (_, len) =
            len.into_iter().find(|(quality, _)| chunks[0].file.contains(quality)).unwrap();
        for (index, chunk) in (0..).zip(chunks) {
            assert_eq!(
                (&chunk.file, chunk.range),
                (&chunks[0].file, (index * len, (index + 1) * len - 1))
            );
        }
        paces.extend(chunks.windows(2).skip(2).map(|pair| pair[1].at - pair[0].at));
    }
    paces.sort_by(f64::total_cmp);
    assert!((paces[paces.len() / 2] - 0.25).abs() < 0.025, "{}", paces[paces.len() / 2]);
    // At 0.8, the first of 50 videos has 15.4% of the viewers, and the first ten have 54.7%.
    let share = |end: &str| {
        let numbers = sessions.iter().map(|chunks| &chunks[0].file["/videos/full-240p-".len()..]);
        numbers.filter(|number| *number < end).count() as f64 / sessions.len() as f64
    };
    assert!((share("00001") - 0.154).abs() < 0.06 && (share("00010") - 0.547).abs() < 0.08);
}

fn a_capped_viewer_gets_its_cap_from_its_own_address(lab: &Lab, backend: Backend) {
    let nginx = serve(lab);
    lab.client.run(&format!("ip address add 192.0.2.9/24 dev {IFACE}"));
    let scenario = "users = 1\nvideo.chunk = '1s'\nvideo.prefetch = 100\nvideo.deadline = '20s'\n\
                    classes = [{ name = 'a', bandwidth_mbps = 4, quality = '480p', local_address = '192.0.2.9' }]";
    let results = viewers(lab, backend, &nginx, scenario).flag("--duration", "3s").run();

    let mbps = results.total("rx_bytes") as f64 * 8.0 / 1e6 / figure(&results.json, "elapsed_s");
    assert!((mbps / 4.0 - 1.0).abs() < 0.1, "{mbps} Mbit/s");
    assert!(sessions(&nginx).iter().flatten().all(|chunk| chunk.client == "192.0.2.9"));
}

fn the_cap_holds_for_small_pages_on_any_connection(lab: &Lab, backend: Backend) {
    let nginx = Nginx::start(&lab.server);
    nginx.add_file("large", 20_000);
    for connection in ["keep-alive", "close"] {
        let profile = format!(
            "[scenario]\nusers = 1\nclasses = [{{ name = 'a', bandwidth_mbps = 4 }}]\n\
             operations = [{{ name = 'a', requests = [{{ path = '/large', headers.Connection = '{connection}' }}] }}]"
        );
        let results =
            lab.xgen(backend, &nginx.address).profile(profile).flag("--duration", "1s").run();
        let mbps =
            results.total("rx_bytes") as f64 * 8.0 / 1e6 / figure(&results.json, "elapsed_s");
        assert!((1.0..4.4).contains(&mbps), "{mbps} Mbit/s with {connection}");
    }
}

fn a_close_behind_the_cap_is_no_error(lab: &Lab, backend: Backend) {
    let nginx = serve(lab);
    let scenario = "users = 4\nvideo.chunk = '250ms'\nvideo.deadline = '20s'\n\
                    classes = [{ name = 'a', quality = '240p', bandwidth_mbps = 1 }]";
    let xgen = viewers(lab, backend, &nginx, scenario).set("scenario.video.folder", "/brief");
    let results = xgen.flag("--duration", "1s").run();

    assert!(results.total("reconnects") > 0);
    assert_eq!(results.total("errors"), 0);
}

fn a_slow_server_causes_buffering(lab: &Lab, backend: Backend) {
    let nginx = serve(lab);
    let xgen = viewers(lab, backend, &nginx, "users = 5\nvideo.chunk = '500ms'");
    let results =
        xgen.set("scenario.video.folder", "/slow").flag("--duration", "1s").start().results(1);

    assert_eq!(results.sum("video", "buffering"), results.expect_all_answered());
    assert!(results.process.stdout.contains("MISSED"));
}

fn ten_thousand_viewers_take_under_a_gib(lab: &Lab, backend: Backend) {
    let nginx = serve(lab);
    let scenario = "users = 10000\nvideo.chunk = '200ms'\nvideo.prefetch = 1\nvideo.deadline = '1m'\n\
                    classes = [{ name = 'a', bandwidth_mbps = 8, quality = '240p' }]";
    let xgen = viewers(lab, backend, &nginx, scenario);
    let xgen = xgen.set("scenario.ramp_up", "2s");
    let results = xgen.under("time -f peak=%M").flag("--duration", "3s").run();

    assert!(count(&results.json, "video.240p.viewers") >= 10_000);
    // This overloads a busy machine. That all are answered is checked in virtual time.
    assert!(results.total("ok") >= 10_000);
    assert!(results.peak_kib() < 1 << 20);
}

fn the_shipped_profile_runs(lab: &Lab, backend: Backend) {
    let nginx = serve(lab);
    let results = lab
        .xgen(backend, &nginx.address)
        .profile(include_str!("../../profiles/video-streaming.toml").into())
        .set(
            "scenario.video",
            format!(
                "{{ videos = {VIDEOS}, folder = '/videos', chunk = '100ms', deadline = '20s' }}"
            ),
        )
        .set("experiment.warmup", 0)
        .set("scenario.percentile", 1)
        .flag("--rate", 100)
        .flag("--duration", "500ms")
        .run();
    assert_eq!(results.parts("groups").len(), 4);
    assert_eq!(sessions(&nginx).iter().flatten().count() as u64, results.total("ok"));
}
