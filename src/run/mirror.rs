//! What the mirror answers: a hit for every text GET, at as little cost as can be.

use anyhow::{Result, ensure};
use xgen_codec::{Operation, Protocol};

use crate::net::xdp::mirror::{Answer, KEY_LEN};
use crate::profile::{GroupPlan, Plan};

const FRAME_LEN: usize = 8;
const HIT: &[u8] = b"\0\0\0\0\0\x01\0\0VALUE \0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0 0 32\r\n\
                     vvvvvvvvvvvvvvvvvvvvvvvvvvvvvvvv\r\nEND\r\n";

pub fn answerer(plan: &Plan) -> Result<Answer> {
    let is_answerable = |group: &GroupPlan| {
        group.protocol == Protocol::MemcachedText
            && !group.preload
            && group.workload.keys.size == Some(KEY_LEN)
            && group.workload.operations.iter().all(|spec| spec.operation == Operation::Get)
    };
    ensure!(
        plan.groups.iter().all(is_answerable),
        "the mirror answers only memcached-ascii gets of {KEY_LEN}-byte keys; see benches/"
    );
    let [key_in_request, key_in_reply] = ["get ", "VALUE "].map(|word| FRAME_LEN + word.len());
    Ok(Answer { reply: HIT, key_in_request, key_in_reply })
}
