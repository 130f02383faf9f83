//! Which runs `--backend mirror` can carry.

use anyhow::{Context, Result, bail, ensure};
use xgen_codec::{Operation, Protocol};

use crate::net::EndpointConfig;
use crate::net::xdp::reflector;
use crate::net::xdp::reflector::MAX_VALUE_LEN;
use crate::profile::{GroupPlan, Plan, Transport};
use crate::workload::Sizes;

/// It stores nothing, so it cannot know the sizes in a trace.
const TRACE_VALUE_LEN: usize = 32;

/// Refuses a run that the reflector cannot answer. Returns the length of a hit's value.
pub fn check_reflector(plan: &Plan, endpoints: &[Vec<EndpointConfig>]) -> Result<usize> {
    let value_len =
        plan.trace().map_or(plan.groups[0].workload.value_size.max, |_| TRACE_VALUE_LEN);
    (plan.groups.iter().try_for_each(|group| check_group(group, value_len)))
        .and_then(|()| endpoints.iter().try_for_each(|own| reflector::check_connections(own)))
        .context("--backend mirror cannot answer this run")?;
    Ok(value_len)
}

fn check_group(group: &GroupPlan, value_len: usize) -> Result<()> {
    use Protocol::{MemcachedBinary, MemcachedMeta, MemcachedText, Redis};
    let workload = &group.workload;
    ensure!(
        matches!(group.protocol, MemcachedText | MemcachedBinary | MemcachedMeta | Redis),
        "it does not speak {}; use one of memcached's protocols, or redis",
        group.protocol.name()
    );
    ensure!(group.tls.is_none(), "it speaks no TLS; leave that out");
    ensure!(group.greeting.is_empty(), "it takes no password, database or RESP3; remove them");
    if group.trace.is_some() {
        ensure!(group.transport == Transport::Udp, "it takes a trace only over udp");
        return Ok(());
    }
    ensure!(
        workload.verify == 0.0 && !workload.verify_expiry,
        "it stores nothing; remove workload.verify and workload.verify_expiry"
    );
    ensure!(
        value_len <= MAX_VALUE_LEN
            && workload.value_size == Sizes::fixed(value_len)
            && workload.operations.iter().all(|it| workload.keys_of(it).dataset().is_none()),
        "its hits all have one length; give every group the same fixed value_size, of at most \
         {MAX_VALUE_LEN} bytes, and no dataset"
    );
    for spec in &workload.operations {
        match spec.operation {
            Operation::Set(_) => {}
            Operation::Get => ensure!(
                spec.outside == 0.0,
                "a get misses only if its key begins with \"miss\"; instead of miss_ratio, add a \
                 get with keys.prefix = \"miss:\" to the mix"
            ),
            _ => bail!("it answers only get and set; remove {}", spec.name),
        }
        let max_depth = reflector::max_tcp_depth(workload.longest_key(spec).len(), value_len);
        ensure!(
            group.transport != Transport::Tcp || group.depth <= max_depth,
            "with these keys and values, max_pending_per_connection can be at most {max_depth} \
             over tcp"
        );
    }
    Ok(())
}
