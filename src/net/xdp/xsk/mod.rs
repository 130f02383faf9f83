//! One AF_XDP socket, with a UMEM of its own.
//!
//! Every frame has one owner at a time, and stays a receive frame or a transmit frame for good:
//!
//! ```text
//! receive:   fill ring -> kernel -> rx ring (ours) -> fill ring
//! transmit:  `free` (ours) -> tx ring (ours until published) -> kernel -> completion ring -> `free`
//! ```
//!
//! The kernel may hand a frame back before it frees that frame's place on the ring that it came by.
//! So each ring has twice as many places as there are frames of its kind, and producing never fails.
#![allow(unsafe_code)]

mod driver;
pub mod memory;
mod ring;
mod socket;
#[cfg(test)]
mod tests;
mod umem;

use std::io;
use std::os::fd::RawFd;

use nix::errno::Errno;

use super::rings::{FrameStart, RECEIVE_BATCH, Rings};
pub use driver::Driver;
use ring::{Consumer, Descriptor, Producer, Ring};
pub use socket::{BoundXsk, bind};
use umem::Umem;
pub use umem::{HEADROOM, Layout};

/// What copy mode sends in one system call.
const FRAMES_PER_SEND: u32 = 32;

#[derive(Clone)]
struct SharedRings {
    fill: Ring<u64>,
    rx: Ring<Descriptor>,
    tx: Ring<Descriptor>,
    completion: Ring<u64>,
}

impl SharedRings {
    /// The places on each receive ring, and on each transmit ring.
    fn sizes(layout: Layout) -> (u32, u32) {
        (2 * layout.receive_frames, 2 * layout.transmit_frames)
    }
}

pub struct Xsk<D: Driver> {
    driver: D,
    umem: Umem,
    fill: Producer<u64>,
    rx: Consumer<Descriptor>,
    tx: Producer<Descriptor>,
    completion: Consumer<u64>,
    free: Vec<u64>,
    /// What is left of the batch that `poll` found on the rx ring.
    unread: u32,
    /// Whether our system calls run the driver, in place of its interrupts.
    busy_polls: bool,
    /// Whether a send has made a system call since the last `poll`.
    has_run_driver: bool,
    /// Whether the tx ring may hold frames that the kernel has not taken.
    is_backed_up: bool,
    dropped_on_send: u64,
    fault: Option<&'static str>,
}

impl<D: Driver> Xsk<D> {
    /// Puts every receive frame on the fill ring.
    fn new(driver: D, umem: Umem, rings: SharedRings) -> Self {
        let mut fill = Producer::new(rings.fill);
        umem.layout.receive_addresses().for_each(|address| fill.push(address));
        fill.publish();
        Self {
            driver,
            fill,
            rx: Consumer::new(rings.rx),
            tx: Producer::new(rings.tx),
            completion: Consumer::new(rings.completion),
            free: umem.layout.transmit_addresses().collect(),
            umem,
            unread: 0,
            busy_polls: false,
            has_run_driver: false,
            is_backed_up: false,
            dropped_on_send: 0,
            fault: None,
        }
    }

    pub fn driver(&self) -> &D {
        &self.driver
    }

    #[cfg(test)]
    pub fn driver_mut(&mut self) -> &mut D {
        &mut self.driver
    }

    pub fn layout(&self) -> Layout {
        self.umem.layout
    }

    pub fn has_huge_pages(&self) -> bool {
        self.umem.has_huge_pages
    }

    pub fn set_busy_poll(&mut self, is_on: bool) -> io::Result<()> {
        self.busy_polls = is_on;
        self.driver.set_busy_poll(is_on)
    }

    /// Moves the frames that have been sent to `free`.
    #[inline]
    fn reclaim(&mut self) {
        let frame_mask = !u64::from(self.umem.layout.frame_size - 1);
        while let sent @ [_, ..] = self.completion.next_entries() {
            self.free.extend(sent.iter().map(|address| address & frame_mask));
            self.completion.release(sent.len() as u32);
        }
    }

    /// Has the driver take what is on the tx ring.
    #[inline]
    fn kick(&mut self) {
        let queued = self.tx.len();
        for _ in 0..queued.div_ceil(FRAMES_PER_SEND) {
            if !self.busy_polls && !self.tx.needs_wakeup() {
                break;
            }
            self.has_run_driver = true;
            match self.driver.send() {
                Ok(()) => break,
                Err(error) => self.note(error),
            }
        }
        let left = self.tx.len();
        self.is_backed_up = left > 0;
        // A busy poll runs only the receive loop. Some drivers transmit from another loop, which
        // the kernel does not wake while busy polling is preferred.
        if self.busy_polls && self.is_backed_up && left == queued && self.tx.needs_wakeup() {
            self.driver.wake();
        }
    }

