use super::*;
use crate::stats::OpStats;

fn one_sent() -> OpStats {
    let mut total = OpStats::default();
    total.counters.sent = 1;
    total
}

fn judge(total: &OpStats, worker: Health) -> Verdict {
    Verdict::judge(&Evidence::new(total, &[Health::default(), worker]))
}

#[test]
fn each_fault_of_a_worker_is_named() {
    let total = one_sent();
    let reasons = |health| judge(&total, health).reasons;
    assert!(reasons(Health { busy: 0.9, preempted: 0.01, ..Default::default() }).is_empty());
    assert!(reasons(Health { busy: 0.99, ..Default::default() })[0].contains("worker 1 had work"));
    assert!(reasons(Health { preempted: 0.4, ..Default::default() })[0].contains("40%"));
    let unusable = Health { unusable_frames: 3, ..Default::default() };
    assert!(judge(&total, unusable).warnings[0].contains("3 frames"));
    assert!(reasons(Health { local_drops: 7, ..Default::default() })[0].contains("7 packets"));
}

#[test]
fn the_advice_never_contradicts_itself_or_the_kind_of_run() {
    let total = one_sent();
    for case in 0..16 {
        let has = |bit: u32| case >> bit & 1 == 1;
        let mut worker = Health { local_drops: has(0).into(), ..Health::default() };
        (worker.busy, worker.preempted) =
            (if has(1) { 1.0 } else { 0.6 }, if has(2) { 0.5 } else { 0.0 });
        let (workers, interfaces) =
            ([worker, Health::default()], [InterfaceDrops { missed: 1, ..Default::default() }]);
        let evidence = Evidence {
            has_closed_loop: has(3),
            interfaces: &interfaces,
            ..Evidence::new(&total, &workers)
        };
        let text = Verdict::judge(&evidence).reasons.concat();
        assert!(text.contains("add threads") != text.contains("fewer threads"), "{text}");
        assert_eq!(text.contains("lower the rate"), !has(2) && !has(3), "{text}");
        let alone = Verdict::judge(&Evidence::new(&total, &workers[..1]));
        assert!(!alone.reasons.concat().contains("fewer threads"));
    }
}

#[test]
fn a_failed_connection_is_the_servers_unless_this_machine_ran_out() {
    let mut total = one_sent();
    total.counters.connect_failures = 2;
    assert!(judge(&total, Health::default()).warnings[0].contains("2 attempts"));
    let local_limit = Some(("this machine ran out of local ports", 2));
    let verdict = judge(&total, Health { local_limit, ..Health::default() });
    assert!(verdict.warnings.is_empty() && verdict.reasons[0].contains("ip_local_port_range"));
}

fn with_drops(drops: InterfaceDrops, timeouts: u64) -> Verdict {
    let mut total = one_sent();
    total.counters.timeouts = timeouts;
    Verdict::judge(&Evidence { interfaces: &[drops], ..Evidence::new(&total, &[]) })
}

#[test]
fn missed_packets_spoil_a_run_and_other_drops_only_explain_timeouts() {
    let judged = |missed, discarded, timeouts| {
        let verdict =
            with_drops(InterfaceDrops { missed, discarded, ..Default::default() }, timeouts);
        (verdict.valid, verdict.reasons.len(), verdict.warnings.len())
    };
    assert_eq!(judged(1, 0, 0), (false, 1, 0));
    assert_eq!(judged(0, 1, 0), (true, 0, 0));
    assert_eq!(judged(0, 1, 1), (true, 0, 1));
    assert_eq!(judged(1, 1, 1), (false, 1, 0));
}

#[test]
fn a_drivers_own_counters_spoil_a_run_and_count_a_packet_once() {
    let reasons = |drops| with_drops(drops, 0).reasons.concat();
    let overflows = vec![("rx_out_of_buffer", 5), ("rx_discards_phy", 2)];
    let text = reasons(InterfaceDrops { missed: 5, overflows, ..Default::default() });
    assert!(text.contains("7 arriving packets (rx_out_of_buffer +5, rx_discards_phy +2"));
    let allowances = vec![("pps_allowance_exceeded", 3)];
    let text = reasons(InterfaceDrops { allowances, ..Default::default() });
    assert!(text.contains("pps_allowance_exceeded +3") && text.contains("larger instance"));
}

/// 10,000 replies of `len` bytes, after 10 ms each.
fn replies(len: u64) -> OpStats {
    let mut total = OpStats::default();
    (0..10_000).for_each(|_| total.record_reply(Default::default(), 0, 0, 10_000_000));
    (total.counters.sent, total.counters.rx_bytes) = (10_000, 10_000 * len);
    total
}

#[test]
fn lost_segments_spoil_the_percentiles_that_they_reach_if_xgens_tcp_recovers_them() {
    let judged = |retransmits, gaps, round_trip| {
        let tcp = TcpReport { retransmits, gaps, round_trip, ..TcpReport::default() };
        let verdict = judge(&replies(1), Health { tcp, ..Health::default() });
        let first_spoiled = verdict.figures.into_iter().find(|it| !it.holds).map(|it| it.name);
        (verdict.valid, verdict.warnings.len(), first_spoiled.unwrap_or_default())
    };
    assert_eq!(judged(0, 0, Some(1)), (true, 0, "".into()));
    assert_eq!(judged(20, 0, Some(1)), (true, 1, "p99_9".into()));
    assert_eq!(judged(200, 0, Some(1)), (false, 0, "p99".into()));
    assert_eq!(judged(0, 6000, Some(1)), (false, 0, "p50".into()));
    assert_eq!(judged(200, 0, None), (true, 1, "".into()));
}

#[test]
fn tcps_windows_are_named_only_where_they_cost_round_trips_that_show() {
    let warnings = |total: &OpStats, round_trip| {
        let tcp = TcpReport {
            round_trip: Some(round_trip),
            receive_window: Some(32 << 10),
            ..TcpReport::default()
        };
        judge(total, Health { tcp, ..Health::default() }).warnings.concat()
    };
    assert!(warnings(&replies(160 << 10), 2_000_000).contains("window of 32 KiB"));
    assert_eq!(warnings(&replies(160 << 10), 20_000) + &warnings(&replies(100), 9_000_000), "");
    let mut uploads = replies(100);
    uploads.counters.tx_bytes = 10_000 * 14_000;
    assert_eq!(warnings(&uploads, 3_000_000), "");
    uploads.connect = uploads.latency.clone();
    assert!(warnings(&uploads, 3_000_000).contains("2 segments"));
}

proptest::proptest! {
    #![proptest_config(crate::testing::seeded(100))]
    #[test]
    fn the_bound_on_own_delay_is_never_below_the_truth_or_above_the_latency(
        requests in proptest::collection::vec((1..2000u64, 0..4u64, 0..2000u64), 1..300),
    ) {
        let (mut with, mut without, mut worker) = (OpStats::default(), OpStats::default(), Health::default());
        for (service, chance, delay) in requests {
            // Below 2,048 a histogram is exact.
            let (service, delay) = (service / 2, if chance == 0 { delay / 2 } else { 0 });
            with.latency.hdr += service + delay;
            without.latency.hdr += service;
            worker.own_delay.hdr += delay;
        }
        let own_delay = OwnDelay::of(&Evidence::new(&with, &[worker]));
        for (_, quantile) in PERCENTILES {
            let [whole, rest] = [&with, &without].map(|it| it.latency.hdr.value_at_quantile(quantile));
            let bound = own_delay.share_of(&with.latency.hdr, quantile);
            assert!((whole - rest..=whole).contains(&bound), "{bound} of {whole}, against {rest}");
        }
    }
}
