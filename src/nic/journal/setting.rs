//! One thing that can be read, changed and put back.

use std::io;

use serde::{Deserialize, Serialize};

use super::{Knob, Machine};
use crate::nic::ethtool::{Channels, Controls, Flow, HashFields, Moderation, Offload, Rings, Rss};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Setting {
    Ntuple(bool),
    HashFields(Flow, HashFields),
    Rss(Rss),
    Channels(Channels),
    Rings(Rings),
    Offload(Offload, bool),
    /// Receive interrupt moderation, on one queue or on all.
    Moderation(Option<u32>, Moderation),
    File(Knob, String),
}

impl Setting {
    /// The same setting with the value that it has now.
    pub(super) fn current(&self, nic: &dyn Controls, machine: &Machine) -> io::Result<Setting> {
        Ok(match *self {
            Setting::Ntuple(_) => Setting::Ntuple(nic.ntuple()?),
            Setting::HashFields(flow, _) => Setting::HashFields(flow, nic.hash_fields(flow)?),
            Setting::Rss(_) => Setting::Rss(nic.rss()?),
            Setting::Channels(_) => Setting::Channels(nic.channels()?.now),
            Setting::Rings(_) => Setting::Rings(nic.rings()?.now),
            Setting::Offload(offload, _) => Setting::Offload(offload, nic.offload(offload)?),
            Setting::Moderation(queue, _) => {
                Setting::Moderation(queue, nic.coalescing(queue)?.receive)
            }
            Setting::File(knob, _) => Setting::File(knob, machine.read(nic.link(), knob)?),
        })
    }

    pub(super) fn apply(&self, nic: &dyn Controls, machine: &Machine) -> io::Result<()> {
        if self.current(nic, machine)? == *self {
            return Ok(());
        }
        match self {
            Setting::Ntuple(on) => nic.set_ntuple(*on),
            Setting::HashFields(flow, fields) => nic.set_hash_fields(*flow, *fields),
            Setting::Rss(rss) => {
                // A table given in full pins the number of queues, so try the default first.
                let reset = nic.set_rss(&Rss { table: Vec::new(), ..rss.clone() });
                if reset.is_ok() && nic.rss()? == *rss { Ok(()) } else { nic.set_rss(rss) }
            }
            Setting::Channels(channels) => nic.set_channels(*channels),
            Setting::Rings(rings) => nic.set_rings(*rings),
            Setting::Offload(offload, on) => nic.set_offload(*offload, *on),
            Setting::Moderation(queue, wanted) => {
                // mlx5 and bnxt ignore the delay in a request that ends adaptive moderation, and
                // ice and i40e refuse a new delay in one that starts it. Two steps suit them all.
                nic.set_moderation(*queue, Moderation { adaptive: false, ..*wanted })?;
                nic.set_moderation(*queue, *wanted)
            }
            Setting::File(knob, value) => machine.write(nic.link(), *knob, value),
        }
    }

    pub(super) fn name(&self) -> String {
        match self {
            Setting::Ntuple(_) => "the ntuple feature".into(),
            Setting::HashFields(flow, _) => format!("the {} hash fields", flow.name()),
            Setting::Rss(_) => "the RSS table".into(),
            Setting::Channels(_) => "the number of queues".into(),
            Setting::Rings(_) => "the ring sizes".into(),
            Setting::Offload(offload, _) => format!("the {} feature", offload.name()),
            Setting::Moderation(..) => "interrupt moderation".into(),
            Setting::File(Knob::DeferHardIrqs, _) => "napi_defer_hard_irqs".into(),
            Setting::File(Knob::GroFlushTimeout, _) => "gro_flush_timeout".into(),
            Setting::File(Knob::IrqAffinity { irq }, _) => format!("the affinity of IRQ {irq}"),
            Setting::File(Knob::Governor { cpu }, _) => format!("the governor of CPU {cpu}"),
            Setting::File(Knob::HugePages { node }, _) => format!("the huge pages of node {node}"),
        }
    }
}
