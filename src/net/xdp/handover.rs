//! Rings that carry a frame from the worker whose queue it reached to the worker that it is for.

use rtrb::{Consumer, Producer, RingBuffer};

use crate::engine::Clock;

const RING_BYTES: usize = 256 << 10;
const MAX_FRAME: usize = 4096;
/// Each frame follows its length.
const PREFIX: usize = size_of::<u16>();

pub struct Outgoing {
    /// By worker. There is none to the owner itself.
    rings: Vec<Option<Producer<u8>>>,
    record: Box<[u8; PREFIX + MAX_FRAME]>,
}

pub struct Incoming {
    rings: Vec<Consumer<u8>>,
    frame: Box<[u8; MAX_FRAME]>,
    /// The length of the frame in `frame`, if it was refused.
    held: Option<usize>,
    pub received: u64,
}

/// Joins every worker to every other.
pub fn mesh(workers: usize) -> Vec<(Outgoing, Incoming)> {
    let unconnected = |_| {
        let outgoing = Outgoing { rings: Vec::new(), record: Box::new([0; _]) };
        (outgoing, Incoming { rings: Vec::new(), frame: Box::new([0; _]), held: None, received: 0 })
    };
    let mut ends: Vec<_> = (0..workers).map(unconnected).collect();
    for from in 0..workers {
        for to in 0..workers {
            let (producer, consumer) = (from != to).then(|| RingBuffer::new(RING_BYTES)).unzip();
            ends[from].0.rings.push(producer);
            ends[to].1.rings.extend(consumer);
        }
    }
    ends
}

impl Outgoing {
    /// False if the ring is full, so that the frame must wait where it is.
    #[cold]
    pub fn pass(&mut self, worker: usize, frame: &[u8]) -> bool {
        let ring = self.rings[worker].as_mut().expect("a worker keeps its own frames");
        let record = &mut self.record[..PREFIX + frame.len()];
        record[..PREFIX].copy_from_slice(&(frame.len() as u16).to_ne_bytes());
        record[PREFIX..].copy_from_slice(frame);
        ring.push_entire_slice(record).is_ok()
    }
}

impl Incoming {
    pub fn is_connected(&self) -> bool {
        !self.rings.is_empty()
    }

    /// Shows `take` the time and each frame that has come. Returns whether any had. The one that it
    /// refuses and the rest wait for next time.
    #[inline]
    pub fn read(&mut self, clock: &impl Clock, mut take: impl FnMut(u64, &[u8]) -> bool) -> bool {
        let was_holding = self.held.is_some();
        if self.held.is_some_and(|len| !take(clock.now(), &self.frame[..len])) {
            return true;
        }
        self.held = None;
        let before = self.received;
        for ring in self.rings.iter_mut().filter(|ring| !ring.is_empty()) {
            let mut waiting = ring.slots();
            let now = clock.now();
            while waiting > 0 {
                let mut prefix = [0; PREFIX];
                ring.pop_entire_slice(&mut prefix).expect("records are pushed whole");
                let frame = &mut self.frame[..u16::from_ne_bytes(prefix).into()];
                ring.pop_entire_slice(frame).expect("records are pushed whole");
                waiting -= PREFIX + frame.len();
                self.received += 1;
                if !take(now, frame) {
                    self.held = Some(frame.len());
                    return true;
                }
            }
        }
        was_holding || self.received > before
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::testing::VirtualClock;

    #[test]
    fn a_full_ring_refuses_and_loses_nothing() {
        let mut ends = mesh(3);
        let frame = |number: usize| vec![number as u8; 60 + number % 1400];
        let (mut passed, mut taken) = (0, 0);
        for _ in 0..5 {
            while ends[2].0.pass(0, &frame(passed)) {
                passed += 1;
            }
            assert!(!ends[1].1.read(&VirtualClock::default(), |_, _| true));
            assert!(ends[0].1.read(&VirtualClock::default(), |_, _| false));
            ends[0].1.read(&VirtualClock::default(), |_, bytes| {
                assert_eq!(bytes, frame(taken));
                taken += 1;
                true
            });
            assert!(taken == passed && passed > 0);
        }
    }
}
