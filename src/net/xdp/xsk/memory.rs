//! An [`Xsk`] whose rings lead to code in this process, in place of the kernel.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapOptions;

use super::ring::{Consumer, Descriptor, Entry, Producer, Ring};
use super::umem::{HEADROOM, Layout, Umem};
use super::{Driver, SharedRings, Xsk};

/// As in the kernel, each index has a cache line of its own.
const OFFSETS: libc::xdp_ring_offset =
    libc::xdp_ring_offset { producer: 0, consumer: 128, flags: 192, desc: 256 };

/// `make_driver` is given the ends of the rings that the kernel would have.
pub fn open<D: Driver>(layout: Layout, make_driver: impl FnOnce(KernelEnds) -> D) -> Xsk<D> {
    let (receive, transmit) = SharedRings::sizes(layout);
    let rings = SharedRings {
        fill: ring(receive),
        rx: ring(receive),
        tx: ring(transmit),
        completion: ring(transmit),
    };
    // The driver does nothing unless it is called.
    rings.tx.flags().store(libc::XDP_RING_NEED_WAKEUP, Relaxed);
    let umem = Umem::new(layout).expect("there is memory for the frames");
    let SharedRings { fill, rx, tx, completion } = rings.clone();
    let ends = KernelEnds {
        umem: umem.clone(),
        fill: Consumer::new(fill),
        rx: Producer::new(rx),
        tx: Consumer::new(tx),
        completion: Producer::new(completion),
    };
    Xsk::new(make_driver(ends), umem, rings)
}

fn ring<T: Entry>(size: u32) -> Ring<T> {
    let memory = MmapOptions::new().len(Ring::<T>::bytes(&OFFSETS, size)).populate().map_anon();
    Ring::new(memory.expect("there is memory for a ring").into(), &OFFSETS, size)
}

pub struct KernelEnds {
    umem: Umem,
    fill: Consumer<u64>,
    rx: Producer<Descriptor>,
    tx: Consumer<Descriptor>,
    completion: Producer<u64>,
}

impl KernelEnds {
    /// Shows `take` each frame on the tx ring, and completes it.
    pub fn take_sent(&mut self, mut take: impl FnMut(&[u8])) {
        let count = self.tx.len();
        for Descriptor { address, len, .. } in self.tx.peek(count) {
            // SAFETY: a frame on the tx ring is this side's until its completion is published.
            take(unsafe { self.umem.frame(address, len) });
            self.completion.push(address);
        }
        self.tx.release(count);
        self.completion.publish();
    }

    /// Has `fill` write a frame for the rx ring and return its length. False if none is free.
    pub fn deliver(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let Some(address) = self.fill.peek(self.fill.len()).next() else { return false };
        self.fill.release(1);
        let frame_size = self.umem.layout.frame_size;
        let address = (address & !u64::from(frame_size - 1)) + HEADROOM as u64;
        // SAFETY: a frame from the fill ring is this side's until the rx ring is published.
        let frame = unsafe { self.umem.frame(address, frame_size - HEADROOM as u32) };
        let len = fill(frame).min(frame.len()) as u32;
        self.rx.push(Descriptor { address, len, options: 0 });
        self.rx.publish();
        true
    }
}
