//! The system calls that no safe wrapper offers without allocating.
#![allow(unsafe_code)]

use std::io;
use std::mem::MaybeUninit;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

/// The most datagrams in one call.
pub const BATCH: usize = 64;

/// Sends up to [`BATCH`] of the datagrams, and returns how many left.
pub fn send_many<'a>(
    socket: &UdpSocket,
    datagrams: impl Iterator<Item = &'a [u8]>,
) -> io::Result<usize> {
    let buffers = datagrams.map(|bytes| (bytes.as_ptr().cast_mut(), bytes.len()));
    with_headers(buffers, |headers| {
        // SAFETY: each header names one borrowed slice, which the kernel only reads.
        checked(unsafe {
            libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), headers.len() as _, 0)
        })
    })
}

/// Receives one datagram into each `stride` bytes of `space`, and returns their lengths.
pub fn receive_many<'a>(
    socket: &UdpSocket,
    space: &mut [u8],
    stride: usize,
    lengths: &'a mut [usize; BATCH],
) -> io::Result<&'a [usize]> {
    let buffers = space.chunks_exact_mut(stride).map(|bytes| (bytes.as_mut_ptr(), stride));
    with_headers(buffers, |headers| {
        let (fd, room) = (socket.as_raw_fd(), headers.len() as _);
        // SAFETY: each header names its own part of `space`, which is borrowed exclusively.
        let count = checked(unsafe {
            libc::recvmmsg(fd, headers.as_mut_ptr(), room, 0, std::ptr::null_mut())
        })?;
        for (length, header) in lengths.iter_mut().zip(&headers[..count]) {
            *length = header.msg_len as usize;
        }
        Ok(&lengths[..count])
    })
}

fn with_headers<T>(
    buffers: impl Iterator<Item = (*mut u8, usize)>,
    call: impl FnOnce(&mut [libc::mmsghdr]) -> T,
) -> T {
    let mut vectors = [MaybeUninit::<libc::iovec>::uninit(); BATCH];
    let mut headers = [MaybeUninit::<libc::mmsghdr>::uninit(); BATCH];
    let mut count = 0;
    for ((vector, header), (base, len)) in vectors.iter_mut().zip(&mut headers).zip(buffers) {
        // SAFETY: the structure holds only integers and pointers, for which zero is valid.
        let header = header.write(unsafe { std::mem::zeroed() });
        header.msg_hdr.msg_iov = vector.write(libc::iovec { iov_base: base.cast(), iov_len: len });
        header.msg_hdr.msg_iovlen = 1;
        count += 1;
    }
    // SAFETY: the loop initialised the first `count` headers.
    call(unsafe { std::slice::from_raw_parts_mut(headers.as_mut_ptr().cast(), count) })
}

/// Datagrams that the socket had no room for.
pub fn drops(socket: &UdpSocket) -> u64 {
    let mut info = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    // An option that fails leaves the zeros.
    let _ = get_option(socket, libc::SOL_SOCKET, libc::SO_MEMINFO, &mut info);
    info[libc::SK_MEMINFO_DROPS as usize].into()
}

/// Segments that a TCP socket has sent again; 0 for any other socket.
pub fn retransmits(socket: &socket2::Socket) -> u64 {
    const AT: usize = std::mem::offset_of!(libc::tcp_info, tcpi_total_retrans) / size_of::<u32>();
    let mut info = [0u32; AT + 1];
    let _ = get_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO, &mut info);
    info[AT].into()
}

/// An integer, for which any bits are a valid value.
pub trait Word {}

impl Word for u32 {}
impl Word for u64 {}

/// Reads a socket option that consists of words.
pub fn get_option(
    socket: &impl AsRawFd,
    level: i32,
    name: i32,
    words: &mut [impl Word],
) -> io::Result<()> {
    let (fd, mut len) = (socket.as_raw_fd(), size_of_val(words) as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` bytes, and any bits are a valid word.
    checked(unsafe { libc::getsockopt(fd, level, name, words.as_mut_ptr().cast(), &mut len) })
        .map(drop)
}

pub fn set_option<T>(socket: &impl AsRawFd, level: i32, name: i32, value: T) -> io::Result<()> {
    let (fd, len) = (socket.as_raw_fd(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: the kernel reads `len` bytes, which is the value's size.
    checked(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) }).map(drop)
}

/// Returns when a descriptor is ready, a signal comes or the time is up.
pub fn poll(descriptors: &mut [libc::pollfd], timeout: Duration) {
    let timeout =
        libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
    let count = descriptors.len() as _;
    // SAFETY: the pointers are to live values, and the count is the slice's own.
    unsafe { libc::ppoll(descriptors.as_mut_ptr(), count, &timeout, std::ptr::null()) };
}

pub fn readable(fd: RawFd) -> libc::pollfd {
    libc::pollfd { fd, events: libc::POLLIN, revents: 0 }
}

fn checked(result: i32) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}