    #[cold]
    fn note(&mut self, error: Errno) {
        match error {
            Errno::EBUSY => self.dropped_on_send += 1,
            Errno::ENETDOWN => self.fault = Some("the interface went down"),
            Errno::ENXIO => self.fault = Some("the interface or its queue is gone"),
            _ => {}
        }
    }
}

impl<D: Driver> Drop for Xsk<D> {
    /// Counts the frames, for `scripts/soak`. A zero-copy driver holds some that are not seen here.
    fn drop(&mut self) {
        let on_rings = self.fill.len() + self.rx.len() + self.tx.len() + self.completion.len();
        let found = on_rings as usize + self.free.len();
        let Layout { receive_frames, transmit_frames, .. } = self.layout();
        log::debug!("frames found at close: {found} of {}", receive_frames + transmit_frames);
    }
}

impl<D: Driver> Rings for Xsk<D> {
    #[inline(always)]
    fn has_room(&self) -> bool {
        !self.free.is_empty()
    }

    #[inline(always)]
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let Some(address) = self.free.pop() else { return false };
        // SAFETY: a frame from `free` is in this UMEM and ours alone.
        let frame = unsafe { self.umem.frames().get(address, self.umem.layout.frame_size) };
        let len = fill(frame).min(frame.len()) as u32;
        self.tx.push(Descriptor { address, len, options: 0 });
        true
    }

    #[inline(always)]
    fn short_room(&self) -> usize {
        self.free.len().min(self.tx.places_before_wrap())
    }

    #[inline(always)]
    fn write_short<T>(
        &mut self,
        items: impl ExactSizeIterator<Item = T>,
        mut fill: impl FnMut(T, &mut FrameStart) -> usize,
    ) {
        const ROOM: u32 = size_of::<FrameStart>() as u32;
        let (count, frames) = (items.len(), self.umem.frames());
        let (left, places) = (self.free.len() - count, self.tx.next_places(count as u32));
        assert_eq!(places.len(), count);
        for ((place, &frame), item) in places.iter_mut().zip(&self.free[left..]).zip(items) {
            // Frames are a power of two apart, so their starts would all compete for a few sets of
            // the cache. These packets start at one of eight places in a frame's first KiB.
            let address = frame + ((frame >> 5) & (7 * 128));
            // SAFETY: a frame from `free` is ours alone, and has at least 2 KiB.
            let start = unsafe { frames.get(address, ROOM) };
            let len = fill(item, start.try_into().expect("it has that length"));
            *place = Descriptor { address, len: (len as u32).min(ROOM), options: 0 };
        }
        self.free.truncate(left);
        self.tx.advance(count as u32);
    }

    #[inline(always)]
    fn has_unsent(&self) -> bool {
        self.tx.has_unpublished()
    }

    #[inline]
    fn transmit(&mut self) {
        if self.tx.has_unpublished() {
            self.tx.publish();
            self.is_backed_up = true;
        }
        if self.is_backed_up {
            self.kick();
        }
        if self.free.len() < self.umem.layout.transmit_frames as usize {
            self.reclaim();
        }
    }

    /// Makes a system call only if the ring is empty, and the last turn made none.
    #[inline]
    fn poll(&mut self) -> bool {
        let has_run_driver = std::mem::take(&mut self.has_run_driver) && self.busy_polls;
        let mut waiting = self.rx.len();
        if waiting == 0 && !has_run_driver && (self.busy_polls || self.fill.needs_wakeup()) {
            self.driver.receive();
            waiting = self.rx.len();
        }
        self.unread = waiting.min(RECEIVE_BATCH as u32);
        // A NIC's frames are not in this core's caches.
        let frames = self.umem.frames();
        self.rx.first_entries(self.unread).iter().for_each(|it| frames.prefetch(it.address));
        self.unread > 0
    }

    #[inline(always)]
    fn frames(&self) -> impl Iterator<Item = &[u8]> {
        let frames = self.umem.frames();
        // SAFETY: a received frame is ours until it is released.
        self.rx
            .first_entries(self.unread)
            .iter()
            .map(move |it| unsafe { &*frames.get(it.address, it.len) })
    }

    #[inline(always)]
    fn release(&mut self, count: usize) {
        let mut read = &self.rx.first_entries(self.unread)[..count];
        while !read.is_empty() {
            let places = self.fill.next_places(read.len() as u32);
            places.iter_mut().zip(read).for_each(|(place, frame)| *place = frame.address);
            let count = places.len();
            self.fill.advance(count as u32);
            read = &read[count..];
        }
        self.unread -= count as u32;
        self.rx.release(count as u32);
        self.fill.publish();
    }

    fn descriptor(&self) -> Option<RawFd> {
        self.driver.descriptor()
    }

    fn is_backed_up(&mut self) -> bool {
        self.is_backed_up
    }

    fn drops(&self) -> u64 {
        self.dropped_on_send + self.driver.drops()
    }

    #[inline]
    fn fault(&self) -> Option<&'static str> {
        self.fault
    }
}
