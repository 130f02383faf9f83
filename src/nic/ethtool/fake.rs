//! A NIC in memory.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use super::ioctl::Message;
use super::rule::MASKS;
use super::{
    Channels, Coalescing, Controls, Driver, Flow, HashFields, Limited, LinkId, Moderation, Offload,
    Rings, Rss, Rule, RuleTable,
};

/// Decides whether the driver accepts a rule at a location. The error is an errno.
pub type Admission = fn(&State, &Rule, Option<u32>) -> Result<(), i32>;

pub struct FakeNic {
    link: LinkId,
    driver: String,
    admit: Admission,
    state: Mutex<State>,
}

/// `None` and absent entries are what the driver does not support.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub version: &'static str,
    pub mtu: usize,
    pub counters: Vec<(String, u64)>,
    pub offloads: HashMap<Offload, bool>,
    /// One for each queue, or a single one if the driver has no per-queue settings.
    pub coalescing: Vec<Coalescing>,
    /// The RSS table may only name queues below this.
    pub rss_limit: u32,
    pub channels: Limited<Channels>,
    pub rings: Limited<Rings>,
    pub ntuple: Option<bool>,
    pub rss: Option<Rss>,
    pub hash_fields: HashMap<Flow, HashFields>,
    pub rules: BTreeMap<u32, Rule>,
    pub rule_capacity: u32,
    pub chooses_location: bool,
    /// Every change fails while this is set.
    pub busy: bool,
}

impl State {
    fn rss_queues(&self) -> u32 {
        self.channels.now.receive_queues().min(self.rss_limit)
    }

    fn coalescing_of(&mut self, queue: Option<u32>) -> io::Result<&mut [Coalescing]> {
        match (queue.map(|queue| queue as usize), self.coalescing.len()) {
            (_, 0) | (Some(_), 1) => Err(refusal(libc::EOPNOTSUPP)),
            (Some(queue), _) => self.coalescing.get_mut(queue..=queue).ok_or(refusal(libc::EINVAL)),
            (None, _) => Ok(&mut self.coalescing),
        }
    }

    fn reset_table(&mut self) {
        let queues = self.rss_queues();
        if let Some(rss) = &mut self.rss {
            rss.table = (0..128).map(|entry| entry % queues).collect();
        }
    }
}

fn refusal(errno: i32) -> io::Error {
    io::Error::from_raw_os_error(errno)
}

fn present<T>(value: Option<T>) -> io::Result<T> {
    value.ok_or(refusal(libc::EOPNOTSUPP))
}

impl FakeNic {
    /// `fake0`, with ntuple off and UDP hashed on addresses alone. It has the oddities of the
    /// driver that it is named after.
    pub fn new(driver: &str, queues: u32, admit: Admission) -> Arc<FakeNic> {
        let combined = |combined| Channels { combined, ..Channels::default() };
        let rings = |size| Rings { receive: size, transmit: size };
        let fields = |flow| match flow {
            Flow::Udp4 | Flow::Udp6 => (flow, HashFields::ADDRESSES),
            _ => (flow, HashFields::ADDRESSES_AND_PORTS),
        };
        let key = (0..40u8).map(|byte| byte.wrapping_mul(byte).wrapping_mul(37) ^ 0x6d).collect();
        let both = |adaptive, usecs| {
            let side = Moderation { adaptive, usecs };
            Coalescing { receive: side, transmit: side }
        };
        let mut state = State {
            version: "7.3.8",
            mtu: 1500,
            counters: Vec::new(),
            offloads: Offload::ALL.map(|offload| (offload, false)).into(),
            coalescing: match driver {
                "i40e" | "ice" | "mlx5_core" => vec![both(true, 50); queues as usize],
                "bnxt_en" | "ena" => vec![both(true, 20)],
                "ixgbe" => vec![both(false, 1)],
                _ => Vec::new(),
            },
            rss_limit: if driver == "ixgbe" { 16 } else { u32::MAX },
            channels: Limited { now: combined(queues), max: combined(64) },
            rings: Limited { now: rings(512), max: rings(4096) },
            ntuple: Some(false),
            rss: Some(Rss { key, function: Rss::TOEPLITZ, ..Rss::default() }),
            hash_fields: Flow::ALL.map(fields).into(),
            rules: BTreeMap::new(),
            rule_capacity: 1024,
            chooses_location: false,
            busy: false,
        };
        state.reset_table();
        let link = LinkId { name: "fake0".into(), index: 4242, mac: [2, 0, 0, 0, 0, 0xfa] };
        Arc::new(FakeNic { link, driver: driver.into(), admit, state: Mutex::new(state) })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn changing(&self) -> io::Result<MutexGuard<'_, State>> {
        Some(self.state()).filter(|state| !state.busy).ok_or(refusal(libc::EBUSY))
    }
}

impl Controls for FakeNic {
    fn link(&self) -> &LinkId {
        &self.link
    }

