//! A run's TLS handshakes.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::histogram::{decode, encode};
use super::{Distribution, Times, Unreadable};

/// It covers set-up and the warm-up too, since that is when most connections open.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TlsSummary {
    pub versions: BTreeSet<String>,
    pub ciphers: BTreeSet<String>,
    pub handshakes: u64,
    /// Of the handshakes: those that resumed an earlier session.
    pub resumptions: u64,
    /// From the end of TCP's handshake to the end of TLS's.
    pub handshake_us: Distribution,
    pub handshake_histogram: String,
}

impl TlsSummary {
    pub fn of_times(times: &Times) -> Self {
        Self {
            handshakes: times.hdr.len(),
            handshake_us: Distribution::of(times),
            handshake_histogram: encode(&times.hdr),
            ..Self::default()
        }
    }

    /// Absent if there are no parts.
    pub fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Result<Option<Self>, Unreadable> {
        let (parts, mut times) = (Vec::from_iter(parts), Times::default());
        for part in &parts {
            let hdr =
                Some(decode(&part.handshake_histogram)?).filter(|it| it.len() == part.handshakes);
            times += &Times { hdr: hdr.ok_or(Unreadable)?, unanswered: None };
        }
        Ok((!parts.is_empty()).then(|| Self {
            versions: parts.iter().flat_map(|it| it.versions.clone()).collect(),
            ciphers: parts.iter().flat_map(|it| it.ciphers.clone()).collect(),
            resumptions: parts.iter().map(|it| it.resumptions).sum(),
            ..Self::of_times(&times)
        }))
    }
}
