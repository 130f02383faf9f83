//! What the mirror answers: a hit for every text GET, at as little cost as can be.

use anyhow::{Result, ensure};
use xgen_codec::{Operation, Protocol};

use crate::net::xdp::mirror::Answer;
use crate::profile::{GroupPlan, Plan};

const KEY_LEN: usize = 16;
const FRAME_LEN: usize = 8;
const KEY_AT: usize = FRAME_LEN + "get ".len();
const HIT: &[u8; 76] =
    b"\0\0\0\0\0\x01\0\0VALUE kkkkkkkkkkkkkkkk 0 32\r\nvvvvvvvvvvvvvvvvvvvvvvvvvvvvvvvv\r\nEND\r\n";
const VERSION: &[u8] = b"\0\0\0\0\0\x01\0\0VERSION mirror\r\n";

pub fn answerer(plan: &Plan) -> Result<impl Answer + Copy + use<>> {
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
    Ok(|request: &[u8], reply: &mut [u8]| {
        let len = if let Some(key) = request.get(KEY_AT..KEY_AT + KEY_LEN) {
            reply[..HIT.len()].copy_from_slice(HIT);
            reply[FRAME_LEN + "VALUE ".len()..][..KEY_LEN].copy_from_slice(key);
            HIT.len()
        } else {
            reply[..VERSION.len()].copy_from_slice(VERSION);
            VERSION.len()
        };
        reply[..2].copy_from_slice(&request[..2]);
        len
    })
}
