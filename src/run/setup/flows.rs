//! Whether a run has enough flows to load a server's receive queues evenly.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::net::EndpointConfig;
use crate::nic;

/// A NIC picks a queue by hashing each flow, so a few flows leave some queues idle. The server's
/// queues cannot be counted from here, so they are taken to be as many as this machine's.
pub fn imbalance<'a>(
    configs: impl Iterator<Item = &'a EndpointConfig>,
    shards: u64,
) -> Option<String> {
    let mut flows = BTreeMap::<SocketAddr, u64>::new();
    for config in configs.filter(|it| it.late_address.is_none()) {
        if let Some(mut host) = config.endpoint.address() {
            host.set_port(0);
            *flows.entry(host).or_default() += config.connections as u64 * shards;
        }
    }
    let warning = |(host, flows)| warning(host, flows, nic::queues_towards(host)?);
    // One server stands for all.
    flows.into_iter().find_map(warning)
}

/// Whoever asks for a single flow does not expect it to spread.
fn warning(host: SocketAddr, flows: u64, queues: u32) -> Option<String> {
    let idle = |flows: u64| f64::from(queues) * (1.0 - 1.0 / f64::from(queues)).powf(flows as f64);
    let enough = (flows..).find(|&flows| idle(flows) < 1.0)?;
    (flows > 1 && enough > flows).then(|| {
        format!(
            "{flows} connections to {} are too few to load its NIC evenly: if it has {queues} \
             receive queues, as this machine does, about {:.0} of them get none; for a peak rate, \
             use {enough} connections or more",
            host.ip(),
            idle(flows)
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_comes_when_a_queue_is_likely_to_stay_idle() {
        let warning = |flows, queues| warning("192.0.2.7:0".parse().unwrap(), flows, queues);
        let text = warning(16, 16).unwrap();
        assert!(text.contains("about 6 of them") && text.contains("use 43 connections"), "{text}");
        for (flows, queues) in [(43, 16), (1, 16), (2, 1), (2, 2)] {
            assert_eq!(warning(flows, queues), None);
        }
    }
}
