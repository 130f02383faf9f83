//! The ethtool ioctl, on messages laid out as in `linux/ethtool.h`.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

/// A command and its arguments, overwritten by the answer.
pub struct Message(Vec<u8>);

impl Message {
    pub fn new(command: u32, size: usize) -> Message {
        Message(vec![0; size]).with_word(0, command)
    }

    pub fn with(mut self, offset: usize, bytes: &[u8]) -> Message {
        self.0[offset..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    pub fn with_word(self, offset: usize, word: u32) -> Message {
        self.with(offset, &word.to_ne_bytes())
    }

    pub fn bytes(&self, offset: usize, count: usize) -> &[u8] {
        &self.0[offset..][..count]
    }

    pub fn array<const N: usize>(&self, offset: usize) -> [u8; N] {
        std::array::from_fn(|index| self.0[offset + index])
    }

    pub fn word(&self, offset: usize) -> u32 {
        u32::from_ne_bytes(self.array(offset))
    }

    pub fn words(&self, offset: usize, count: usize) -> Vec<u32> {
        (0..count).map(|index| self.word(offset + 4 * index)).collect()
    }

    /// One of the kernel's 32-byte strings, safe to print.
    pub fn text(&self, offset: usize) -> String {
        let bytes = self.bytes(offset, 32).iter().take_while(|&&byte| byte != 0);
        bytes.flat_map(|byte| byte.escape_ascii()).map(char::from).collect()
    }

    /// # Safety
    /// The message must be as long as the kernel takes its command and arguments to be.
    pub unsafe fn send(mut self, socket: &Socket, interface: &str) -> io::Result<Message> {
        let mut request = request_for(interface);
        request.ifr_ifru.ifru_data = self.0.as_mut_ptr().cast();
        // SAFETY: the name is terminated, and the caller vouches for the message's length.
        match unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) } {
            0.. => Ok(self),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

fn request_for(interface: &str) -> libc::ifreq {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_mtu: 0 },
    };
    let name = &mut request.ifr_name[..libc::IFNAMSIZ - 1];
    for (slot, byte) in name.iter_mut().zip(interface.bytes()) {
        *slot = byte as libc::c_char;
    }
    request
}

pub fn mtu(socket: &Socket, interface: &str) -> io::Result<usize> {
    let mut request = request_for(interface);
    // SAFETY: the name is terminated, and the kernel writes only inside the request.
    if unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFMTU as _, &raw mut request) } < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: this is the member that the command fills.
    Ok(unsafe { request.ifr_ifru.ifru_mtu } as usize)
}

pub fn socket() -> io::Result<Socket> {
    Socket::new(Domain::IPV4, Type::DGRAM, None)
}

/// The cookie of the caller's network namespace (Linux 5.14). Unlike the inode, it is never reused.
pub fn namespace_cookie() -> Option<u64> {
    const SO_NETNS_COOKIE: libc::c_int = 71;
    let socket = socket().ok()?;
    let (mut cookie, mut size) = (0u64, 8);
    let (fd, value) = (socket.as_raw_fd(), (&raw mut cookie).cast());
    // SAFETY: `value` points to `size` writable bytes.
    let status =
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, SO_NETNS_COOKIE, value, &mut size) };
    (status == 0).then_some(cookie)
}
