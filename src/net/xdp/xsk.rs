//! One AF_XDP socket, with a UMEM of its own.
//!
//! Every frame has one owner at a time, and stays a receive frame or a transmit frame for good:
//!
//! ```text
//! receive:   fill ring -> kernel -> rx ring -> `batch` (ours) -> fill ring
//! transmit:  `free` (ours) -> `written` (ours) -> tx ring -> kernel -> completion ring -> `free`
//! ```
//!
//! The kernel may hand a frame back before it frees that frame's place on the ring that it came by.
//! So each ring has twice as many places as there are frames of its kind, and producing never fails.
#![allow(unsafe_code)]

use std::error::Error;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, send};
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

use super::rings::{RECEIVE_BATCH, Rings};
use crate::net::socket::syscalls::{get_option, set_option};
use crate::nic;

/// The kernel keeps this much of every frame for itself.
pub const HEADROOM: usize = 256;
const PLACES_PER_FRAME: u32 = 2;
/// What copy mode sends in one system call.
const FRAMES_PER_KICK: usize = 32;
/// The kernel frees a queue a moment after its last user has gone.
const REBIND_PATIENCE: Duration = Duration::from_secs(3);

/// Socket options that the libc crate lacks on some targets.
const SO_INCOMING_NAPI_ID: i32 = 56;
const SO_PREFER_BUSY_POLL: i32 = 69;
const SO_BUSY_POLL_BUDGET: i32 = 70;
/// Any but zero will do, since a call that may not block polls the driver once.
const BUSY_POLL_MICROSECONDS: u32 = 20;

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
}

pub struct Xsk {
    umem: Umem,
    tx: TxQueue,
    rx: RxQueue,
    fill: FillQueue,
    completion: CompQueue,
    layout: Layout,
    /// Whether our system calls run the driver, in place of its interrupts.
    busy_polls: bool,
    free: Vec<FrameDesc>,
    written: Vec<FrameDesc>,
    batch: [FrameDesc; RECEIVE_BATCH],
    unread: std::ops::Range<usize>,
    /// Whether the tx ring may hold frames that the kernel has not taken.
    backed_up: bool,
    dropped_on_send: u64,
    fault: Option<&'static str>,
}

impl Xsk {
    /// Binds in exactly the mode asked for, where the kernel's default would fall back silently.
    pub fn bind(interface: &str, queue: u32, layout: Layout, zero_copy: bool) -> io::Result<Self> {
        let deadline = Instant::now() + REBIND_PATIENCE;
        loop {
            match Self::try_bind(interface, queue, layout, zero_copy) {
                Err(error)
                    if error.raw_os_error() == Some(libc::EBUSY) && Instant::now() < deadline =>
                {
                    std::thread::sleep(Duration::from_millis(10));
                }
                outcome => return outcome,
            }
        }
    }