    fn driver(&self) -> io::Result<Driver> {
        Ok(Driver {
            name: self.driver.clone(),
            version: self.state().version.into(),
            ..Driver::default()
        })
    }

    fn mtu(&self) -> io::Result<usize> {
        Ok(self.state().mtu)
    }

    fn counters(&self) -> io::Result<Vec<(String, u64)>> {
        Ok(self.state().counters.clone())
    }

    fn offload(&self, offload: Offload) -> io::Result<bool> {
        present(self.state().offloads.get(&offload).copied())
    }

    fn set_offload(&self, offload: Offload, on: bool) -> io::Result<()> {
        *present(self.changing()?.offloads.get_mut(&offload))? = on;
        Ok(())
    }

    fn coalescing(&self, queue: Option<u32>) -> io::Result<Coalescing> {
        Ok(self.state().coalescing_of(queue)?[0])
    }

    fn set_moderation(&self, queue: Option<u32>, mut receive: Moderation) -> io::Result<()> {
        let mut state = self.changing()?;
        let chosen = state.coalescing_of(queue)?;
        let now = chosen[0];
        match &*self.driver {
            "i40e" | "ice" if receive.adaptive && receive.usecs != now.receive.usecs => {
                return Err(refusal(libc::EINVAL));
            }
            "bnxt_en" | "mlx5_core" if now.receive.adaptive => receive.usecs = now.receive.usecs,
            _ => {}
        }
        chosen.fill(Coalescing { receive, ..now });
        Ok(())
    }

    fn channels(&self) -> io::Result<Limited<Channels>> {
        Ok(self.state().channels)
    }

    fn set_channels(&self, channels: Channels) -> io::Result<()> {
        let mut state = self.changing()?;
        state.channels.now = channels;
        state.reset_table();
        Ok(())
    }

    fn rings(&self) -> io::Result<Limited<Rings>> {
        Ok(self.state().rings)
    }

    fn set_rings(&self, rings: Rings) -> io::Result<()> {
        self.changing()?.rings.now = rings;
        Ok(())
    }

    fn ntuple(&self) -> io::Result<bool> {
        present(self.state().ntuple)
    }

    fn set_ntuple(&self, on: bool) -> io::Result<()> {
        let mut state = self.changing()?;
        *present(state.ntuple.as_mut())? = on;
        if !on {
            state.rules.clear();
        }
        if self.driver == "ixgbe" {
            state.reset_table();
        }
        Ok(())
    }

    fn rss(&self) -> io::Result<Rss> {
        present(self.state().rss.clone())
    }

    fn rss_queues(&self) -> io::Result<u32> {
        Ok(self.state().rss_queues())
    }

    fn set_rss(&self, rss: &Rss) -> io::Result<()> {
        let mut state = self.changing()?;
        if rss.table.iter().any(|&queue| queue >= state.rss_queues()) {
            return Err(refusal(libc::EINVAL));
        }
        *present(state.rss.as_mut())? = rss.clone();
        if rss.table.is_empty() {
            state.reset_table();
        }
        Ok(())
    }

    fn hash_fields(&self, flow: Flow) -> io::Result<HashFields> {
        present(self.state().hash_fields.get(&flow).copied())
    }

    fn set_hash_fields(&self, flow: Flow, fields: HashFields) -> io::Result<()> {
        *present(self.changing()?.hash_fields.get_mut(&flow))? = fields;
        Ok(())
    }

    fn rules(&self) -> io::Result<RuleTable> {
        let state = self.state();
        present(state.ntuple)?;
        Ok(RuleTable {
            capacity: state.rule_capacity,
            chooses_location: state.chooses_location,
            used: state.rules.keys().copied().collect(),
        })
    }

    fn rule(&self, location: u32) -> io::Result<Option<Rule>> {
        let rule = *self.state().rules.get(&location).ok_or(refusal(libc::ENOENT))?;
        let mut message = rule.encode(Message::new(0, 192));
        if self.driver == "i40e" && matches!(rule.flow, Flow::Udp6 | Flow::Tcp6) {
            let port_masks: [u8; 4] = message.array(MASKS + 32);
            message = message.with(MASKS + 32, &[0; 4]).with(MASKS + 8, &port_masks);
        }
        Ok(Rule::decode(&message))
    }

    fn insert_rule(&self, rule: &Rule, location: Option<u32>) -> io::Result<u32> {
        let mut state = self.changing()?;
        present(state.ntuple.filter(|&on| on))?;
        (self.admit)(&state, rule, location).map_err(refusal)?;
        let free = (0..).find(|location| !state.rules.contains_key(location));
        let location = location.or(free.filter(|_| state.chooses_location));
        let location = location.filter(|&at| at < state.rule_capacity);
        let location = location.ok_or(refusal(libc::EINVAL))?;
        state.rules.insert(location, *rule);
        Ok(location)
    }

    fn delete_rule(&self, location: u32) -> io::Result<()> {
        self.changing()?.rules.remove(&location).map(drop).ok_or(refusal(libc::ENOENT))
    }
}
