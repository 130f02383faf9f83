//! Answers memcached's datagrams. A text get that hits, the benchmarks' main case, has a short cut.

use std::net::{Ipv4Addr, SocketAddrV4};

use super::check::Checker;
use super::headers::{self, IP_CHECKSUM_AT, SEGMENT_AT, field, set_field};
use super::link::{CLIENT, FIRST_PORT, path};
use super::replies::Replies;
use super::request::{self, MISS_PREFIX, Outcome, Protocol};
use crate::cpu::vectorised;
use crate::net::xdp::frame::Template;
use crate::net::xdp::xsk::memory::{Frame, KernelEnds};

const UDP_LEN_AT: usize = SEGMENT_AT + 4;
const UDP_CHECKSUM_AT: usize = SEGMENT_AT + 6;
/// memcached's own header begins with the request's id.
const ID_AT: usize = SEGMENT_AT + 8;
/// The rest of that header: part 0 of 1, and a reserved field.
const ONLY_PART: [u8; 6] = [0, 0, 0, 1, 0, 0];
const MESSAGE_AT: usize = ID_AT + 8;
const KEY_IN_GET: usize = MESSAGE_AT + b"get ".len();
const KEY_IN_HIT: usize = MESSAGE_AT + b"VALUE ".len();
/// A key has up to 250 bytes.
const KEY_LENS: usize = 251;
const ANY_SERVER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 2), 11211);
/// The short cut copies a key and what follows it in moves of these sizes, which need no call.
const KEY_MOVE: usize = 16;
const TAIL_MOVE: usize = 64;

pub struct Server {
    /// By the key's length.
    hits: Box<[TextHit; KEY_LENS]>,
    after_key: Vec<u8>,
}

/// What the text hits for all keys of one length have in common.
#[repr(C, align(256))]
struct TextHit {
    /// And the start of a key.
    before_key: [u8; 64],
    /// The start of what follows the key.
    tail: [u8; TAIL_MOVE],
    /// Whether the key or what follows it is longer than its move.
    is_long: bool,
    /// How the request's checksums change. A key is at an even offset in both frames, so it sums
    /// alike in both. A request with a wrong checksum thus gets a reply that xgen rejects.
    ip_decrease: u16,
    udp_increase: u16,
    frame_len: u16,
}

impl Server {
    pub fn new(replies: &Replies) -> Self {
        let hit = replies.get(Protocol::Text, Outcome::Hit);
        let learn = |key_len| {
            let key = vec![b'k'; key_len];
            let request = sample(&[b"get ", &key[..], b"\r\n"].concat(), ANY_SERVER, 0);
            let mut reply = [0; _];
            let frame_len = write_reply(&request, [&hit.before, &key, &hit.after], &mut reply);
            let increase = |at| add(word(&reply, at), !word(&request, at));
            TextHit {
                before_key: field(&reply, 0),
                tail: field(&reply, KEY_IN_HIT + key_len),
                is_long: key_len > KEY_MOVE || hit.after.len() > TAIL_MOVE,
                ip_decrease: !increase(IP_CHECKSUM_AT),
                udp_increase: increase(UDP_CHECKSUM_AT),
                frame_len: frame_len as u16,
            }
        };
        Self { hits: Box::new(std::array::from_fn(learn)), after_key: hit.after.clone() }
    }

    /// Answers datagrams from the front of the tx ring, and returns how many.
    #[inline(never)]
    pub fn answer_batch(
        &self,
        ends: &mut KernelEnds,
        replies: &mut Replies,
        checker: &mut Checker,
    ) -> usize {
        let counted_before = replies.counts.total();
        let count = vectorised!(ends.reflect(
            #[inline(always)]
            |request, len, reply| {
                if !headers::is_udp(request) {
                    return None;
                }
                checker.check(&request[..len.min(request.len())]);
                let hit = self.answer_text_hit(request, reply);
                Some(hit.unwrap_or_else(|| answer_any(request, reply, replies)))
            },
        ));
        // The short cut leaves its counting to the end of the batch.
        let counted = replies.counts.total() - counted_before;
        replies.counts.add(Outcome::Hit, count as u64 - counted);
        count
    }

    /// Writes what [`answer_any`] would and returns its length, or declines.
    #[inline(always)]
    fn answer_text_hit(&self, request: &Frame, reply: &mut Frame) -> Option<usize> {
        if field(request, MESSAGE_AT) != *b"get " || field(request, KEY_IN_GET) == *MISS_PREFIX {
            return None;
        }
        let key_len = headers::packet_end(request).wrapping_sub(KEY_IN_GET + b"\r\n".len());
        let hit = self.hits.get(key_len)?;
        if field(request, KEY_IN_GET + key_len) != *b"\r\n" {
            return None;
        }
        set_field(reply, 0, hit.before_key);
        headers::swap_endpoints(request, reply);
        let ip_checksum = subtract(word(request, IP_CHECKSUM_AT), hit.ip_decrease);
        set_field(reply, IP_CHECKSUM_AT, ip_checksum.to_ne_bytes());
        let udp_checksum = add(word(request, UDP_CHECKSUM_AT), hit.udp_increase);
        set_field(reply, UDP_CHECKSUM_AT, udp_checksum.to_ne_bytes());
        set_field(reply, ID_AT, field::<2>(request, ID_AT));
        if hit.is_long {
            return Some(self.finish_long_hit(request, reply));
        }
        set_field(reply, KEY_IN_HIT, field::<KEY_MOVE>(request, KEY_IN_GET));
        set_field(reply, KEY_IN_HIT + key_len, hit.tail);
        Some(hit.frame_len.into())
    }

