//! Refuses verification that could never fail, or that would fail against a correct server.

use xgen_codec::{Command, Expiry, Framing, Operation};

use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::profile::{GroupPlan, ttl_of};
use crate::workload::{Content, OperationSpec, WorkloadSpec};

pub fn check(workload: &Node, group: &GroupPlan, all: &[GroupPlan]) -> Result<()> {
    let spec = &group.workload;
    let neighbours: Vec<_> = all.iter().filter(|other| shares_keys(group, other)).collect();
    let refuse = |name: &str, error: Option<String>| {
        error.map_or(Ok(()), |it| Err(workload[name].error(it)))
    };
    if spec.verify > 0.0 {
        refuse(
            "verify",
            common_error(group, &neighbours).or_else(|| value_error(group, &neighbours)),
        )?;
    }
    if spec.verify_expiry {
        refuse("verify_expiry", common_error(group, &neighbours).or_else(|| expiry_error(group)))?;
    }
    Ok(())
}

/// Whether the groups use the same keys on some server. True for a group and itself.
fn shares_keys(a: &GroupPlan, b: &GroupPlan) -> bool {
    fn prefixes(spec: &WorkloadSpec) -> impl Iterator<Item = &String> {
        spec.operations.iter().map(|it| &spec.keys_of(it).prefix)
    }
    a.addresses.iter().any(|address| b.addresses.contains(address))
        && prefixes(&a.workload).any(|prefix| prefixes(&b.workload).any(|other| other == prefix))
}

fn common_error(group: &GroupPlan, neighbours: &[&GroupPlan]) -> Option<String> {
    if !group.protocol.can_store() {
        return Some(format!("{} stores no values to check; remove it", group.protocol.name()));
    }
    let is_opaque = |it: &&OperationSpec| {
        matches!(
            it.operation,
            Operation::Append
                | Operation::Prepend
                | Operation::Incr
                | Operation::Decr
                | Operation::Custom(_)
                | Operation::Commands(_)
        )
    };
    let changer = neighbours.iter().flat_map(|it| &it.workload.operations).find(is_opaque)?;
    Some(format!(
        "{} may change values in ways that xgen cannot check; remove this, or move that operation \
         to a group with another key prefix",
        changer.name
    ))
}

fn value_error(group: &GroupPlan, neighbours: &[&GroupPlan]) -> Option<String> {
    if group.workload.content == Content::Zeros {
        return Some("compressible values are alike for every key, so a wrong one would pass; remove one of the two".to_owned());
    }
    let other = neighbours.iter().find(|it| it.workload.content != group.workload.content)?;
    Some(format!(
        "group {:?} has another kind of value for the same keys; give it its own key prefix",
        other.name
    ))
}

fn expiry_error(group: &GroupPlan) -> Option<String> {
    if Command::new(group.protocol, Framing::Stream, &Operation::Touch(Expiry(1))).is_err() {
        return Some(format!("{} has no expiry; remove it", group.protocol.name()));
    }
    let spec = &group.workload;
    let expires = spec.expiry != Expiry(0)
        || spec.operations.iter().any(|it| ttl_of(&it.operation).is_some());
    (!expires).then(|| "needs items that expire; set workload.ttl".to_owned())
}
