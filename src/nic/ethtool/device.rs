//! The controls of a real interface.
#![allow(unsafe_code)]

use std::io;

use anyhow::{Context, Result};
use nix::ifaddrs::getifaddrs;
use socket2::Socket;

use super::ioctl::{self, Message};
use super::{
    Channels, Coalescing, Controls, Driver, Flow, HashFields, Limited, LinkId, Moderation, Offload,
    Rings, Rss, Rule, RuleTable, supported,
};
use crate::nic::netlink::lookup::index_of;

const GET_DRIVER: u32 = 0x03;
const GET_COALESCING: u32 = 0x0e;
const SET_COALESCING: u32 = 0x0f;
const GET_RINGS: u32 = 0x10;
const SET_RINGS: u32 = 0x11;
const GET_STRINGS: u32 = 0x1b;
const GET_COUNTERS: u32 = 0x1d;
const GET_HASH_FIELDS: u32 = 0x29;
const SET_HASH_FIELDS: u32 = 0x2a;
const COUNT_RSS_QUEUES: u32 = 0x2d;
const COUNT_RULES: u32 = 0x2e;
const GET_RULE: u32 = 0x2f;
const LIST_RULES: u32 = 0x30;
const DELETE_RULE: u32 = 0x31;
const INSERT_RULE: u32 = 0x32;
const COUNT_STRINGS: u32 = 0x37;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
const GET_CHANNELS: u32 = 0x3c;
const SET_CHANNELS: u32 = 0x3d;
const GET_RSS: u32 = 0x46;
const SET_RSS: u32 = 0x47;
const PER_QUEUE: u32 = 0x4b;

/// Sets of strings.
const COUNTER_NAMES: u32 = 1;
const FEATURE_NAMES: u32 = 4;
const NTUPLE: &str = "rx-ntuple-filter";
/// Extra room in a reply. The kernel writes a whole set whatever the buffer's size, and the set
/// grows if queues are added after it was counted. This exceeds the largest NIC's total.
const SPARE_ENTRIES: usize = 1 << 16;

/// The size of `ethtool_channels` and of `ethtool_ringparam`.
const NINE_WORDS: usize = 36;
/// The size of `ethtool_rxnfc`, and offsets in it.
const RXNFC: usize = 192;
const DATA: usize = 8;
const LOCATION: usize = 176;
const RULE_COUNT: usize = 184;
/// The size of `ethtool_rxfh`, which the table and the key follow.
const RXFH: usize = 24;
/// As the size of an RSS table, leaves the table as it is.
const SAME_TABLE: u32 = u32::MAX;
/// The size of `ethtool_coalesce`, and offsets in it.
const COALESCE: usize = 92;
const RX_USECS: usize = 4;
const TX_USECS: usize = 20;
const ADAPTIVE_RX: usize = 40;
const ADAPTIVE_TX: usize = 44;
/// The size of `ethtool_per_queue_op`, which a structure for each chosen queue follows.
const PER_QUEUE_OP: usize = 520;

const ANY_LOCATION: u32 = u32::MAX;
const SPECIAL_LOCATIONS: u32 = 1 << 31;

/// Its socket ties it to the network namespace in which it was opened.
pub struct Ethtool {
    link: LinkId,
    socket: Socket,
}

/// How many receive queues are active. A driver that cannot tell has one.
pub fn receive_queues(interface: &str) -> Result<u32> {
    let channels = supported(Ethtool::open(interface)?.channels())?;
    Ok(channels.map_or(1, |channels| channels.now.receive_queues()))
}

impl Ethtool {
    /// The interface may be down.
    pub fn open(name: &str) -> Result<Ethtool> {
        let index = index_of(name)?;
        let link = getifaddrs().context("cannot list the network interfaces")?.find_map(|entry| {
            let address = *entry.address?.as_link_addr()?;
            let link = LinkId { name: entry.interface_name, index, mac: address.addr()? };
            (address.ifindex() == index as usize).then_some(link)
        });
        let link = link.with_context(|| format!("{name:?} is not an Ethernet interface"))?;
        Ok(Ethtool { link, socket: ioctl::socket().context("cannot open a socket")? })
    }

    fn send(&self, message: Message) -> io::Result<Message> {
        // SAFETY: each message in this file has the size of its command's structure, plus that of
        // the arrays whose lengths it states. A set of strings or counters has `SPARE_ENTRIES`.
        unsafe { message.send(&self.socket, &self.link.name) }
    }