    /// Returns the reply's length. It is marked cold for the same reason as [`answer_any`].
    #[cold]
    #[inline(never)]
    fn finish_long_hit(&self, request: &Frame, reply: &mut Frame) -> usize {
        let key = &request[KEY_IN_GET..headers::packet_end(request) - b"\r\n".len()];
        append(reply, KEY_IN_HIT, [key, &self.after_key])
    }
}

/// Returns the reply's length. It is marked cold so that the short cut keeps its registers.
#[cold]
#[inline(never)]
fn answer_any(request: &Frame, reply: &mut Frame, replies: &mut Replies) -> usize {
    let mut message = request.get(MESSAGE_AT..headers::packet_end(request)).unwrap_or_default();
    let parsed = request::parse(&mut message).ok().filter(|_| message.is_empty());
    write_reply(request, replies.answer(parsed), reply)
}

#[inline(always)]
fn write_reply(request: &Frame, parts: [&[u8]; 3], reply: &mut Frame) -> usize {
    let end = append(reply, MESSAGE_AT, parts);
    set_field(reply, UDP_LEN_AT, ((end - SEGMENT_AT) as u16).to_be_bytes());
    set_field(reply, UDP_CHECKSUM_AT, [0; 2]);
    set_field(reply, ID_AT, field::<2>(request, ID_AT));
    set_field(reply, ID_AT + 2, ONLY_PART);
    headers::complete(&field(request, 0), reply, end, UDP_CHECKSUM_AT)
}

/// Writes the parts from `end` on, and returns the new end.
#[inline(always)]
fn append<const N: usize>(frame: &mut Frame, mut end: usize, parts: [&[u8]; N]) -> usize {
    for part in parts {
        frame[end..end + part.len()].copy_from_slice(part);
        end += part.len();
    }
    end
}

/// In the machine's byte order, which does for checksums.
#[inline(always)]
fn word(frame: &Frame, at: usize) -> u16 {
    u16::from_ne_bytes(field(frame, at))
}

/// In one's complement. Of the two forms of zero it gives 0xffff, as UDP's checksum must.
#[inline(always)]
fn add(a: u16, b: u16) -> u16 {
    let (sum, carry) = a.overflowing_add(b);
    sum + u16::from(carry)
}

/// In one's complement. Of the two forms of zero it gives 0, as IP's checksum does.
#[inline(always)]
fn subtract(a: u16, b: u16) -> u16 {
    let (difference, borrow) = a.overflowing_sub(b);
    difference.wrapping_sub(borrow.into())
}

/// A request's frame, with the headers that xgen gives its own.
fn sample(message: &[u8], to: SocketAddrV4, id: u16) -> Frame {
    let payload = [&id.to_be_bytes()[..], &ONLY_PART, message].concat();
    let mut frame = [0; _];
    let template = Template::new(&path(CLIENT), FIRST_PORT, to.into());
    template.stamp(&mut frame, |out| {
        out[..payload.len()].copy_from_slice(&payload);
        payload.len()
    });
    frame
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::check::verify;
    use super::super::replies::MAX_VALUE_LEN;
    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn the_short_cut_agrees_with_the_general_path_and_answers_from_where_it_was_asked(
            key in "k([!-~]{0,20}|[!-~]{0,249})",
            value_len in prop_oneof![0..70usize, Just(MAX_VALUE_LEN)],
            to: SocketAddrV4,
            id: u16,
        ) {
            let mut replies = Replies::new(value_len);
            let request = sample(format!("get {key}\r\n").as_bytes(), to, id);
            let (mut short, mut general) = ([1; _], [2; _]);
            let len = Server::new(&replies).answer_text_hit(&request, &mut short).unwrap();
            prop_assert_eq!(answer_any(&request, &mut general, &mut replies), len);
            prop_assert_eq!(&short[..len], &general[..len]);
            prop_assert_eq!(verify(&short[..len]), Ok(()));
            prop_assert_eq!(field(&short, SEGMENT_AT - 8), to.ip().octets());
            prop_assert_eq!(field(&short, SEGMENT_AT), to.port().to_be_bytes());
        }
    }

    #[test]
    fn another_verb_gets_an_error() {
        let mut replies = Replies::new(32);
        let (request, mut reply) = (sample(b"gat key\r\n", ANY_SERVER, 0), [0; _]);
        assert_eq!(Server::new(&replies).answer_text_hit(&request, &mut reply), None);
        answer_any(&request, &mut reply, &mut replies);
        assert_eq!(&reply[MESSAGE_AT..headers::packet_end(&reply)], b"ERROR\r\n");
    }

    #[test]
    fn the_checker_notices_any_flipped_bit_after_the_addresses_of_the_link() {
        let request = sample(b"get key:0\r\n", ANY_SERVER, 0);
        let frame = &request[..headers::packet_end(&request)];
        assert_eq!(verify(frame), Ok(()));
        for (at, bit) in (12..frame.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            let mut damaged = frame.to_vec();
            damaged[at] ^= 1 << bit;
            assert!(verify(&damaged).is_err(), "byte {at}, bit {bit}");
        }
    }
}
