//! However a run ends, the next one finds the interface as it was.

use std::time::{Duration, Instant};

use crate::lab::{Backend, Lab, Memcached, figure, wait_until};

on_both_backends!(ctrl_c_reports_the_results_so_far);

fn ctrl_c_reports_the_results_so_far(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let run = lab.xgen(backend, server.address).start_loading(&server);
    let pressed = Instant::now();
    let results = run.interrupt();

    assert!(pressed.elapsed() < Duration::from_secs(10));
    assert_eq!(results.json["interrupted"], true);
    assert!(figure(&results.json, "elapsed_s") < results.process.took.as_secs_f64());
    assert_eq!(results.expect_all_answered(), server.stat("cmd_get"));
    assert!(results.process.stdout.contains("p99"));
    assert_eq!(lab.client.xdp_program(), None);
}

#[test]
fn fifty_runs_in_a_row_succeed() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    for _ in 0..50 {
        let results = lab.xgen(Backend::Xdp, server.address).requests(100).run();
        assert_eq!(results.expect_all_answered(), 100);
    }
    assert_eq!(server.stat("cmd_get"), 5000);
    assert_eq!(lab.client.xdp_program(), None);
}

#[test]
fn sigkill_leaves_nothing_attached() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let mut run = lab.xgen(Backend::Xdp, server.address).start_loading(&server);
    assert!(lab.client.xdp_program().is_some());

    assert_eq!(run.process.kill().status.code(), None, "it was to die of the signal");
    wait_until("the program is gone", || lab.client.xdp_program().is_none());
    let next = lab.xgen(Backend::Xdp, server.address).requests(100).run();
    assert_eq!(next.total("ok"), 100);
}
