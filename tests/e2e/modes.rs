//! XDP's modes and the proof of the path, as far as veth has them. `scripts/guest` has zero-copy.

use serde_json::json;

use crate::lab::{Backend, IFACE, Lab, Memcached, PROGRAM, Process};

#[test]
fn the_result_records_the_mode_that_was_asked_for() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    for (asked, mode) in [("auto", "native"), ("copy", "native"), ("generic", "generic")] {
        let xgen = lab.xgen(Backend::Auto, server.address).flag("--xdp-mode", asked);
        let results = xgen.requests(100).run();
        assert_eq!(results.expect_all_answered(), 100);
        let backend = &results.json["backend"];
        let fields = ["mode", "driver", "busy_poll", "frame_size", "step_downs"];
        assert_eq!(json!(fields.map(|it| &backend[it])), json!([mode, "veth", false, 2048, []]));
        assert!(backend["huge_pages"].is_boolean());
    }
    assert_eq!(server.stat("cmd_get"), 300);
}

#[test]
fn a_forced_choice_that_cannot_be_had_is_refused() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    for (backend, flag, value, reason) in [
        (Backend::Auto, "--xdp-mode", "zero-copy", "refused it on queue 0"),
        (Backend::Auto, "--busy-poll", "on", "needs a NIC's driver"),
        (Backend::Socket, "--xdp-mode", "copy", "needs the XDP back end"),
        (Backend::Socket, "--busy-poll", "on", "needs the XDP back end"),
    ] {
        let xgen = lab.xgen(backend, server.address).flag(flag, value);
        xgen.expect_refusal(2, &[&format!("{flag} {value}"), reason]);
    }
    assert_eq!((lab.client.xdp_program(), server.stat("cmd_get")), (None, 0));
}

#[test]
fn a_step_down_is_in_the_summary_the_warnings_and_the_page() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    // veth refuses native XDP when its peer's frames can outgrow a page.
    lab.server.run(&format!("ip link set {IFACE} mtu 65535"));
    let xgen = || lab.xgen(Backend::Auto, server.address).requests(100);
    xgen().flag("--xdp-mode", "copy").expect_refusal(2, &["--xdp-mode copy cannot be had"]);

    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::chown(&folder, Some(65534), None).unwrap();
    for (xgen, given_up, warning) in [
        (xgen().unprivileged(), "XDP", "using sockets instead of XDP: "),
        (xgen(), "native mode", "gave up native mode: "),
    ] {
        let page = folder.path().join(format!("{given_up}.html"));
        let results = xgen.flag("-o", page.display()).run();
        assert_eq!(results.expect_all_answered(), 100);
        assert_eq!(results.json["backend"]["step_downs"][0]["gave_up"], given_up);
        assert!(results.json["verdict"]["warnings"][0].as_str().unwrap().starts_with(warning));
        for text in [results.process.stdout, std::fs::read_to_string(page).unwrap()] {
            assert!(text.contains(&format!("; gave up {given_up}")) && text.contains(warning));
        }
    }
}

#[test]
fn a_path_that_loses_long_packets_is_named() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let warnings = || {
        let results = lab.xgen(Backend::Xdp, server.address).requests(100).run();
        results.json["verdict"]["warnings"].to_string()
    };
    assert!(!warnings().contains("MTU"));
    lab.server.filter("ip length > 1024 drop");
    assert!(warnings().contains("none of 1428 bytes"));
    lab.server.filter("ip protocol icmp drop");
    assert!(!warnings().contains("MTU"), "a server need not answer pings");
}

#[test]
fn doctor_sends_only_when_it_is_given_a_target() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    lab.server.filter(&format!("iifname {IFACE} counter"));
    let doctor = |target: &[&str], status| {
        let mut command = lab.client.command();
        command.args([PROGRAM, "doctor", "--iface", IFACE]).args(target);
        Process::spawn(&mut command).finish().expect_status(status).stdout
    };
    doctor(&[], 0);
    assert_eq!(lab.server.filtered_packets(), 0);

    let connections = server.stat("total_connections");
    for target in [server.address.to_string(), lab.add_ipv6().to_string()] {
        let report = doctor(&["--target", &target], 0);
        let line = |name: &str| report.lines().find(|line| line.starts_with(name)).unwrap();
        for mode in ["generic  ", "copy  "] {
            assert!(
                line(mode).ends_with("32 of 32 small packets, 16 of 16 of 1500 bytes"),
                "{report}"
            );
        }
        for refused in ["zero-copy  ", "copy, busy polling", "steering: ntuple"] {
            assert!(line(refused).contains("  no: "), "{report}");
        }
    }
    assert_eq!((server.stat("total_connections"), lab.client.xdp_program()), (connections, None));
}
