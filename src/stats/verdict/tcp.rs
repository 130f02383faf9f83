//! What the verdict says of TCP: losses, and the ways in which xgen's own differs from Linux's.

use super::evidence::Evidence;
use super::finding::Finding;
use crate::stats::summary::{PERCENTILES, confident_ranks};

/// smoltcp's first window holds two segments, and Linux's ten.
const FIRST_WINDOW: f64 = 3000.0;

pub(super) fn findings(evidence: &Evidence) -> impl Iterator<Item = Finding> {
    let black_hole = evidence.workers.iter().find_map(|worker| worker.tcp.black_hole());
    let warnings = [
        black_hole.map(String::from),
        nagle(evidence),
        receive_window(evidence),
        slow_start(evidence),
    ];
    losses(evidence).into_iter().chain(warnings.into_iter().flatten().map(Finding::warning))
}

/// Losses matter once they can reach a percentile that has samples enough.
fn losses(evidence: &Evidence) -> Option<Finding> {
    let (count, samples) = (evidence.count(|it| it.tcp.losses()), evidence.total.latency.hdr.len());
    let share = evidence.share(count);
    let (name, quantile) = PERCENTILES.into_iter().find(|&(_, quantile)| share > 1.0 - quantile)?;
    if quantile > 0.99 {
        confident_ranks(samples, quantile)?;
    }
    let found = format!("TCP lost {count} segments, enough to reach {}", name.replace('_', "."));
    if evidence.count(|it| it.tcp.own_losses()) == 0 {
        return Some(Finding::warning(format!(
            "{found}, so part of that is the network's; check the path"
        )));
    }
    let text = format!(
        "{found}, and xgen's own TCP recovers differently from Linux's; mend the path, or compare \
         with `--backend socket`"
    );
    let is_reason = quantile <= 0.99;
    Some(Finding {
        is_reason,
        spoils_rate: is_reason && evidence.is_rate_free(),
        delayed: share,
        ..Finding::warning(text)
    })
}

fn nagle(evidence: &Evidence) -> Option<String> {
    let count = evidence.count(|it| if it.tcp.delays_acks { 0 } else { it.tcp.short_after_ack });
    let may_use_nagle = evidence.count(|it| it.tcp.short_before_ack) == 0;
    (may_use_nagle && count >= 3 && evidence.share(count) > 0.1).then(|| {
        "the server sent parts of its replies only after xgen's ACK; if it has Nagle's algorithm \
         on, a Linux client would wait 40 ms for them, which `--tcp-acks delayed` shows"
            .into()
    })
}

/// Whether so many more round trips would show in the median.
fn would_show(evidence: &Evidence, round_trips: f64) -> bool {
    let round_trip = evidence.workers.iter().filter_map(|it| it.tcp.round_trip).min();
    let median = evidence.total.service.hdr.value_at_quantile(0.5) as f64;
    round_trip.is_some_and(|it| it as f64 * round_trips > median / 4.0)
}

fn receive_window(evidence: &Evidence) -> Option<String> {
    let window = evidence.workers.iter().filter_map(|it| it.tcp.receive_window).min()?;
    let counters = &evidence.total.counters;
    let windows = counters.rx_bytes.checked_div(counters.ok)? as f64 / window as f64;
    (windows > 1.0 && would_show(evidence, windows)).then(|| {
        format!(
            "replies were longer than xgen's TCP window of {} KiB, which does not grow as Linux's \
             does; use fewer connections on each thread, or `--backend socket`",
            window >> 10
        )
    })
}

fn slow_start(evidence: &Evidence) -> Option<String> {
    let counters = &evidence.total.counters;
    let is_long = counters.tx_bytes.checked_div(counters.sent)? as f64 > FIRST_WINDOW;
    let is_often = evidence.share(evidence.total.connect.hdr.len()) > 0.01;
    (is_long && is_often && would_show(evidence, 2.0)).then(|| {
        "xgen's TCP starts a connection with a window of 2 segments and Linux with 10, so a long \
         first request takes up to two more round trips; compare with `--backend socket`"
            .into()
    })
}
