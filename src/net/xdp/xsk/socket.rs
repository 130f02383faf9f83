//! The kernel's AF_XDP interface: making and binding a socket, and its system calls.
//!
//! libxdp binds a socket as it makes it. Some drivers never receive unless the fill ring has frames
//! by then, so the steps are done here.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant};

use memmap2::MmapOptions;
use nix::sys::socket::{MsgFlags, recv, send};
use socket2::{Domain, Type};

use super::ring::{Entry, Ring};
use super::umem::{Layout, Umem};
use super::{Driver, SharedRings, Xsk};
use crate::net::syscalls::{get_option, poll, set_option};
use crate::net::xdp::rings::RECEIVE_BATCH;

/// The kernel frees a queue a moment after its last user has gone.
const REBIND_TIMEOUT: Duration = Duration::from_secs(3);

/// Socket options that the libc crate lacks on some targets.
const SO_INCOMING_NAPI_ID: i32 = 56;
const SO_PREFER_BUSY_POLL: i32 = 69;
const SO_BUSY_POLL_BUDGET: i32 = 70;
/// Any time but zero will do, since a call that may not block polls the driver once.
const BUSY_POLL_MICROSECONDS: u32 = 20;

pub type BoundXsk = Xsk<Socket>;

pub struct Socket(socket2::Socket);