    fn try_bind(interface: &str, queue: u32, layout: Layout, zero_copy: bool) -> io::Result<Self> {
        let [receive, transmit] = [layout.receive_frames, layout.transmit_frames]
            .map(|frames| QueueSize::new(PLACES_PER_FRAME * frames).expect("a power of two"));
        let umem_config = UmemConfig::builder()
            .frame_size(FrameSize::new(layout.frame_size).map_err(cause)?)
            .fill_queue_size(receive)
            .comp_queue_size(transmit)
            .build()
            .map_err(cause)?;
        let count = (layout.receive_frames + layout.transmit_frames).try_into().map_err(cause)?;
        // Only whole huge pages can be unmapped again.
        let is_huge = nic::huge_page_size().is_some_and(|size| layout.bytes().is_multiple_of(size));
        let huge = is_huge.then(|| Umem::new(umem_config, count, true).ok()).flatten();
        log::debug!("queue {queue} has {layout:?}; huge pages: {}", huge.is_some());
        let (umem, mut free) =
            huge.map_or_else(|| Umem::new(umem_config, count, false), Ok).map_err(cause)?;

        let mode = if zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY };
        let config = SocketConfig::builder()
            .rx_queue_size(receive)
            .tx_queue_size(transmit)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(mode | BindFlags::XDP_USE_NEED_WAKEUP)
            .build();
        // SAFETY: the UMEM is new, so no other socket shares it.
        let bound =
            unsafe { Socket::new(config, &umem, &interface.parse().map_err(cause)?, queue) };
        let (tx, rx, rings) = bound.map_err(cause)?;
        let (mut fill, completion) = rings.expect("a UMEM's first socket gets its rings");
        let for_receiving = free.split_off(layout.transmit_frames as usize);
        // SAFETY: these frames are in this UMEM, and we keep no descriptor of them.
        unsafe { fill.produce(&for_receiving) };
        Ok(Self {
            umem,
            tx,
            rx,
            fill,
            completion,
            layout,
            busy_polls: false,
            written: Vec::with_capacity(free.len()),
            free,
            batch: [FrameDesc::default(); RECEIVE_BATCH],
            unread: 0..0,
            backed_up: false,
            dropped_on_send: 0,
            fault: None,
        })
    }

    /// What the kernel says that it granted.
    pub fn is_zero_copy(&self) -> io::Result<bool> {
        let mut flags = [0];
        get_option(self.rx.fd(), libc::SOL_XDP, libc::XDP_OPTIONS, &mut flags)?;
        Ok(flags[0] & libc::XDP_OPTIONS_ZEROCOPY != 0)
    }

    /// Whether the kernel knows which of the driver's loops feeds the socket, which it may learn
    /// only from a first frame. If not, busy polling would do nothing.
    pub fn can_busy_poll(&self) -> bool {
        let mut id = [0];
        get_option(self.rx.fd(), libc::SOL_SOCKET, SO_INCOMING_NAPI_ID, &mut id).is_ok()
            && id != [0]
    }

    pub fn prefer_busy_polling(&mut self) -> io::Result<()> {
        for (option, value) in [
            (SO_PREFER_BUSY_POLL, 1),
            (SO_BUSY_POLL_BUDGET, RECEIVE_BATCH as u32),
            (libc::SO_BUSY_POLL, BUSY_POLL_MICROSECONDS),
        ] {
            set_option(self.rx.fd(), libc::SOL_SOCKET, option, value)?;
        }
        self.busy_polls = true;
        Ok(())
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn fd(&self) -> RawFd {
        self.rx.fd().as_raw_fd()
    }

    fn run_driver(&self) {
        // Whatever goes wrong here shows again on sending.
        let _ = recv(self.fd(), &mut [], MsgFlags::MSG_DONTWAIT);
    }

    #[inline]
    fn reclaim(&mut self) {
        let mut done = [FrameDesc::default(); RECEIVE_BATCH];
        loop {
            // SAFETY: the ring belongs to this UMEM.
            let count = unsafe { self.completion.consume(&mut done) };
            self.free.extend_from_slice(&done[..count]);
            if count < done.len() {
                return;
            }
        }
    }

    #[inline]
    fn queued(&mut self) -> usize {
        (PLACES_PER_FRAME * self.layout.transmit_frames - self.tx.nb_free_exact()) as usize
    }

    /// xsk-rs's own `wakeup` hides the errors that mean a lost frame or a lost link.
    fn kick(&mut self) {
        let mut kicks = self.queued().div_ceil(FRAMES_PER_KICK);
        while kicks > 0 && self.tx.needs_wakeup() {
            match send(self.fd(), &[], MsgFlags::MSG_DONTWAIT) {
                Ok(_) => break,
                Err(Errno::EBUSY) => self.dropped_on_send += 1,
                Err(Errno::ENETDOWN) => self.fault = Some("the interface went down"),
                Err(Errno::ENXIO) => self.fault = Some("the interface or its queue is gone"),
                Err(_) => {}
            }
            kicks -= 1;
        }
        self.backed_up = self.queued() > 0;
    }
}

impl Drop for Xsk {
    /// Counts the frames, for `scripts/soak`. A zero-copy driver holds some that are not seen here.
    fn drop(&mut self) {
        if log::log_enabled!(log::Level::Debug) {
            self.reclaim();
            let Layout { receive_frames, transmit_frames, .. } = self.layout;
            let on_rings = PLACES_PER_FRAME * receive_frames - self.fill.nb_free_exact()
                + self.rx.nb_avail_exact();
            let found = on_rings as usize
                + self.queued()
                + self.unread.len()
                + self.free.len()
                + self.written.len();
            log::debug!("frames found at close: {found} of {}", receive_frames + transmit_frames);
        }
    }
}