    fn count_strings(&self, set: u32) -> io::Result<usize> {
        let sets = (1u64 << set).to_ne_bytes();
        Ok(self.send(Message::new(COUNT_STRINGS, 20).with(8, &sets))?.word(16) as usize)
    }

    fn strings(&self, set: u32) -> io::Result<Vec<String>> {
        let room = self.count_strings(set)? + SPARE_ENTRIES;
        let names = self.send(Message::new(GET_STRINGS, 12 + 32 * room).with_word(4, set))?;
        Ok((0..names.word(8) as usize).map(|index| names.text(12 + 32 * index)).collect())
    }

    /// The number of 32-bit blocks of features, and this one's block and bit, which vary by kernel.
    fn feature_bit(&self, name: &str) -> io::Result<(usize, usize, u32)> {
        let names = self.strings(FEATURE_NAMES)?;
        let bit = names.iter().position(|known| known == name).ok_or_else(unsupported)?;
        Ok((names.len().div_ceil(32), bit / 32, 1 << (bit % 32)))
    }

    fn feature(&self, name: &str) -> io::Result<bool> {
        let (blocks, block, bit) = self.feature_bit(name)?;
        let request = Message::new(GET_FEATURES, 8 + 16 * blocks).with_word(4, blocks as u32);
        let features = self.send(request)?;
        let [changeable, active] = [8, 16].map(|at| features.word(at + 16 * block) & bit != 0);
        if changeable || active { Ok(active) } else { Err(unsupported()) }
    }

    fn set_feature(&self, name: &str, on: bool) -> io::Result<()> {
        let (blocks, block, bit) = self.feature_bit(name)?;
        let request = Message::new(SET_FEATURES, 8 + 8 * blocks).with_word(4, blocks as u32);
        let wanted = if on { bit } else { 0 };
        self.send(request.with_word(8 + 8 * block, bit).with_word(12 + 8 * block, wanted))?;
        // The ioctl succeeds even if the driver does not grant the feature, so read it back.
        if self.feature(name)? == on { Ok(()) } else { Err(unsupported()) }
    }

    /// The answer, and the offset in it of the `ethtool_coalesce`.
    fn read_coalescing(&self, queue: Option<u32>) -> io::Result<(Message, usize)> {
        let Some(queue) = queue else {
            return Ok((self.send(Message::new(GET_COALESCING, COALESCE))?, 0));
        };
        let word = 8 + 4 * (queue as usize / 32);
        if word >= PER_QUEUE_OP {
            return Err(unsupported());
        }
        let request = Message::new(PER_QUEUE, PER_QUEUE_OP + COALESCE).with_word(4, GET_COALESCING);
        Ok((self.send(request.with_word(word, 1 << (queue % 32)))?, PER_QUEUE_OP))
    }
}

fn unsupported() -> io::Error {
    io::Error::from_raw_os_error(libc::EOPNOTSUPP)
}

fn data(message: &Message) -> u64 {
    u64::from_ne_bytes(message.array(DATA))
}

impl Controls for Ethtool {
    fn link(&self) -> &LinkId {
        &self.link
    }

    fn driver(&self) -> io::Result<Driver> {
        let info = self.send(Message::new(GET_DRIVER, 196))?;
        let [name, version, firmware, bus] = [4, 36, 68, 100].map(|at| info.text(at));
        Ok(Driver { name, version, firmware, bus })
    }

    fn mtu(&self) -> io::Result<usize> {
        ioctl::mtu(&self.socket, &self.link.name)
    }

    fn counters(&self) -> io::Result<Vec<(String, u64)>> {
        let names = self.strings(COUNTER_NAMES)?;
        let values =
            self.send(Message::new(GET_COUNTERS, 8 + 8 * (names.len() + SPARE_ENTRIES)))?;
        if values.word(4) as usize != names.len() {
            return Err(io::Error::other("the driver's counters changed while they were read"));
        }
        let value = |index: usize| u64::from_ne_bytes(values.array(8 + 8 * index));
        Ok(names.into_iter().zip((0..).map(value)).collect())
    }

    fn offload(&self, offload: Offload) -> io::Result<bool> {
        self.feature(offload.name())
    }

    fn set_offload(&self, offload: Offload, on: bool) -> io::Result<()> {
        self.set_feature(offload.name(), on)
    }

