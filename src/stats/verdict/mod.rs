//! Whether a run measured the server or the generator, figure by figure.

mod drift;
mod evidence;
mod faults;
mod finding;
mod gaps;
mod interface_drops;
mod limits;
mod own_delay;
mod tcp;
mod tcp_report;
#[cfg(test)]
mod tests;
mod warnings;

use serde::{Deserialize, Serialize};

use super::summary::PERCENTILES;
pub use evidence::{Evidence, Health};
use finding::Finding;
use gaps::GapTest;
pub use interface_drops::InterfaceDrops;
use own_delay::OwnDelay;
pub use own_delay::excused;
pub use tcp_report::TcpReport;

/// xgen's own delay matters once it is this share of the latency at the same percentile…
const OWN_DELAY_SHARE: f64 = 0.1;
/// …and longer than a system call or two.
const OWN_DELAY_FLOOR_NS: u64 = 10_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Verdict {
    pub valid: bool,
    /// The rate, the loss and each percentile. Older results have none.
    #[serde(default)]
    pub figures: Vec<Figure>,
    /// Each names what limited or distorted the run, and what to change.
    pub reasons: Vec<String>,
    /// What a reader should know, though the run is valid.
    pub warnings: Vec<String>,
    /// Absent without a schedule.
    pub gaps: Option<GapTest>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Figure {
    pub name: String,
    /// Whether it describes the server.
    pub holds: bool,
    /// The most of a percentile that is xgen's own delay, if that is known.
    pub own_us: Option<f64>,
}

impl Verdict {
    pub fn judge(evidence: &Evidence) -> Self {
        let gaps = GapTest::of(
            &evidence.sum(|it| &it.scheduled_gaps),
            &evidence.sum(|it| &it.actual_gaps),
        );
        let findings: Vec<_> = limits::findings(evidence)
            .chain(evidence.interfaces.iter().flat_map(|it| faults::of_interface(it, evidence)))
            .chain(tcp::findings(evidence))
            .chain(warnings::warnings(evidence).map(Finding::warning))
            .chain(gaps.and_then(|test| limits::uneven_gaps(evidence, test)))
            .collect();
        let unmeasured = |name: &str, is_spoiled: fn(&Finding) -> bool| Figure {
            name: name.into(),
            holds: !findings.iter().any(is_spoiled),
            own_us: None,
        };
        let mut figures =
            vec![unmeasured("rate", |it| it.spoils_rate), unmeasured("loss", |it| it.spoils_loss)];
        let (own_delay, latency, mut lateness) =
            (OwnDelay::of(evidence), &evidence.total.latency.hdr, None);
        for (name, quantile) in PERCENTILES.into_iter().filter(|_| !latency.is_empty()) {
            let (own, whole) =
                (own_delay.share_of(latency, quantile), latency.value_at_quantile(quantile));
            let is_late = own > OWN_DELAY_FLOOR_NS && own as f64 > whole as f64 * OWN_DELAY_SHARE;
            if is_late && ["p50", "p99"].contains(&name) {
                lateness.get_or_insert_with(|| {
                    format!(
                        "xgen itself ran late: at p{:.0} it added up to {} µs of a latency of {} µs; {}",
                        quantile * 100.0,
                        own / 1000,
                        whole / 1000,
                        limits::remedy_for_delay(evidence)
                    )
                });
            }
            let is_known = findings.iter().all(|it| it.delayed <= 1.0 - quantile);
            let own_us = is_known.then_some(own as f64 / 1e3);
            figures.push(Figure { name: name.into(), holds: is_known && !is_late, own_us });
        }
        let texts = |is_reason| {
            findings.iter().filter(move |it| it.is_reason == is_reason).map(|it| it.text.clone())
        };
        let reasons: Vec<_> = lateness.into_iter().chain(texts(true)).collect();
        Self { valid: reasons.is_empty(), figures, reasons, warnings: texts(false).collect(), gaps }
    }

    /// Other findings would be the fault's effects, and their advice would mislead.
    pub fn of_fault() -> Self {
        let reason = "a fault on this machine cut the run short, so its last timeouts and errors \
                      are not the server's";
        Self { reasons: vec![reason.into()], ..Self::default() }
    }

    /// Says whether the rate holds, if the verdict has figures.
    pub(super) fn set_rate_holds(&mut self, holds: bool) {
        self.figures.iter_mut().filter(|it| it.name == "rate").for_each(|it| it.holds = holds);
    }

    /// The figures that every part has judged. One holds if it does in all of them.
    pub(super) fn merge_figures(parts: &[&Self]) -> Vec<Figure> {
        let merge = |first: &Figure| {
            parts.iter().try_fold(first.clone(), |merged, part| {
                let figure = part.figures.iter().find(|it| it.name == merged.name)?;
                let own_us = merged.own_us.zip(figure.own_us).map(|(a, b)| a.max(b));
                Some(Figure { holds: merged.holds && figure.holds, own_us, ..merged })
            })
        };
        parts.first().into_iter().flat_map(|first| &first.figures).filter_map(merge).collect()
    }
}
