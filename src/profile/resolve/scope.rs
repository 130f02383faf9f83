//! A group, with the target and workload that apply to it.

use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub group: &'a Node,
    pub target: &'a Node,
    pub workload: &'a Node,
}

pub fn scopes(profile: &Node) -> Vec<Scope<'_>> {
    let scope = |group| {
        let own = |name| Node::get(group, name).unwrap_or(&profile[name]);
        Scope { group, target: own("target"), workload: own("workload") }
    };
    profile["traffic_groups"].items().iter().map(scope).collect()
}

/// Visits the top-level table of this name, and each group's own.
pub fn each_mut(
    profile: &mut Node,
    name: &str,
    mut visit: impl FnMut(&mut Node) -> Result<()>,
) -> Result<()> {
    visit(&mut profile[name])?;
    let groups = profile["traffic_groups"].items_mut().iter_mut();
    groups.filter_map(|group| group.get_mut(name)).try_for_each(visit)
}

/// Visits the workloads that groups use. Either all of them have their own, or none has.
pub fn each_workload(
    profile: &mut Node,
    mut visit: impl FnMut(&mut Node) -> Result<()>,
) -> Result<()> {
    let groups = profile["traffic_groups"].items_mut();
    if groups[0].get("workload").is_none() {
        return visit(&mut profile["workload"]);
    }
    groups.iter_mut().try_for_each(|group| visit(&mut group["workload"]))?;
    profile["workload"].retain(|name| name == "pattern");
    Ok(())
}

impl<'a> Scope<'a> {
    pub fn protocol(self) -> Result<&'a Node> {
        let shared = || self.target.require("protocol", "set it in the profile or give --protocol");
        self.group.get("protocol").map_or_else(shared, Ok)
    }

    pub fn transport(self) -> &'a Node {
        self.group.get("transport").unwrap_or(&self.target["transport"])
    }

    pub fn addresses(self) -> Result<&'a [Node]> {
        let one = || {
            self.target.require(
                "address",
                "name the server by its URL, set it in the profile, or give --target",
            )
        };
        self.target
            .get("addresses")
            .map_or_else(|| one().map(std::slice::from_ref), |list| Ok(list.items()))
    }

    pub fn connections(self) -> usize {
        let servers = match self.target["placement"].text() {
            "round-robin" | "cluster" => 1,
            _ => self.addresses().map_or(1, <[_]>::len),
        };
        let even =
            self.group["threads"].items().len() * self.group["connections_per_thread"].size();
        (even + self.spare_connections()) * servers
    }

    /// How many threads have one more than `connections_per_thread`.
    pub fn spare_connections(self) -> usize {
        self.group
            .get("connections")
            .map_or(0, |it| it.size() % self.group["threads"].items().len())
    }

    pub fn policy(self) -> &'a Node {
        &self.group["policy"]
    }

    /// The pattern of this group alone.
    pub fn own_pattern(self) -> Option<&'a Node> {
        self.group.get("workload")?.get("pattern")
    }
}
