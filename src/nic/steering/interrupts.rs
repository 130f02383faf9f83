//! The settings that keep a NIC's interrupts from delaying replies or workers.

use std::io;

use crate::nic::ethtool::{Coalescing, Controls, LinkId, Moderation, supported};
use crate::nic::journal::{Knob, Machine, Setting};
use crate::nic::parse_list;
use crate::nic::topology::Topology;

/// The settings that switch receive moderation off. Empty if it is off already, or unsupported.
pub fn unmoderated(nic: &dyn Controls) -> io::Result<Vec<Setting>> {
    let Some(whole) = supported(nic.coalescing(None))? else { return Ok(Vec::new()) };
    let count = supported(nic.channels())?.map_or(1, |channels| channels.now.receive_queues());
    let queues = (0..count).map(|queue| Ok((Some(queue), nic.coalescing(Some(queue))?)));
    let mut targets: Vec<_> = supported(queues.collect())?.unwrap_or_default();
    // Change the whole NIC at once only if its queues are alike; their differences could not be
    // restored.
    let delays = |it: Coalescing| [it.receive, it.transmit].map(Moderation::fixed_usecs);
    if targets.windows(2).all(|pair| delays(pair[0].1) == delays(pair[1].1)) {
        targets = vec![(None, whole)];
    }
    let moderated = targets.into_iter().filter(|(_, now)| now.receive != Moderation::OFF);
    Ok(moderated.map(|(queue, _)| Setting::Moderation(queue, Moderation::OFF)).collect())
}

/// The settings that move each interrupt which may run on a `busy` core to a spare core.
pub fn moved_off(machine: &Machine, link: &LinkId, busy: &[usize]) -> io::Result<Vec<Setting>> {
    let topology = Topology::read(machine, link);
    if topology.device.is_none() {
        return Ok(Vec::new());
    }
    let mut cores = topology.near_and_far()?;
    cores.iter_mut().for_each(|cores| cores.retain(|&cpu| !busy.contains(&(cpu as usize))));
    let spare = cores.into_iter().find(|cores| !cores.is_empty()).unwrap_or_default();
    let knobs = topology.irqs()?.into_iter().map(|(irq, _)| Knob::IrqAffinity { irq });
    let in_the_way = knobs.filter(|&knob| {
        machine.read(link, knob).is_ok_and(|list| parse_list(&list).any(|cpu| busy.contains(&cpu)))
    });
    let moves = in_the_way.zip(spare.iter().cycle());
    Ok(moves.map(|(knob, cpu)| Setting::File(knob, cpu.to_string())).collect())
}
