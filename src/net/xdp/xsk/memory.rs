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

/// As much of a frame as every layout leaves after the headroom.
pub type Frame = [u8; 2048 - HEADROOM];

/// `make_driver` is given the ends of the rings that the kernel would have.
pub fn open<D: Driver>(layout: Layout, make_driver: impl FnOnce(KernelEnds) -> D) -> Xsk<D> {
    assert!(layout.frame_size as usize >= HEADROOM + size_of::<Frame>());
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
        held: 0,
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
    held: u32,
}

impl KernelEnds {
    /// Has [`Self::reflect`] keep its latest replies back, until [`Self::release_held`]. The
    /// worker is asked to call the driver whenever it finds no reply.
    pub fn hold(&mut self, replies: u32) {
        self.held = replies;
        self.fill.flags().store(libc::XDP_RING_NEED_WAKEUP, Relaxed);
    }

    pub fn release_held(&mut self) {
        self.rx.publish();
    }

    /// Turns frames on the tx ring into frames on the rx ring, one for one, and returns how many.
    ///
    /// `answer` is given a sent frame and its length. It writes a reply and returns that one's
    /// length, or `None` to end the batch before this frame. A batch also ends where a ring wraps.
    #[inline(always)]
    pub fn reflect(
        &mut self,
        mut answer: impl FnMut(&Frame, usize, &mut Frame) -> Option<usize>,
    ) -> usize {
        let (sent, free) = (self.tx.next_entries(), self.fill.next_entries());
        let received = self.rx.next_places(sent.len().min(free.len()) as u32);
        let completed = self.completion.next_places(received.len() as u32);
        let frame_mask = !u64::from(self.umem.layout.frame_size - 1);
        let start = self.umem.address() as *mut u8;
        let mut count = 0;
        for (((sent, free), received), completed) in
            sent.iter().zip(free).zip(received).zip(completed)
        {
            let address = (free & frame_mask) + HEADROOM as u64;
            // SAFETY: both frames are this side's until the rings are published, below. `open` has
            // checked that a `Frame` fits after the headroom, and a sent frame has none.
            let (request, reply) = unsafe {
                (
                    &*start.add(sent.address as usize).cast(),
                    &mut *start.add(address as usize).cast(),
                )
            };
            let Some(len) = answer(request, sent.len as usize, reply) else { break };
            assert!(len <= size_of::<Frame>());
            *received = Descriptor { address, len: len as u32, options: 0 };
            *completed = sent.address;
            count += 1;
        }
        self.tx.release(count as u32);
        self.fill.release(count as u32);
        self.completion.advance(count as u32);
        self.completion.publish();
        self.rx.advance(count as u32);
        self.rx.publish_all_but(self.held);
        count
    }

    /// The first frame on the tx ring. It stays there until [`Self::complete_next`].
    #[inline]
    pub fn next_sent(&self) -> Option<&[u8]> {
        let &Descriptor { address, len, .. } = self.tx.next_entries().first()?;
        // SAFETY: a frame on the tx ring is this side's until its completion is published.
        Some(unsafe { self.umem.frames().get(address, len) })
    }

    #[inline]
    pub fn complete_next(&mut self) {
        let Some(&sent) = self.tx.next_entries().first() else { return };
        self.tx.release(1);
        self.completion.push(sent.address);
        self.completion.publish();
    }

    /// Shows `take` each frame on the tx ring, and completes it.
    #[cfg(test)]
    pub fn take_sent(&mut self, mut take: impl FnMut(&[u8])) {
        while let Some(frame) = self.next_sent() {
            take(frame);
            self.complete_next();
        }
    }

    /// Has `fill` write a frame for the rx ring and return its length. False if none is free.
    #[inline]
    pub fn deliver(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let Some(&address) = self.fill.next_entries().first() else { return false };
        self.fill.release(1);
        let frame_size = self.umem.layout.frame_size;
        let address = (address & !u64::from(frame_size - 1)) + HEADROOM as u64;
        // SAFETY: a frame from the fill ring is this side's until the rx ring is published.
        let frame = unsafe { self.umem.frames().get(address, frame_size - HEADROOM as u32) };
        let len = fill(frame).min(frame.len()) as u32;
        self.rx.push(Descriptor { address, len, options: 0 });
        self.rx.publish();
        true
    }
}
