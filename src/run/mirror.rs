//! What the mirror answers: a hit for every text GET, at as little cost as can be.

use anyhow::{Result, ensure};
use xgen_codec::{Operation, Protocol};

use crate::net::EndpointConfig;
use crate::net::xdp::mirror::{Answer, KEY_LEN};
use crate::net::xdp::tcp::mirror::DEEPEST;
use crate::profile::{GroupPlan, Plan, Transport};
use crate::workload::Sizes;

const FRAME_LEN: usize = 8;
const HIT: &[u8] = b"\0\0\0\0\0\x01\0\0VALUE \0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0 0 32\r\n\
                     vvvvvvvvvvvvvvvvvvvvvvvvvvvvvvvv\r\nEND\r\n";
const PROBE: (&[u8], &[u8]) = (b"version\r\n", b"VERSION mirror\r\n");

pub fn answerer(plan: &Plan, bundles: &[Vec<EndpointConfig>]) -> Result<Answer> {
    let is_answerable = |group: &GroupPlan| {
        group.protocol == Protocol::MemcachedText
            && group.preload.is_none()
            && group.workload.keys.size == Some(Sizes::fixed(KEY_LEN))
            && group.workload.operations.iter().all(|spec| spec.operation == Operation::Get)
    };
    ensure!(
        plan.groups.iter().all(is_answerable),
        "the mirror answers only memcached-ascii gets of {KEY_LEN}-byte keys; see benches/"
    );
    let all_use = |transport| plan.groups.iter().all(|group| group.transport == transport);
    let is_shallow = bundles.iter().flatten().all(|bundle| bundle.depth <= DEEPEST);
    ensure!(
        all_use(Transport::Udp) || (all_use(Transport::Tcp) && is_shallow),
        "the mirror needs every group on udp, or every group on tcp with at most {DEEPEST} \
         requests in flight on a connection"
    );
    let frame_len = if all_use(Transport::Udp) { FRAME_LEN } else { 0 };
    let [key_in_request, key_in_reply] = ["get ", "VALUE "].map(|word| frame_len + word.len());
    Ok(Answer { reply: &HIT[FRAME_LEN - frame_len..], key_in_request, key_in_reply, probe: PROBE })
}