/// The operating system's error where there is one, since xsk-rs's own says little.
fn cause(error: impl Error) -> io::Error {
    let code = error.source().and_then(|source| source.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or_else(|| io::Error::other(error.to_string()), io::Error::from_raw_os_error)
}

impl Rings for Xsk {
    #[inline]
    fn has_room(&self) -> bool {
        !self.free.is_empty()
    }

    #[inline]
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let Some(mut frame) = self.free.pop() else { return false };
        // SAFETY: a frame from `free` is in this UMEM and ours alone.
        let mut data = unsafe { self.umem.data_mut(&mut frame) };
        data.cursor().set_pos(usize::MAX);
        let len = fill(data.contents_mut());
        data.cursor().set_pos(len);
        self.written.push(frame);
        true
    }

    #[inline]
    fn transmit(&mut self, mut finish: impl FnMut(&mut [u8])) {
        if !self.written.is_empty() {
            for frame in &mut self.written {
                // SAFETY: a written frame is ours until it goes on the ring, below.
                finish(unsafe { self.umem.data_mut(frame) }.contents_mut());
            }
            // SAFETY: the frames are in this UMEM, and we forget them until they complete.
            unsafe { self.tx.produce(&self.written) };
            self.written.clear();
            self.backed_up = true;
        }
        if self.backed_up {
            self.kick();
        }
        if self.free.len() < self.layout.transmit_frames as usize {
            self.reclaim();
        }
    }

    #[inline]
    fn poll(&mut self) -> bool {
        if self.unread.is_empty() {
            if self.busy_polls {
                self.run_driver();
            }
            // SAFETY: the ring belongs to this UMEM, and the last batch has been given back.
            self.unread = 0..unsafe { self.rx.consume(&mut self.batch) };
        }
        if self.unread.is_empty() && !self.busy_polls && self.fill.needs_wakeup() {
            self.run_driver();
        }
        !self.unread.is_empty()
    }

    #[inline]
    fn read(&mut self, mut take: impl FnMut(&[u8]) -> bool) {
        let unread = &self.batch[self.unread.clone()];
        // SAFETY: a received frame is ours until it goes on the fill ring, below.
        let taken = unread.iter().take_while(|it| take(unsafe { self.umem.data(it) }.contents()));
        let count = taken.count();
        // SAFETY: the frames are in this UMEM, and leave `unread` here.
        unsafe { self.fill.produce(&unread[..count]) };
        self.unread.start += count;
    }

    fn descriptor(&self) -> Option<RawFd> {
        Some(self.fd())
    }

    fn is_backed_up(&mut self) -> bool {
        self.backed_up
    }

    fn drops(&self) -> u64 {
        let counted = self.rx.fd().xdp_statistics().unwrap_or_default();
        self.dropped_on_send
            + counted.rx_dropped()
            + counted.rx_ring_full()
            + counted.tx_invalid_descs()
    }

    #[inline]
    fn fault(&self) -> Option<&'static str> {
        self.fault
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::testing::Network;

    #[test]
    fn the_kernel_takes_the_options_for_busy_polling() {
        let Some(_network) = Network::enter() else { return };
        let layout = Layout { frame_size: 2048, receive_frames: 64, transmit_frames: 64 };
        let mut xsk = Xsk::bind("near", 0, layout, false).unwrap();
        assert!(!xsk.can_busy_poll(), "no frame has come");
        xsk.prefer_busy_polling().unwrap();
        for (option, expected) in [(SO_PREFER_BUSY_POLL, 1), (libc::SO_BUSY_POLL, 20)] {
            let mut value = [0];
            get_option(xsk.rx.fd(), libc::SOL_SOCKET, option, &mut value).unwrap();
            assert_eq!(value, [expected]);
        }
        assert!(!xsk.poll());
    }
}
