//! A NIC's controls: queues, rings, offloads, moderation, RSS and ntuple rules. Change them
//! through a `Journal`.

mod device;
#[cfg(test)]
pub mod fake;
mod ioctl;
mod rule;

use std::io;

use serde::{Deserialize, Serialize};

pub use device::{Ethtool, receive_queues};
pub(super) use ioctl::namespace_cookie;
pub use rule::{Flow, Rule};

/// The ethtool operations. One that the driver lacks fails with `EOPNOTSUPP`.
pub trait Controls: Send + Sync {
    fn link(&self) -> &LinkId;
    fn driver(&self) -> io::Result<Driver>;
    fn mtu(&self) -> io::Result<usize>;
    /// What `ethtool -S` shows.
    fn counters(&self) -> io::Result<Vec<(String, u64)>>;
    /// Whether the offload is on. Fails as unsupported if it is fixed off.
    fn offload(&self, offload: Offload) -> io::Result<bool>;
    fn set_offload(&self, offload: Offload, on: bool) -> io::Result<()>;
    /// The coalescing of one queue, or with `None` of the whole NIC.
    fn coalescing(&self, queue: Option<u32>) -> io::Result<Coalescing>;
    /// Changes the receive side only. Drivers may ignore or refuse a part of it.
    fn set_moderation(&self, queue: Option<u32>, receive: Moderation) -> io::Result<()>;
    fn channels(&self) -> io::Result<Limited<Channels>>;
    fn set_channels(&self, channels: Channels) -> io::Result<()>;
    fn rings(&self) -> io::Result<Limited<Rings>>;
    fn set_rings(&self, rings: Rings) -> io::Result<()>;
    /// Whether ntuple rules are on. Fails as unsupported if they are fixed off.
    fn ntuple(&self) -> io::Result<bool>;
    fn set_ntuple(&self, on: bool) -> io::Result<()>;
    fn rss(&self) -> io::Result<Rss>;
    /// How many queues the RSS table may name, which on ixgbe can be fewer than there are.
    fn rss_queues(&self) -> io::Result<u32>;
    /// An empty table asks for the driver's default.
    fn set_rss(&self, rss: &Rss) -> io::Result<()>;
    fn hash_fields(&self, flow: Flow) -> io::Result<HashFields>;
    fn set_hash_fields(&self, flow: Flow, fields: HashFields) -> io::Result<()>;
    fn rules(&self) -> io::Result<RuleTable>;
    /// `None` is a rule of a form that `Rule` cannot express.
    fn rule(&self, location: u32) -> io::Result<Option<Rule>>;
    /// Replaces whatever is at `location`. With `None` the driver chooses. Returns the location.
    fn insert_rule(&self, rule: &Rule, location: Option<u32>) -> io::Result<u32>;
    fn delete_rule(&self, location: u32) -> io::Result<()>;
}

/// Turns "the driver lacks this" into `None`.
pub fn supported<T>(answer: io::Result<T>) -> io::Result<Option<T>> {
    match answer {
        Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(None),
        answer => answer.map(Some),
    }
}

#[derive(Clone, Debug)]
pub struct LinkId {
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
}

#[derive(Clone, Debug, Default)]
pub struct Driver {
    pub name: String,
    /// Most in-tree drivers report the kernel's version.
    pub version: String,
    pub firmware: String,
    pub bus: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limited<T> {
    pub now: T,
    pub max: T,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Channels {
    pub receive: u32,
    pub transmit: u32,
    pub combined: u32,
}

impl Channels {
    pub fn receive_queues(self) -> u32 {
        (self.receive + self.combined).max(1)
    }

    pub fn transmit_queues(self) -> u32 {
        (self.transmit + self.combined).max(1)
    }
}

/// A way in which a NIC merges received packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Offload {
    Lro,
    HardwareGro,
}

impl Offload {
    pub const ALL: [Offload; 2] = [Offload::Lro, Offload::HardwareGro];

    /// As the kernel and the `ethtool` command spell it.
    pub fn name(self) -> &'static str {
        match self {
            Offload::Lro => "rx-lro",
            Offload::HardwareGro => "rx-gro-hw",
        }
    }
}

/// How long a NIC holds an interrupt back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Moderation {
    pub adaptive: bool,
    pub usecs: u32,
}

impl Moderation {
    pub const OFF: Moderation = Moderation { adaptive: false, usecs: 0 };

    pub fn fixed_usecs(self) -> Option<u32> {
        (!self.adaptive).then_some(self.usecs)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coalescing {
    pub receive: Moderation,
    pub transmit: Moderation,
}

/// Descriptors in each ring.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rings {
    pub receive: u32,
    pub transmit: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rss {
    pub key: Vec<u8>,
    /// The queue for each value of the hash's low bits.
    pub table: Vec<u32>,
    /// One of the kernel's `ETH_RSS_HASH_*` bits, or 0 if the driver does not say.
    pub function: u8,
    /// Not 0 if the NIC alters the hash's input to make it symmetric.
    pub transform: u8,
}

impl Rss {
    pub const TOEPLITZ: u8 = 1;
}

/// The header fields that RSS hashes, as the kernel's `RXH_*` bits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct HashFields(pub u64);

impl HashFields {
    pub const ADDRESSES: HashFields = HashFields(0x30);
    pub const ADDRESSES_AND_PORTS: HashFields = HashFields(0xf0);

    pub fn contains(self, other: HashFields) -> bool {
        self.0 & other.0 == other.0
    }
}

#[derive(Clone, Debug, Default)]
pub struct RuleTable {
    /// Locations run from 0 to below this. It is 0 if the driver does not say.
    pub capacity: u32,
    /// Whether the driver offers to choose a location.
    pub chooses_location: bool,
    pub used: Vec<u32>,
}