    fn coalescing(&self, queue: Option<u32>) -> io::Result<Coalescing> {
        let (answer, at) = self.read_coalescing(queue)?;
        let side = |adaptive, usecs| Moderation {
            adaptive: answer.word(at + adaptive) != 0,
            usecs: answer.word(at + usecs),
        };
        Ok(Coalescing {
            receive: side(ADAPTIVE_RX, RX_USECS),
            transmit: side(ADAPTIVE_TX, TX_USECS),
        })
    }

    fn set_moderation(&self, queue: Option<u32>, receive: Moderation) -> io::Result<()> {
        // Send the other fields back with their current values: igc, for one, refuses a stale
        // `tx-usecs`.
        let (now, at) = self.read_coalescing(queue)?;
        let command = if queue.is_some() { 4 } else { 0 };
        let request = now
            .with_word(command, SET_COALESCING)
            .with_word(at + ADAPTIVE_RX, receive.adaptive.into())
            .with_word(at + RX_USECS, receive.usecs);
        self.send(request).map(drop)
    }

    fn channels(&self) -> io::Result<Limited<Channels>> {
        let answer = self.send(Message::new(GET_CHANNELS, NINE_WORDS))?;
        let at = |at| Channels {
            receive: answer.word(at),
            transmit: answer.word(at + 4),
            combined: answer.word(at + 12),
        };
        Ok(Limited { max: at(4), now: at(20) })
    }

    fn set_channels(&self, Channels { receive, transmit, combined }: Channels) -> io::Result<()> {
        let now = self.send(Message::new(GET_CHANNELS, NINE_WORDS))?.with_word(0, SET_CHANNELS);
        self.send(now.with_word(20, receive).with_word(24, transmit).with_word(32, combined))
            .map(drop)
    }

    fn rings(&self) -> io::Result<Limited<Rings>> {
        let answer = self.send(Message::new(GET_RINGS, NINE_WORDS))?;
        let at = |at| Rings { receive: answer.word(at), transmit: answer.word(at + 12) };
        Ok(Limited { max: at(4), now: at(20) })
    }

    fn set_rings(&self, rings: Rings) -> io::Result<()> {
        let now = self.send(Message::new(GET_RINGS, NINE_WORDS))?.with_word(0, SET_RINGS);
        self.send(now.with_word(20, rings.receive).with_word(32, rings.transmit)).map(drop)
    }

    fn ntuple(&self) -> io::Result<bool> {
        self.feature(NTUPLE)
    }

    fn set_ntuple(&self, on: bool) -> io::Result<()> {
        self.set_feature(NTUPLE, on)
    }

    fn rss_queues(&self) -> io::Result<u32> {
        Ok(data(&self.send(Message::new(COUNT_RSS_QUEUES, RXNFC))?) as u32)
    }

    fn rss(&self) -> io::Result<Rss> {
        let sizes = self.send(Message::new(GET_RSS, RXFH))?;
        let (entries, key_size) = (sizes.word(8) as usize, sizes.word(12) as usize);
        let request = Message::new(GET_RSS, RXFH + 4 * entries + key_size);
        let answer = self.send(request.with(8, sizes.bytes(8, 8)))?;
        let [function, transform] = answer.array(16);
        let key = answer.bytes(RXFH + 4 * entries, key_size).to_vec();
        Ok(Rss { key, table: answer.words(RXFH, entries), function, transform })
    }

    fn set_rss(&self, rss: &Rss) -> io::Result<()> {
        // Drivers refuse to be given a part that they cannot change, even with its present value.
        let now = self.rss()?;
        if *rss == now {
            return Ok(());
        }
        let same_table = rss.table == now.table;
        let table = if same_table { &[][..] } else { &rss.table };
        let key = if rss.key == now.key { &[][..] } else { &rss.key };
        let function = if rss.function == now.function { 0 } else { rss.function };
        let mut arrays: Vec<u8> = table.iter().flat_map(|queue| queue.to_ne_bytes()).collect();
        arrays.extend(key);
        let request = Message::new(SET_RSS, RXFH + arrays.len())
            .with_word(8, if same_table { SAME_TABLE } else { table.len() as u32 })
            .with_word(12, key.len() as u32)
            .with(16, &[function, rss.transform]);
        self.send(request.with(RXFH, &arrays)).map(drop)
    }

    fn hash_fields(&self, flow: Flow) -> io::Result<HashFields> {
        let answer = self.send(Message::new(GET_HASH_FIELDS, RXNFC).with_word(4, flow as u32))?;
        Ok(HashFields(data(&answer)))
    }

