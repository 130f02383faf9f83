//! Whether a run's buffers fit this machine, decided before any is allocated.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use nix::sys::resource::{Resource, getrlimit};

use crate::net::EndpointConfig;
use crate::profile::{GroupPlan, Plan};
use crate::run::layout::{Role, WorkerLayout};
use crate::stats::IntervalBuffer;

const MIB: u64 = 1 << 20;
/// A worker fills one buffer while the other is being read.
const BUFFERS: usize = 2;

pub fn check_memory(
    plan: &Plan,
    layouts: &[WorkerLayout],
    configs: &[Vec<EndpointConfig>],
    on_xdp: bool,
) -> Result<()> {
    let assignments =
        || layouts.iter().flat_map(|it| it.pools_in(Role::Load)).map(|(_, assignment)| assignment);
    let rows: Vec<_> =
        plan.groups.iter().map(|it| BTreeSet::from_iter(it.operation_names()).len()).collect();
    let phases = if plan.warmup.is_zero() { 1 } else { 2 };
    let user_bytes =
        |group: &GroupPlan| group.users.as_ref().map_or(0, |it| it.scenario.bytes_per_user());
    let per_user: Vec<_> = plan.groups.iter().map(user_bytes).collect();
    let needs: [(usize, &str); 5] = [
        (
            configs.iter().flatten().map(|config| config.stream_bytes(on_xdp)).sum(),
            "connections' buffers; use fewer connections or smaller values",
        ),
        (
            layouts
                .iter()
                .flat_map(|it| it.pools_in(Role::Load).filter(|pool| it.rows_of(pool.0) == pool.0))
                .map(|(_, assignment)| {
                    rows[assignment.group] * phases * BUFFERS * IntervalBuffer::BYTES_PER_ROW
                })
                .sum(),
            "histograms; use fewer threads, servers or named operations",
        ),
        (
            assignments().map(|assignment| assignment.config.bytes()).sum(),
            "requests in flight; use fewer connections, or allow fewer on each",
        ),
        (
            plan.groups.iter().map(|group| group.workload.max_len_of_values()).sum(),
            "values; use smaller ones or fewer groups",
        ),
        (
            assignments()
                .map(|assignment| assignment.config.connections * per_user[assignment.group])
                .sum(),
            "users' variables and cookies; use fewer users",
        ),
    ];
    let (total, limit) = (needs.iter().map(|&(bytes, _)| bytes as u64).sum::<u64>(), memory());
    let (_, largest) = needs.into_iter().max().unwrap_or_default();
    ensure!(
        total <= limit,
        "this run needs {} MiB of memory, and this process may have {} MiB; the most goes to {largest}",
        total.div_ceil(MIB),
        limit / MIB
    );
    Ok(())
}

/// The least of the machine's memory and the limits on this process and its control groups.
fn memory() -> u64 {
    let machine = nix::sys::sysinfo::sysinfo().map(|it| it.ram_total());
    let limits =
        [Resource::RLIMIT_AS, Resource::RLIMIT_DATA].map(|it| getrlimit(it).map(|(soft, _)| soft));
    let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = membership.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let of_group = |group: &Path| {
        let path = Path::new("/sys/fs/cgroup").join(group).join("memory.max");
        fs::read_to_string(path).ok()?.trim().parse().ok()
    };
    let of_groups = Path::new(own).ancestors().filter_map(of_group);
    limits.into_iter().chain([machine]).flatten().chain(of_groups).min().unwrap_or(u64::MAX)
}
