//! The single-producer, single-consumer rings that an AF_XDP socket shares with the kernel.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use memmap2::MmapRaw;

/// A frame's place in the UMEM and its length: the kernel's `xdp_desc`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Descriptor {
    pub address: u64,
    pub len: u32,
    pub options: u32,
}

/// A type that a ring can hold.
///
/// # Safety
/// Every bit pattern must be a valid value.
pub unsafe trait Entry: Copy + Send {}

// SAFETY: it is an integer.
unsafe impl Entry for u64 {}
// SAFETY: it holds only integers, without padding.
unsafe impl Entry for Descriptor {}

/// A ring's shared memory. The indices count up without end, and are masked on each access.
#[derive(Clone)]
pub struct Ring<T> {
    producer: *const AtomicU32,
    consumer: *const AtomicU32,
    flags: *const AtomicU32,
    entries: *mut T,
    mask: u32,
    _memory: Arc<MmapRaw>,
}

// SAFETY: the pointers lead into the mapping, which lives as long as the ring on any thread.
unsafe impl<T: Entry> Send for Ring<T> {}

impl<T: Entry> Ring<T> {
    /// How many bytes a ring of `size` entries takes.
    pub fn bytes(offsets: &libc::xdp_ring_offset, size: u32) -> usize {
        offsets.desc as usize + size as usize * size_of::<T>()
    }

    pub fn new(memory: MmapRaw, offsets: &libc::xdp_ring_offset, size: u32) -> Self {
        assert!(size.is_power_of_two() && memory.len() >= Self::bytes(offsets, size));
        let at = |offset: u64| memory.as_mut_ptr().wrapping_add(offset as usize);
        Self {
            producer: at(offsets.producer).cast(),
            consumer: at(offsets.consumer).cast(),
            flags: at(offsets.flags).cast(),
            entries: at(offsets.desc).cast(),
            mask: size - 1,
            _memory: Arc::new(memory),
        }
    }

    #[inline(always)]
    fn producer(&self) -> &AtomicU32 {
        // SAFETY: the word is in the mapping, and both sides use it only atomically.
        unsafe { &*self.producer }
    }

    #[inline(always)]
    fn consumer(&self) -> &AtomicU32 {
        // SAFETY: as above.
        unsafe { &*self.consumer }
    }

    #[inline(always)]
    pub fn flags(&self) -> &AtomicU32 {
        // SAFETY: as above.
        unsafe { &*self.flags }
    }

    /// Up to `count` places from `index` on, stopping at the end of the mapping.
    #[inline(always)]
    fn span(&self, index: u32, count: u32) -> *mut [T] {
        let start = index & self.mask;
        let len = count.min(self.mask + 1 - start);
        std::ptr::slice_from_raw_parts_mut(self.entries.wrapping_add(start as usize), len as usize)
    }
}

/// The writing end. It never checks for room: see the module above for why there always is.
pub struct Producer<T> {
    ring: Ring<T>,
    /// The other end sees the entries before this index.
    published: u32,
    next: u32,
}

impl<T: Entry> Producer<T> {
    pub fn new(ring: Ring<T>) -> Self {
        Self { ring, published: 0, next: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, entry: T) {
        // SAFETY: the mask keeps the index in the mapping, and the entry is not yet published.
        unsafe { self.ring.entries.add((self.next & self.ring.mask) as usize).write(entry) };
        self.next = self.next.wrapping_add(1);
    }

    /// The places for the next `count` entries, or for as many as come before the ring wraps.
    /// [`Self::advance`] then pushes what was written there.
    #[inline(always)]
    pub fn next_places(&mut self, count: u32) -> &mut [T] {
        // SAFETY: the places are in the mapping, and are not yet published.
        unsafe { &mut *self.ring.span(self.next, count) }
    }

    #[inline(always)]
    pub fn advance(&mut self, count: u32) {
        self.next = self.next.wrapping_add(count);
    }

    #[inline(always)]
    pub fn places_before_wrap(&self) -> usize {
        self.ring.span(self.next, u32::MAX).len()
    }

    #[inline(always)]
    pub fn has_unpublished(&self) -> bool {
        self.next != self.published
    }

    #[inline(always)]
    pub fn publish(&mut self) {
        self.published = self.next;
        self.ring.producer().store(self.next, Release);
    }

    /// Publishes all but the latest `kept` entries.
    #[inline(always)]
    pub fn publish_all_but(&mut self, kept: u32) {
        let count = self.next.wrapping_sub(self.published).saturating_sub(kept);
        self.published = self.published.wrapping_add(count);
        self.ring.producer().store(self.published, Release);
    }

    /// How many entries the other end has not taken yet.
    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.next.wrapping_sub(self.ring.consumer().load(Acquire))
    }

    /// Whether the driver has gone to sleep, and takes nothing until a system call wakes it.
    #[inline(always)]
    pub fn needs_wakeup(&self) -> bool {
        self.ring.flags().load(Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }
}

/// The reading end.
pub struct Consumer<T> {
    ring: Ring<T>,
    next: u32,
}

impl<T: Entry> Consumer<T> {
    pub fn new(ring: Ring<T>) -> Self {
        Self { ring, next: 0 }
    }

    pub fn flags(&self) -> &AtomicU32 {
        self.ring.flags()
    }

    /// How many entries are waiting.
    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.ring.producer().load(Acquire).wrapping_sub(self.next)
    }

    /// Those of the first `count` entries that come before the ring wraps. `count` is at most what
    /// [`Self::len`] has returned.
    #[inline(always)]
    pub fn first_entries(&self, count: u32) -> &[T] {
        // SAFETY: the entries are in the mapping, and stay as they are until they are released.
        unsafe { &*self.ring.span(self.next, count) }
    }

    /// The waiting entries that come before the ring wraps.
    #[inline(always)]
    pub fn next_entries(&self) -> &[T] {
        self.first_entries(self.len())
    }

    /// Gives the first `count` places back to the other end.
    #[inline(always)]
    pub fn release(&mut self, count: u32) {
        self.next = self.next.wrapping_add(count);
        self.ring.consumer().store(self.next, Release);
    }
}
