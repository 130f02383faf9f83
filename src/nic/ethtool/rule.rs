//! An ntuple rule, and its layout in the kernel's `struct ethtool_rxnfc`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::ioctl::Message;

const FLOW: usize = 16;
const VALUES: usize = 20;
pub(super) const MASKS: usize = 92;
const QUEUE: usize = 168;

/// The values are the kernel's flow types.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Flow {
    Tcp4 = 1,
    Udp4 = 2,
    Tcp6 = 5,
    Udp6 = 6,
}

impl Flow {
    pub const ALL: [Flow; 4] = [Flow::Udp4, Flow::Udp6, Flow::Tcp4, Flow::Tcp6];

    /// As the `ethtool` command spells it.
    pub fn name(self) -> &'static str {
        match self {
            Flow::Tcp4 => "tcp4",
            Flow::Udp4 => "udp4",
            Flow::Tcp6 => "tcp6",
            Flow::Udp6 => "udp6",
        }
    }
}

/// Sends the arriving packets that match to one queue. `None` matches anything.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub flow: Flow,
    pub source: Option<IpAddr>,
    pub destination: Option<IpAddr>,
    pub source_port: Option<u16>,
    pub destination_port: u16,
    /// The bits of the destination port that must match.
    pub destination_port_mask: u16,
    pub queue: u32,
}

fn address_size(flow: Flow) -> usize {
    if matches!(flow, Flow::Tcp4 | Flow::Udp4) { 4 } else { 16 }
}

impl Rule {
    pub(super) fn encode(&self, mut message: Message) -> Message {
        let size = address_size(self.flow);
        let octets = |address| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        let exact = [
            (0, self.source.map(octets)),
            (size, self.destination.map(octets)),
            (2 * size, self.source_port.map(|port| port.to_be_bytes().to_vec())),
        ];
        for (at, value) in exact {
            let value = value.unwrap_or_default();
            message =
                message.with(VALUES + at, &value).with(MASKS + at, &[0xff; 16][..value.len()]);
        }
        message
            .with_word(FLOW, self.flow as u32)
            .with(VALUES + 2 * size + 2, &self.destination_port.to_be_bytes())
            .with(MASKS + 2 * size + 2, &self.destination_port_mask.to_be_bytes())
            .with(QUEUE, &u64::from(self.queue).to_ne_bytes())
    }

    pub(super) fn decode(message: &Message) -> Option<Rule> {
        // ixgbe and i40e mark every rule that they read back as extended.
        const EXTENDED: u32 = 1 << 31;
        let flow = message.word(FLOW) & !EXTENDED;
        let flow = Flow::ALL.into_iter().find(|&known| known as u32 == flow)?;
        let size = address_size(flow);
        // A field counts as set if its value is not zero. Masks are unreliable: drivers with one
        // mask for all rules report it for unset fields too, and i40e puts an IPv6 rule's port
        // masks where IPv4's would be.
        let given = |at, size| message.bytes(VALUES + at, size).iter().any(|&byte| byte != 0);
        let address = |at| match size {
            4 => IpAddr::from(message.array::<4>(VALUES + at)),
            _ => IpAddr::from(message.array::<16>(VALUES + at)),
        };
        let port = |at| u16::from_be_bytes(message.array(at + 2 * size));
        Some(Rule {
            flow,
            source: given(0, size).then(|| address(0)),
            destination: given(size, size).then(|| address(size)),
            source_port: given(2 * size, 2).then(|| port(VALUES)),
            destination_port: port(VALUES + 2),
            destination_port_mask: port(MASKS + 2),
            queue: u64::from_ne_bytes(message.array(QUEUE)).try_into().ok()?,
        })
    }

    /// Whether `found` is this rule as a driver reads it back, which may be with other masks.
    pub fn reads_back_as(&self, found: &Rule) -> bool {
        let unmasked = |rule: &Rule| Rule {
            destination_port: rule.destination_port & self.destination_port_mask,
            destination_port_mask: 0,
            ..*rule
        };
        unmasked(self) == unmasked(found)
    }
}