    fn set_hash_fields(&self, flow: Flow, fields: HashFields) -> io::Result<()> {
        let request = Message::new(SET_HASH_FIELDS, RXNFC).with_word(4, flow as u32);
        self.send(request.with(DATA, &fields.0.to_ne_bytes()))?;
        // Unless it reports hashes, virtio_net tells the device only along with a key or a table.
        if self.driver()?.name == "virtio_net" {
            let key = self.rss()?.key;
            let request = Message::new(SET_RSS, RXFH + key.len()).with_word(8, SAME_TABLE);
            self.send(request.with_word(12, key.len() as u32).with(RXFH, &key))?;
        }
        Ok(())
    }

    fn rules(&self) -> io::Result<RuleTable> {
        let summary = self.send(Message::new(COUNT_RULES, RXNFC))?;
        let count = summary.word(RULE_COUNT);
        let request = Message::new(LIST_RULES, RXNFC + 4 * count as usize);
        let list = self.send(request.with_word(RULE_COUNT, count))?;
        Ok(RuleTable {
            capacity: data(&summary).max(data(&list)) as u32 & !SPECIAL_LOCATIONS,
            chooses_location: data(&summary) as u32 & SPECIAL_LOCATIONS != 0,
            used: list.words(RULE_COUNT + 4, list.word(RULE_COUNT).min(count) as usize),
        })
    }

    fn rule(&self, location: u32) -> io::Result<Option<Rule>> {
        Ok(Rule::decode(&self.send(Message::new(GET_RULE, RXNFC).with_word(LOCATION, location))?))
    }

    fn insert_rule(&self, rule: &Rule, location: Option<u32>) -> io::Result<u32> {
        let request = rule.encode(Message::new(INSERT_RULE, RXNFC));
        Ok(self.send(request.with_word(LOCATION, location.unwrap_or(ANY_LOCATION)))?.word(LOCATION))
    }

    fn delete_rule(&self, location: u32) -> io::Result<()> {
        self.send(Message::new(DELETE_RULE, RXNFC).with_word(LOCATION, location)).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::testing::{NEAR_MAC, Network};

    #[test]
    fn a_veth_names_itself_and_refuses_what_it_lacks() {
        let Some(_network) = Network::enter() else { return };
        let nic = Ethtool::open("near").unwrap();
        assert_eq!((nic.link().mac, nic.driver().unwrap().name), (NEAR_MAC, "veth".into()));
        let Limited { now, max } = nic.channels().unwrap();
        assert_eq!((now.receive, now.transmit, max.receive), (3, 3, 4));
        for feature in Offload::ALL.map(Offload::name).into_iter().chain([NTUPLE]) {
            nic.feature_bit(feature).unwrap();
        }
        assert_eq!(nic.mtu().unwrap(), 1500);
        assert_eq!(supported(nic.coalescing(None)).unwrap(), None);
        assert_eq!(supported(nic.coalescing(Some(1))).unwrap(), None);
        assert_eq!(supported(nic.ntuple()).unwrap(), None);
        assert_eq!(supported(nic.set_ntuple(true)).unwrap(), None);
        assert_eq!(supported(nic.rss()).unwrap(), None);
    }

    #[test]
    fn counters_are_read_with_their_names() {
        let Some(network) = Network::enter() else { return };
        let peer = network.at_far_end(|| index_of("far").unwrap());
        let counters = Ethtool::open("near").unwrap().counters().unwrap();
        assert_eq!(counters[0], ("peer_ifindex".into(), peer.into()));
        assert!(counters.contains(&("rx_queue_2_drops".into(), 0)), "{counters:?}");
    }

    #[test]
    fn a_rule_lies_where_the_kernel_reads_it() {
        let rule = Rule {
            flow: Flow::Udp4,
            source: None,
            destination: Some([192, 0, 2, 1].into()),
            source_port: Some(0x0102),
            destination_port: 3,
            destination_port_mask: 7,
            queue: 3,
        };
        let message = rule.encode(Message::new(INSERT_RULE, RXNFC));
        assert_eq!(message.array(20), [0, 0, 0, 0, 192, 0, 2, 1, 1, 2, 0, 3]);
        assert_eq!(message.array(92), [0, 0, 0, 0, 255, 255, 255, 255, 255, 255, 0, 7]);
        assert_eq!(Rule::decode(&message), Some(rule));
        let address = "2001:db8::1".parse().ok();
        let rule = Rule { flow: Flow::Tcp6, source: address, destination: address, ..rule };
        assert_eq!(Rule::decode(&rule.encode(Message::new(INSERT_RULE, RXNFC))), Some(rule));
    }
}
