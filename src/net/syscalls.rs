//! The system calls that no safe wrapper offers without allocating.
#![allow(unsafe_code)]

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use arrayvec::ArrayVec;

/// The most datagrams in one call.
pub const BATCH: usize = 64;
/// A datagram of this length fits any path, and a batch of them fits one packet.
const MAX_JOINED_LEN: usize = 512;

/// One control message whose data is a number.
#[derive(Clone, Copy)]
#[repr(C)]
struct Control<T> {
    header: libc::cmsghdr,
    value: T,
}

/// Sends up to [`BATCH`] of the datagrams, and returns how many left. With `joins`, neighbours of
/// one length pass through the kernel as one packet, which it or the NIC cuts up at the end.
pub fn send_many<'a>(
    socket: &UdpSocket,
    datagrams: impl Iterator<Item = &'a [u8]>,
    joins: bool,
) -> io::Result<usize> {
    let mut vectors = ArrayVec::<_, BATCH>::from_iter(datagrams.take(BATCH).map(|bytes| {
        libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() }
    }));
    let (mut headers, mut controls) = (ArrayVec::<_, BATCH>::new(), ArrayVec::<_, BATCH>::new());
    let are_joined = |a: &libc::iovec, b: &libc::iovec| {
        joins && a.iov_len == b.iov_len && (1..=MAX_JOINED_LEN).contains(&a.iov_len)
    };
    for group in vectors.chunk_by_mut(are_joined) {
        let mut header = header_for(group);
        if let [first, _, ..] = group {
            // SAFETY: the structure holds only integers, for which zero is valid.
            let mut control: Control<u16> = unsafe { std::mem::zeroed() };
            control.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
            (control.header.cmsg_level, control.header.cmsg_type) =
                (libc::SOL_UDP, libc::UDP_SEGMENT);
            control.value = first.iov_len as u16;
            controls.push(control);
            let last = controls.len() - 1;
            attach(&mut header, controls.as_mut_ptr().wrapping_add(last));
        }
        headers.push(header);
    }
    let (fd, count) = (socket.as_raw_fd(), headers.len() as _);
    // SAFETY: each header names borrowed slices and a live control message, which the kernel only reads.
    let sent = checked(unsafe { libc::sendmmsg(fd, headers.as_mut_ptr(), count, 0) })?;
    Ok(headers[..sent].iter().map(|header| header.msg_hdr.msg_iovlen).sum())
}

/// Receives a packet into each `stride` bytes of `space`. Returns each one's length, and that of
/// the datagrams in it: a socket with `UDP_GRO` gets several in one, of which the last may be shorter.
pub fn receive_many(
    socket: &UdpSocket,
    space: &mut [u8],
    stride: usize,
) -> io::Result<ArrayVec<(usize, usize), BATCH>> {
    let buffers = space.chunks_exact_mut(stride).take(BATCH);
    let mut vectors = ArrayVec::<_, BATCH>::from_iter(
        buffers.map(|bytes| [libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: stride }]),
    );
    // SAFETY: the structure holds only integers, for which zero is valid.
    let blank: Control<i32> = unsafe { std::mem::zeroed() };
    let mut controls = ArrayVec::<_, BATCH>::from_iter(vectors.iter().map(|_| blank));
    let mut headers = ArrayVec::<_, BATCH>::from_iter(vectors.iter_mut().map(|it| header_for(it)));
    headers.iter_mut().zip(&mut controls).for_each(|(header, control)| attach(header, control));
    let (fd, room) = (socket.as_raw_fd(), headers.len() as _);
    // SAFETY: each header names its own part of `space` and its own control message.
    let count = checked(unsafe {
        libc::recvmmsg(fd, headers.as_mut_ptr(), room, 0, std::ptr::null_mut())
    })?;
    let lengths = headers[..count].iter().zip(&controls).map(|(header, control)| {
        let (len, kind) = (header.msg_len as usize, &control.header);
        let is_joined = (kind.cmsg_level, kind.cmsg_type) == (libc::SOL_UDP, libc::UDP_GRO);
        (len, if is_joined { control.value as usize } else { len })
    });
    Ok(lengths.collect())
}

fn header_for(vectors: &mut [libc::iovec]) -> libc::mmsghdr {
    // SAFETY: the structure holds only integers and pointers, for which zero is valid.
    let mut header: libc::mmsghdr = unsafe { std::mem::zeroed() };
    (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) =
        (vectors.as_mut_ptr(), vectors.len() as _);
    header
}

fn attach<T>(header: &mut libc::mmsghdr, control: *mut Control<T>) {
    header.msg_hdr.msg_control = control.cast();
    header.msg_hdr.msg_controllen = size_of::<Control<T>>() as _;
}

/// Datagrams that the socket had no room for.
pub fn drops(socket: &UdpSocket) -> u64 {
    let mut info = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    // An option that fails leaves the zeros.
    let _ = get_option(socket, libc::SOL_SOCKET, libc::SO_MEMINFO, &mut info);
    info[libc::SK_MEMINFO_DROPS as usize].into()
}

pub struct TcpInfo {
    /// Segments that were sent again.
    pub retransmits: u64,
    /// Bytes that have left, each counted once. Absent unless it is a TCP socket.
    pub bytes_sent: Option<u64>,
}

pub fn tcp_info(socket: &socket2::Socket) -> TcpInfo {
    // The offsets in the kernel's `struct tcp_info`, of which libc has only the start.
    const RETRANSMITS: usize = std::mem::offset_of!(libc::tcp_info, tcpi_total_retrans);
    const BYTES_SENT: usize = 200;
    const BYTES_RESENT: usize = 208;
    let mut info = [0u8; BYTES_RESENT + 8];
    let is_tcp = get_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO, &mut info).is_ok();
    let count = |at: usize| u64::from_ne_bytes(info.as_chunks().0[at / 8]);
    TcpInfo {
        retransmits: u32::from_ne_bytes(info.as_chunks().0[RETRANSMITS / 4]).into(),
        bytes_sent: is_tcp.then(|| count(BYTES_SENT).saturating_sub(count(BYTES_RESENT))),
    }
}

/// An integer, for which any bits are a valid value.
pub trait Word {}

impl Word for u8 {}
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
