//! Which processors threads run on.

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, SysconfVar, sysconf};

const THIS_THREAD: Pid = Pid::from_raw(0);

/// The processors that the calling thread may use, which `taskset` narrows.
pub fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

/// Those of them that none of these workers has.
pub fn free_of(workers: impl Iterator<Item = Option<usize>> + Clone) -> Vec<usize> {
    allowed().into_iter().filter(|&cpu| workers.clone().all(|it| it != Some(cpu))).collect()
}

pub fn online() -> usize {
    sysconf(SysconfVar::_NPROCESSORS_ONLN).ok().flatten().map_or(1, |count| count as usize)
}

pub fn pin(cpu: usize) -> bool {
    core_affinity::set_for_current(core_affinity::CoreId { id: cpu })
}

/// Runs `work` on these processors, if there are any. Memory that it touches first is near them.
pub fn confined<T>(cpus: impl IntoIterator<Item = usize>, work: impl FnOnce() -> T) -> T {
    let before = sched_getaffinity(THIS_THREAD);
    let mut set = CpuSet::new();
    let count = cpus.into_iter().filter(|&cpu| set.set(cpu).is_ok()).count();
    let moved = count > 0 && sched_setaffinity(THIS_THREAD, &set).is_ok();
    let result = work();
    if moved && let Err(error) = before.and_then(|set| sched_setaffinity(THIS_THREAD, &set)) {
        log::debug!("cannot restore the thread's affinity: {error}");
    }
    result
}

/// How many nanoseconds this thread has waited for a processor, if the kernel counts that.
pub fn time_preempted() -> Option<u64> {
    std::fs::read_to_string("/proc/thread-self/schedstat").ok()?.split(' ').nth(1)?.parse().ok()
}
