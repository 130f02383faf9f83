//! The yardstick for `scripts/bench udp`: an AF_XDP loop that does no more than send prebuilt
//! memcached GETs and count the replies. It shares no code with xgen.
//!
//! It prints replies per second. It takes every packet on queue 0, so give it a veth of its own.

use std::io::Write;
use std::net::SocketAddrV4;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use etherparse::PacketBuilder;
use xsk_rs::config::{BindFlags, Interface, SocketConfig, UmemConfig, XdpFlags};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

const USAGE: &str = "usage: bare-xdp IFACE OWN_MAC OWN_IP:PORT PEER_MAC PEER_IP:PORT \
                     IN_FLIGHT SECONDS";
/// What copy mode sends in one system call.
const FRAMES_PER_SEND: usize = 32;
/// Half of a ring, since the kernel may hand a frame back before it frees that frame's place.
const MAX_IN_FLIGHT: usize = 1024;
const FRAME_SIZE: u32 = 2048;
/// The Ethernet, IP, UDP and memcached headers.
const HEADERS: usize = 14 + 20 + 8 + 8;

struct Endpoint {
    mac: [u8; 6],
    address: SocketAddrV4,
}

impl Endpoint {
    fn parse(mac: &str, address: &str) -> Result<Self> {
        let bytes: Result<Vec<u8>, _> = mac.split(':').map(|b| u8::from_str_radix(b, 16)).collect();
        let mac = bytes.ok().and_then(|b| b.try_into().ok()).context("bad MAC address")?;
        Ok(Self { mac, address: address.parse()? })
    }
}

fn get_frame(from: &Endpoint, to: &Endpoint, id: u16) -> Result<Vec<u8>> {
    let mut payload = [id, 0, 1, 0].map(u16::to_be_bytes).concat();
    write!(payload, "get key:{id:012}\r\n")?;
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(from.mac, to.mac)
        .ipv4(from.address.ip().octets(), to.address.ip().octets(), 64)
        .udp(from.address.port(), to.address.port())
        .write(&mut frame, &payload)?;
    Ok(frame)
}

struct Rings {
    tx: TxQueue,
    rx: RxQueue,
    fill: FillQueue,
    completion: CompQueue,
}

impl Rings {
    fn bind(umem: &Umem, interface: &Interface) -> Result<Self> {
        let config = SocketConfig::builder()
            .xdp_flags(XdpFlags::XDP_FLAGS_DRV_MODE)
            .bind_flags(BindFlags::XDP_COPY | BindFlags::XDP_USE_NEED_WAKEUP)
            .build();
        // The kernel frees the queue a moment after its last user has gone.
        let deadline = Instant::now() + Duration::from_secs(3);
        loop {
            // SAFETY: no other socket uses this UMEM.
            match unsafe { Socket::new(config, umem, interface, 0) } {
                Ok((tx, rx, rings)) => {
                    let (fill, completion) = rings.context("the socket has no fill ring")?;
                    return Ok(Self { tx, rx, fill, completion });
                }
                Err(error) if Instant::now() > deadline => return Err(error.into()),
                Err(_) => sleep(Duration::from_millis(50)),
            }
        }
    }
}

/// Keeps all of `requests` in flight for `duration`, and returns the hits per second.
fn exchange(
    umem: &Umem,
    rings: &mut Rings,
    requests: &[FrameDesc],
    duration: Duration,
) -> Result<f64> {
    let in_flight = requests.len();
    let mut batch = vec![FrameDesc::default(); in_flight];
    let (mut sent, mut completed, mut hits) = (0, 0, 0);
    let start = Instant::now();
    let mut last_reply = Duration::ZERO;
    loop {
        while sent < hits.min(completed) + in_flight {
            let next = sent % in_flight;
            let count = (hits.min(completed) + in_flight - sent).min(in_flight - next);
            // SAFETY: these frames are in the UMEM, and ours: completions come in the order of sending.
            sent += unsafe { rings.tx.produce(&requests[next..next + count]) };
        }
        for _ in 0..(sent - completed).div_ceil(FRAMES_PER_SEND) {
            rings.tx.wakeup()?;
        }
        // SAFETY: the ring belongs to this UMEM.
        completed += unsafe { rings.completion.consume(&mut batch) };

        // SAFETY: the ring belongs to this UMEM.
        let received = unsafe { rings.rx.consume(&mut batch) };
        for frame in &batch[..received] {
            // SAFETY: a received frame is ours until it goes to the fill ring.
            let data = unsafe { umem.data(frame) };
            hits += usize::from(data.get(HEADERS..HEADERS + 6) == Some(b"VALUE "));
        }
        // SAFETY: nothing refers to these frames any more.
        let refilled = unsafe { rings.fill.produce(&batch[..received]) };
        ensure!(refilled == received, "the fill ring is full");

        let elapsed = start.elapsed();
        if received > 0 {
            last_reply = elapsed;
        }
        if elapsed >= duration {
            // Nothing is sent again, so losses would end in a stall, and in a yardstick that is too low.
            let silence = elapsed - last_reply;
            ensure!(hits > 0 && silence < duration / 4, "replies stopped after {hits} of {sent}");
            return Ok(hits as f64 / elapsed.as_secs_f64());
        }
    }
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [interface, own_mac, own, peer_mac, peer, in_flight, seconds] = &arguments[..] else {
        bail!(USAGE);
    };
    let own = Endpoint::parse(own_mac, own).context(USAGE)?;
    let peer = Endpoint::parse(peer_mac, peer).context(USAGE)?;
    let in_flight: usize = in_flight.parse().context(USAGE)?;
    ensure!(
        (1..=MAX_IN_FLIGHT).contains(&in_flight),
        "IN_FLIGHT must be from 1 to {MAX_IN_FLIGHT}"
    );
    let duration = Duration::from_secs(seconds.parse().context(USAGE)?);

    // No more frames than are in use at a time, so that they stay in the cache.
    let frame_count = u32::try_from(2 * in_flight)?.try_into()?;
    let config = UmemConfig::builder().frame_size(FRAME_SIZE.try_into()?).build()?;
    let (umem, mut frames) = Umem::new(config, frame_count, false)?;
    let mut rings = Rings::bind(&umem, &interface.parse()?)?;
    let (requests, spare) = frames.split_at_mut(in_flight);
    for (id, request) in (0..).zip(requests.iter_mut()) {
        // SAFETY: the kernel has not been given this frame.
        unsafe { umem.data_mut(request) }.cursor().write_all(&get_frame(&own, &peer, id)?)?;
    }
    // SAFETY: these frames are in the UMEM, and nothing else uses them.
    let filled = unsafe { rings.fill.produce(spare) };
    ensure!(filled == in_flight, "the fill ring is too small");

    println!("{:.0}", exchange(&umem, &mut rings, requests, duration)?);
    Ok(())
}
