//! Fake NICs that refuse rules as their drivers are known to, and pick queues as hardware does.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use libc::{EINVAL, EOPNOTSUPP};

use super::{Replies, toeplitz};
use crate::nic::ethtool::fake::{Admission, FakeNic, State};
use crate::nic::ethtool::{Flow, HashFields, LinkId, Rule};

pub fn fake(driver: &str, queues: u32) -> Arc<FakeNic> {
    let (admit, capacity): (Admission, u32) = match driver {
        "i40e" | "ice" => (whole_fields_alike, 8192),
        "ixgbe" => (one_mask_and_ipv4, 2046),
        "mlx5_core" => (|_, _, location| require(location.is_some(), EINVAL), 1024),
        "bnxt_en" => (whole_fields_anywhere, 4096),
        "igb" => (|_, _, _| Err(EINVAL), 16),
        _ => (|_, _, _| Err(EOPNOTSUPP), 0),
    };
    let nic = FakeNic::new(driver, queues, admit);
    let mut state = nic.state();
    state.rule_capacity = capacity;
    state.chooses_location = driver == "bnxt_en";
    state.ntuple = (capacity > 0).then_some(false);
    state.rss.as_mut().unwrap().key = toeplitz::VERIFICATION_KEY.to_vec();
    drop(state);
    nic
}

fn require(holds: bool, errno: i32) -> Result<(), i32> {
    if holds { Ok(()) } else { Err(errno) }
}

fn fields(rule: &Rule) -> ([bool; 3], u16) {
    let given = [rule.source.is_some(), rule.destination.is_some(), rule.source_port.is_some()];
    (given, rule.destination_port_mask)
}

fn whole_fields_alike(state: &State, rule: &Rule, location: Option<u32>) -> Result<(), i32> {
    require(location.is_some(), EINVAL)?;
    require([0, u16::MAX].contains(&rule.destination_port_mask), EOPNOTSUPP)?;
    let mut of_its_flow = state.rules.values().filter(|other| other.flow == rule.flow);
    require(of_its_flow.all(|other| fields(other) == fields(rule)), EOPNOTSUPP)
}

fn one_mask_and_ipv4(state: &State, rule: &Rule, location: Option<u32>) -> Result<(), i32> {
    require(location.is_some() && matches!(rule.flow, Flow::Udp4 | Flow::Tcp4), EINVAL)?;
    require(state.rules.values().all(|other| fields(other) == fields(rule)), EINVAL)
}

fn whole_fields_anywhere(_: &State, rule: &Rule, location: Option<u32>) -> Result<(), i32> {
    require(location.is_none() && [0, u16::MAX].contains(&rule.destination_port_mask), EINVAL)
}

/// The queue of the first rule that matches, or else the one that RSS picks.
pub fn queue_of(state: &State, replies: &Replies) -> u32 {
    let Replies { from, to, .. } = *replies;
    let matches = |rule: &&Rule| {
        rule.flow == replies.flow()
            && rule.source.is_none_or(|address| address == from.ip())
            && rule.destination.is_none_or(|address| address == to.ip())
            && rule.source_port.is_none_or(|port| port == from.port())
            && to.port() & rule.destination_port_mask == rule.destination_port
    };
    if let Some(rule) = state.rules.values().find(matches) {
        return rule.queue;
    }
    let mut input = toeplitz::input(from, to);
    if state.hash_fields[&replies.flow()] == HashFields::ADDRESSES {
        input.truncate(input.len() - 4);
    }
    let rss = state.rss.as_ref().unwrap();
    rss.table[toeplitz::hash(&rss.key, &input) as usize & (rss.table.len() - 1)]
}

/// Makes the link's folder in a fake /sys.
pub fn sysfs_folder(root: &Path, link: &LinkId) -> PathBuf {
    let folder = root.join("sys/class/net").join(&link.name);
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("ifindex"), link.index.to_string()).unwrap();
    fs::write(folder.join("address"), link.mac.map(|it| format!("{it:02x}")).join(":")).unwrap();
    folder
}
