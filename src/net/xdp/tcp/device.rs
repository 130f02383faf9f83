//! What smoltcp takes for a network device: at most one packet in and one out.

use smoltcp::iface::{Config, Interface, SocketSet};
use smoltcp::phy::{ChecksumCapabilities, Device, DeviceCapabilities, Medium, RxToken, TxToken};
use smoltcp::time::{Duration, Instant};
use smoltcp::wire::{HardwareAddress, IpCidr, TcpSeqNumber};

use super::framer::Framer;
use crate::net::xdp::rings::Rings;

/// smoltcp never retransmits in under a second of its own time. A faster clock makes that 250 ms,
/// near Linux's floor. Round trips are measured by the same clock, so longer ones are respected.
const CLOCK_SPEED: u64 = 4;

/// Has room for a frame.
pub trait Sink {
    fn put(&mut self, fill: impl FnOnce(&mut [u8]) -> usize);
}

impl<R: Rings> Sink for R {
    #[inline]
    fn put(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) {
        let was_written = self.write(fill);
        debug_assert!(was_written, "the caller looked for room");
    }
}

/// A frame without data.
pub struct ShortFrame {
    bytes: [u8; 120],
    len: usize,
}

impl ShortFrame {
    pub const EMPTY: Self = Self { bytes: [0; _], len: 0 };

    pub fn copy_to(&self, sink: &mut impl Sink) {
        sink.put(|out| {
            out[..self.len].copy_from_slice(&self.bytes[..self.len]);
            self.len
        });
    }
}

impl Sink for ShortFrame {
    fn put(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) {
        self.len = fill(&mut self.bytes);
    }
}

/// A segment that went out.
#[derive(Clone, Copy)]
pub struct Sent {
    pub start: TcpSeqNumber,
    pub end: TcpSeqNumber,
    /// Whether it holds data, but not the last that there is.
    pub is_partial: bool,
}

/// The way to one target.
pub struct Destination {
    pub framer: Framer,
    pub interface: Interface,
}

impl Destination {
    pub fn new(framer: Framer) -> Self {
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = rand::random();
        let mut unused = ShortFrame::EMPTY;
        let mut interface =
            Interface::new(config, &mut OnePacketDevice::new(&framer, &mut unused), instant(0));
        let source = framer.path.source;
        let address = IpCidr::new(source.into(), if source.is_ipv4() { 32 } else { 128 });
        interface.update_ip_addrs(|all| all.push(address).expect("there is room for one"));
        Self { framer, interface }
    }

    /// Gives the socket a packet, and returns whether it put an answer in `sink`.
    #[inline]
    pub fn ingress(
        &mut self,
        now: u64,
        socket: &mut SocketSet,
        packet: &[u8],
        sink: &mut impl Sink,
    ) -> bool {
        let mut device =
            OnePacketDevice { packet: Some(packet), ..OnePacketDevice::new(&self.framer, sink) };
        self.interface.poll_ingress_single(instant(now), &mut device, socket);
        device.sent.is_some()
    }

    /// Puts the socket's next segment in `sink`, if it has one.
    #[inline]
    pub fn egress(
        &mut self,
        now: u64,
        socket: &mut SocketSet,
        sink: &mut impl Sink,
    ) -> Option<Sent> {
        let mut device = OnePacketDevice::new(&self.framer, sink);
        self.interface.poll_egress(instant(now), &mut device, socket);
        device.sent
    }
}

#[inline]
fn instant(now: u64) -> Instant {
    Instant::from_micros((now / (1000 / CLOCK_SPEED)) as i64)
}

/// In smoltcp's own time.
pub fn duration(nanos: u64) -> Duration {
    instant(nanos) - instant(0)
}

struct OnePacketDevice<'a, S> {
    framer: &'a Framer,
    packet: Option<&'a [u8]>,
    sink: &'a mut S,
    sent: Option<Sent>,
}

impl<'a, S> OnePacketDevice<'a, S> {
    #[inline]
    fn new(framer: &'a Framer, sink: &'a mut S) -> Self {
        Self { framer, packet: None, sink, sent: None }
    }
}

impl<S: Sink> Device for OnePacketDevice<'_, S> {
    type RxToken<'a>
        = Received<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = &'a mut Self
    where
        Self: 'a;

    #[inline]
    fn receive(&mut self, _now: Instant) -> Option<(Received<'_>, &mut Self)> {
        Some((Received(self.packet.take()?), self))
    }

    #[inline]
    fn transmit(&mut self, _now: Instant) -> Option<&mut Self> {
        Some(self)
    }

    #[inline]
    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = self.framer.path.mtu;
        capabilities.checksum = ChecksumCapabilities::ignored();
        capabilities
    }
}

struct Received<'a>(&'a [u8]);

impl RxToken for Received<'_> {
    #[inline]
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl<S: Sink> TxToken for &mut OnePacketDevice<'_, S> {
    #[inline]
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let mut result = None;
        self.sink.put(|out| {
            self.framer.frame(out, len, |packet| {
                result = Some(write(packet));
                let segment = self.framer.segment_of(packet);
                let start = segment.seq_number();
                let is_partial = !segment.payload().is_empty() && !segment.psh();
                self.sent = Some(Sent { start, end: start + segment.segment_len(), is_partial });
            })
        });
        result.expect("a sink has room")
    }
}