/// Binds in exactly the mode asked for, where the kernel's default would fall back silently.
pub fn bind(interface: u32, queue: u32, layout: Layout, zero_copy: bool) -> io::Result<BoundXsk> {
    let deadline = Instant::now() + REBIND_TIMEOUT;
    let socket = Socket(socket2::Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None)?);
    let umem = Umem::new(layout)?;
    let rings = socket.share(&umem)?;
    let xsk = Xsk::new(socket, umem, rings);
    while let Err(error) = xsk.driver().bind(interface, queue, zero_copy) {
        if error.raw_os_error() != Some(libc::EBUSY) || Instant::now() >= deadline {
            return Err(error);
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    if xsk.driver().is_zero_copy() != zero_copy {
        return Err(io::Error::other("the kernel granted another mode"));
    }
    Ok(xsk)
}

impl Socket {
    /// Registers the UMEM, and makes and maps the four rings.
    fn share(&self, umem: &Umem) -> io::Result<SharedRings> {
        // SAFETY: the structure holds only integers, for which zero is valid.
        let mut region: libc::xdp_umem_reg = unsafe { std::mem::zeroed() };
        region.addr = umem.address();
        region.len = umem.layout.bytes();
        region.chunk_size = umem.layout.frame_size;
        set_option(&self.0, libc::SOL_XDP, libc::XDP_UMEM_REG, region)?;

        let mut offsets = [0; 16];
        get_option(&self.0, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS, &mut offsets)?;
        // SAFETY: both are sixteen 64-bit integers.
        let at = unsafe { std::mem::transmute::<[u64; 16], libc::xdp_mmap_offsets>(offsets) };
        let (receive, transmit) = SharedRings::sizes(umem.layout);
        use libc::{XDP_RX_RING, XDP_TX_RING, XDP_UMEM_COMPLETION_RING, XDP_UMEM_FILL_RING};
        Ok(SharedRings {
            fill: self.ring(XDP_UMEM_FILL_RING, libc::XDP_UMEM_PGOFF_FILL_RING, &at.fr, receive)?,
            rx: self.ring(XDP_RX_RING, libc::XDP_PGOFF_RX_RING as u64, &at.rx, receive)?,
            tx: self.ring(XDP_TX_RING, libc::XDP_PGOFF_TX_RING as u64, &at.tx, transmit)?,
            completion: self.ring(
                XDP_UMEM_COMPLETION_RING,
                libc::XDP_UMEM_PGOFF_COMPLETION_RING,
                &at.cr,
                transmit,
            )?,
        })
    }

    fn ring<T: Entry>(
        &self,
        option: i32,
        file_offset: u64,
        offsets: &libc::xdp_ring_offset,
        size: u32,
    ) -> io::Result<Ring<T>> {
        set_option(&self.0, libc::SOL_XDP, option, size)?;
        let mut mapping = MmapOptions::new();
        mapping.offset(file_offset).len(Ring::<T>::bytes(offsets, size)).populate();
        Ok(Ring::new(mapping.map_raw(&self.0)?, offsets, size))
    }

    fn bind(&self, interface: u32, queue: u32, zero_copy: bool) -> io::Result<()> {
        let mode = if zero_copy { libc::XDP_ZEROCOPY } else { libc::XDP_COPY };
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: mode | libc::XDP_USE_NEED_WAKEUP,
            sxdp_ifindex: interface,
            sxdp_queue_id: queue,
            sxdp_shared_umem_fd: 0,
        };
        let len = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the kernel reads `len` bytes, which is the address's size.
        let result = unsafe { libc::bind(self.fd(), (&raw const address).cast(), len) };
        Ok(nix::errno::Errno::result(result).map(drop)?)
    }

    /// What the kernel says that it granted.
    pub fn is_zero_copy(&self) -> bool {
        let mut flags = [0u32];
        get_option(&self.0, libc::SOL_XDP, libc::XDP_OPTIONS, &mut flags).is_ok()
            && flags[0] & libc::XDP_OPTIONS_ZEROCOPY != 0
    }

    /// Whether the kernel knows which of the driver's polling loops feeds the socket, which it may
    /// learn only from a first frame. If not, busy polling would silently do nothing.
    pub fn has_napi_id(&self) -> bool {
        let mut id = [0u32];
        get_option(&self.0, libc::SOL_SOCKET, SO_INCOMING_NAPI_ID, &mut id).is_ok() && id != [0]
    }

    pub fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

impl Driver for Socket {
    #[inline]
    fn send(&mut self) -> nix::Result<()> {
        send(self.fd(), &[], MsgFlags::MSG_DONTWAIT).map(drop)
    }

    #[inline]
    fn receive(&mut self) {
        // Whatever goes wrong here shows again on sending.
        let _ = recv(self.fd(), &mut [], MsgFlags::MSG_DONTWAIT);
    }

    fn wake(&mut self) {
        let mut writable = [libc::pollfd { fd: self.fd(), events: libc::POLLOUT, revents: 0 }];
        poll(&mut writable, Duration::ZERO);
    }

    fn set_busy_poll(&mut self, is_on: bool) -> io::Result<()> {
        for (option, value) in [
            (SO_PREFER_BUSY_POLL, 1),
            (SO_BUSY_POLL_BUDGET, RECEIVE_BATCH as u32),
            (libc::SO_BUSY_POLL, BUSY_POLL_MICROSECONDS),
        ] {
            set_option(&self.0, libc::SOL_SOCKET, option, if is_on { value } else { 0 })?;
        }
        Ok(())
    }

    fn descriptor(&self) -> Option<RawFd> {
        Some(self.fd())
    }

    fn drops(&self) -> u64 {
        // The fields of `xdp_statistics`. An option that fails leaves the zeros.
        let mut counters = [0u64; 6];
        let _ = get_option(&self.0, libc::SOL_XDP, libc::XDP_STATISTICS, &mut counters);
        let [rx_dropped, _, tx_invalid_descs, rx_ring_full, ..] = counters;
        rx_dropped + tx_invalid_descs + rx_ring_full
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::xdp::rings::Rings;
    use crate::nic::testing::Network;

    #[test]
    fn the_kernel_switches_busy_polling_on_and_off() {
        let Some(network) = Network::enter() else { return };
        let layout = Layout { frame_size: 2048, receive_frames: 64, transmit_frames: 64 };
        let mut xsk = bind(network.near().index, 0, layout, false).unwrap();
        assert!(!xsk.driver().has_napi_id(), "no frame has come");
        for (is_on, expected) in [(true, [1, 20]), (false, [0, 0])] {
            xsk.set_busy_poll(is_on).unwrap();
            let read = |option| {
                let mut value = [9u32];
                get_option(&xsk.driver().0, libc::SOL_SOCKET, option, &mut value).unwrap();
                value[0]
            };
            assert_eq!([SO_PREFER_BUSY_POLL, libc::SO_BUSY_POLL].map(read), expected);
            assert!(!xsk.poll());
        }
    }
}
