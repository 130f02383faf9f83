//! Consistent hashing, as twemproxy and libmemcached do it.

use md5::{Digest, Md5};
use xgen_codec::cluster::hash_tag;

const POINTS_PER_SERVER: f32 = 160.0;
const POINTS_PER_DIGEST: f32 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyHash {
    /// twemproxy's `fnv1a_64`, which despite its name is computed in 32 bits.
    Fnv1a,
    /// The first four bytes, as in libmemcached.
    Md5,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Ring {
    /// In order, each with its server.
    points: Vec<(u32, u32)>,
    hash: KeyHash,
    /// Whether only what a key has in braces is hashed.
    has_tags: bool,
}

impl Ring {
    /// Each server has its name on the ring and its weight.
    pub fn new(servers: &[(String, u64)], hash: KeyHash, has_tags: bool) -> Self {
        let (total, mut points) = (servers.iter().map(|it| it.1).sum::<u64>(), Vec::new());
        for (server, (name, weight)) in (0..).zip(servers) {
            // The rounding of these very steps decides a server's last digest.
            let share = *weight as f32 / total as f32;
            let digests = share * POINTS_PER_SERVER / POINTS_PER_DIGEST * servers.len() as f32;
            for index in 0..digests as u32 {
                let digest = Md5::digest(format!("{name}-{index}"));
                points.extend(
                    digest.as_chunks().0.iter().map(|&it| (u32::from_le_bytes(it), server)),
                );
            }
        }
        points.sort_unstable();
        Self { points, hash, has_tags }
    }

    /// The name of a server that is not given one.
    pub fn default_name(address: &str) -> &str {
        address.strip_suffix(":11211").unwrap_or(address)
    }

    pub fn server_of(&self, key: &[u8]) -> usize {
        let key = if self.has_tags { hash_tag(key) } else { key };
        let hash = match self.hash {
            KeyHash::Fnv1a => key
                .iter()
                .fold(0x8422_2325u32, |hash, &byte| (hash ^ byte as i8 as u32).wrapping_mul(0x1b3)),
            KeyHash::Md5 => u32::from_le_bytes(Md5::digest(key).as_chunks().0[0]),
        };
        self.points[self.points.partition_point(|it| it.0 < hash) % self.points.len()].1 as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_split_as_nutcracker_splits_them() {
        let server = |port| (Ring::default_name(&format!("127.0.0.1:{port}")).to_owned(), 1);
        let (ring, mut counts) =
            (Ring::new(&[11211, 11212, 11213].map(server), KeyHash::Fnv1a, false), [0; 3]);
        (0..1000).for_each(|index| counts[ring.server_of(format!("key:{index}").as_bytes())] += 1);
        assert_eq!(counts, [280, 200, 520]);
    }
}
