//! The memory that holds a socket's frames.
#![allow(unsafe_code)]

use std::io;
use std::sync::Arc;

use memmap2::{Advice, MmapMut, MmapOptions, MmapRaw};

/// The kernel keeps this much of every receive frame for itself.
pub const HEADROOM: usize = 256;
const HUGE_PAGE: usize = 2 << 20;

/// All three are powers of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub frame_size: u32,
    pub receive_frames: u32,
    pub transmit_frames: u32,
}

impl Layout {
    pub fn bytes(self) -> u64 {
        u64::from(self.frame_size) * u64::from(self.receive_frames + self.transmit_frames)
    }

    pub(super) fn transmit_addresses(self) -> impl Iterator<Item = u64> {
        (0..self.transmit_frames).map(move |frame| u64::from(frame * self.frame_size))
    }

    pub(super) fn receive_addresses(self) -> impl Iterator<Item = u64> {
        let frames = self.transmit_frames..self.transmit_frames + self.receive_frames;
        frames.map(move |frame| u64::from(frame * self.frame_size))
    }
}

/// Clones share the memory.
#[derive(Clone)]
pub struct Umem {
    /// The mapping's address, kept here to save the request path a load.
    start: *mut u8,
    _memory: Arc<MmapRaw>,
    pub layout: Layout,
    pub has_huge_pages: bool,
}

// SAFETY: the pointer leads into the mapping, which lives as long as this on any thread.
unsafe impl Send for Umem {}

impl Umem {
    /// Takes huge pages if it would fill one and enough are free.
    pub fn new(layout: Layout) -> io::Result<Self> {
        let len = layout.bytes() as usize;
        let mut huge = MmapOptions::new();
        huge.len(len.next_multiple_of(HUGE_PAGE)).huge(Some(HUGE_PAGE.ilog2() as u8)).populate();
        let huge = (len >= HUGE_PAGE).then(|| huge.map_anon().ok()).flatten();
        let has_huge_pages = huge.is_some();
        let memory = huge.map_or_else(|| map_ordinary(len), Ok)?;
        let memory = Arc::new(MmapRaw::from(memory));
        Ok(Self { start: memory.as_mut_ptr(), _memory: memory, layout, has_huge_pages })
    }

    pub fn address(&self) -> u64 {
        self.start as u64
    }

    /// A copy of what finding a frame takes, which can stay in a register.
    #[inline(always)]
    pub fn frames(&self) -> Frames {
        Frames { start: self.start, bytes: self.layout.bytes() }
    }
}

/// Asks for transparent huge pages, which the kernel may or may not give.
fn map_ordinary(len: usize) -> io::Result<MmapMut> {
    let mut memory = MmapOptions::new().len(len).map_anon()?;
    _ = memory.advise(Advice::HugePage);
    // Touching the pages now keeps page faults out of the run.
    memory.fill(0);
    Ok(memory)
}

#[derive(Clone, Copy)]
pub struct Frames {
    start: *mut u8,
    bytes: u64,
}

impl Frames {
    /// # Safety
    /// The UMEM must be alive, and the bytes must lie in one frame, which the caller owns for as
    /// long as it uses them.
    #[inline(always)]
    pub unsafe fn get<'a>(self, address: u64, len: u32) -> &'a mut [u8] {
        debug_assert!(address + u64::from(len) <= self.bytes);
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(address as usize), len as usize) }
    }

    /// Begins to load the two cache lines that hold a short frame.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn prefetch(self, address: u64) {
        #[cfg(target_arch = "x86_64")]
        for line in [0, 64] {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            let pointer = self.start.wrapping_add(address as usize + line);
            // SAFETY: a prefetch never faults, and every x86-64 has SSE.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(pointer.cast()) };
        }
    }
}
