//! The processors and the memory that suit a NIC.

use std::fs;

use super::ethtool::LinkId;
use super::journal::Machine;

/// The numbers in one of the kernel's lists, such as `0-3,8`.
pub fn parse_list(text: &str) -> impl Iterator<Item = usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    };
    text.trim().split(',').filter_map(range).flatten()
}

pub fn nearest_first(machine: &Machine, link: &LinkId, mut cpus: Vec<usize>) -> Vec<usize> {
    let near = cpus_near(machine, link).unwrap_or_default();
    cpus.sort_by_key(|cpu| !near.contains(cpu));
    cpus
}

fn cpus_near(machine: &Machine, link: &LinkId) -> Option<Vec<usize>> {
    let device = machine.folder_of(link).ok()?.join("device");
    // A virtio device is the child of the PCI device that has the node.
    let read = |file| fs::read_to_string(device.join(file)).ok();
    let node: u32 = read("numa_node").or_else(|| read("../numa_node"))?.trim().parse().ok()?;
    let list = machine.root.join(format!("sys/devices/system/node/node{node}/cpulist"));
    Some(parse_list(&fs::read_to_string(list).ok()?).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::drivers::sysfs_folder;

    #[test]
    fn the_allowed_processors_of_the_nics_node_come_first() {
        let root = tempfile::tempdir().unwrap();
        let link = LinkId { name: "eth7".into(), index: 7, mac: [2; 6] };
        let device = sysfs_folder(root.path(), &link).join("device");
        let node = root.path().join("sys/devices/system/node/node1");
        [&device, &node].iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
        fs::write(node.join("cpulist"), "2-3,6,7\n").unwrap();
        let order = |link| nearest_first(&Machine::inside(root.path()), link, vec![0, 1, 3, 4, 6]);

        fs::write(device.join("numa_node"), "-1\n").unwrap();
        assert_eq!(order(&link), [0, 1, 3, 4, 6]);
        fs::write(device.join("numa_node"), "1\n").unwrap();
        assert_eq!(order(&link), [3, 6, 0, 1, 4]);
        let namesake = LinkId { index: 8, ..link.clone() };
        assert_eq!(order(&namesake), [0, 1, 3, 4, 6], "/sys is another namespace's");
    }
}
