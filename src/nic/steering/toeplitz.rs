//! The hash by which most NICs spread packets over their queues.

use std::net::{IpAddr, SocketAddr};

/// What a NIC hashes of a packet: its addresses, and then its ports.
pub fn input(from: SocketAddr, to: SocketAddr) -> Vec<u8> {
    let octets = |end: SocketAddr| match end.ip() {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let ports = [from.port(), to.port()].map(u16::to_be_bytes).concat();
    [octets(from), octets(to), ports].concat()
}

/// For each set bit of the input, XORs in the 32 bits of the key that start at that position. A
/// short key is padded with zeros.
pub fn hash(key: &[u8], input: &[u8]) -> u32 {
    let mut key = key.iter().copied().chain(std::iter::repeat(0)).map(u64::from);
    let mut window = key.by_ref().take(4).fold(0, |window, byte| window << 8 | byte);
    let mut hash = 0;
    for (byte, next) in input.iter().zip(key) {
        window = window << 8 | next;
        for bit in (0..8).filter(|bit| byte & (0x80 >> bit) != 0) {
            hash ^= (window >> (8 - bit)) as u32;
        }
    }
    hash
}

/// The key of Microsoft's "Verifying the RSS Hash Calculation".
#[cfg(test)]
pub const VERIFICATION_KEY: &[u8; 40] =
    b"\x6d\x5a\x56\xda\x25\x5b\x0e\xc2\x41\x67\x25\x3d\x43\xa3\x8f\xb0\xd0\xca\x2b\xcb\
      \xae\x7b\x30\xb4\x77\xcb\x2d\xa3\x80\x30\xf2\x0c\x6a\x42\xb7\x3b\xbe\xac\x01\xfa";

#[cfg(test)]
mod tests {
    use super::*;

    /// Source, destination, the hash of the addresses, and the hash with the ports.
    #[rustfmt::skip]
    const VECTORS: [(&str, &str, u32, u32); 8] = [
        ("66.9.149.187:2794", "161.142.100.80:1766", 0x323e8fc2, 0x51ccc178),
        ("199.92.111.2:14230", "65.69.140.83:4739", 0xd718262a, 0xc626b0ea),
        ("24.19.198.95:12898", "12.22.207.184:38024", 0xd2d0a5de, 0x5c2b394a),
        ("38.27.205.30:48228", "209.142.163.6:2217", 0x82989176, 0xafc7327f),
        ("153.39.163.191:44251", "202.188.127.2:1303", 0x5d1809c5, 0x10e828a2),
        ("[3ffe:2501:200:1fff::7]:2794", "[3ffe:2501:200:3::1]:1766", 0x2cc18cd5, 0x40207d3d),
        ("[3ffe:501:8::260:97ff:fe40:efab]:14230", "[ff02::1]:4739", 0x0f0c461c, 0xdde51bbf),
        ("[3ffe:1900:4545:3:200:f8ff:fe21:67cf]:44251", "[fe80::200:f8ff:fe21:67cf]:38024", 0x4b61e985, 0x02d1feef),
    ];

    #[test]
    fn matches_the_published_vectors() {
        for (from, to, of_addresses, with_ports) in VECTORS {
            let input = input(from.parse().unwrap(), to.parse().unwrap());
            assert_eq!(hash(VERIFICATION_KEY, &input), with_ports, "{from}");
            assert_eq!(hash(VERIFICATION_KEY, &input[..input.len() - 4]), of_addresses, "{from}");
        }
    }
}
