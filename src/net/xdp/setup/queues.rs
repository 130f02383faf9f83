//! An AF_XDP socket on every queue of an interface.

use anyhow::{Context, Result, ensure};

use crate::net::EndpointConfig;
use crate::net::xdp::frame::LINK_OVERHEAD;
use crate::net::xdp::steering::BATCH;
use crate::net::xdp::tcp;
use crate::net::xdp::xsk::{self, BoundXsk, HEADROOM, Layout};
use crate::nic::ethtool::{Controls, Ethtool};
use crate::nic::{self, Filter, Interface};

/// Zero-copy always has frames of this size. Drivers round a frame's room down to whole KiB, which
/// would leave half a page too short for a full packet, and some take only whole pages.
const PAGE: u32 = 4096;
/// The longest IP packet that a frame holds.
pub const MAX_PACKET: usize = PAGE as usize - HEADROOM - LINK_OVERHEAD;

const TRANSMIT_FRAMES: u32 = 1024;
const RECEIVE_FRAMES: std::ops::RangeInclusive<usize> = 2048..=8192;
/// Somewhat less than a full segment holds.
const BYTES_PER_SEGMENT: usize = 1024;
const QUIET_FRAMES: u32 = 2 * BATCH as u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It carries requests or replies.
    Active,
    /// Only the proof's echoes reach it, so it must be in the same mode as the active queues.
    Echoes,
    /// No reply should reach it. It always copies: in zero-copy it would need as many frames as the
    /// NIC's ring holds, or else ask for a system call at every look.
    Quiet,
}

/// Runs the work on the core of the worker that reads a queue, so that its memory is near it.
pub type Near<'a> = &'a dyn Fn(u32, &mut dyn FnMut());

pub struct QueueSet<'a> {
    interface: &'a Interface,
    workers: &'a [Vec<EndpointConfig>],
    near: Near<'a>,
    /// By queue. A change takes effect at the next [`Self::bind`].
    pub roles: Vec<Role>,
    /// By queue.
    pub sockets: Vec<BoundXsk>,
}

impl<'a> QueueSet<'a> {
    /// Binds nothing yet, but checks that the memory can be locked.
    pub fn new(
        interface: &'a Interface,
        workers: &'a [Vec<EndpointConfig>],
        near: Near<'a>,
        roles: Vec<Role>,
    ) -> Result<Self> {
        let set = Self { interface, workers, near, roles, sockets: Vec::new() };
        set.bindings(false)?;
        Ok(set)
    }

    /// Binds the queues whose sockets are missing, or of another layout or mode. After a failure
    /// there are no sockets.
    pub fn bind(&mut self, filter: &Filter, zero_copy: bool) -> Result<()> {
        let bindings = self.bindings(zero_copy)?;
        let keep = |(xsk, binding): (BoundXsk, &(Layout, bool))| {
            ((xsk.layout(), xsk.driver().is_zero_copy()) == *binding).then_some(xsk)
        };
        // The rest close together, so the kernel frees their queues at the same time.
        let kept: Vec<_> = self.sockets.drain(..).zip(&bindings).map(keep).collect();
        let mut kept = kept.into_iter();
        let bind = |(queue, &(layout, zero_copy)): (u32, _)| {
            let xsk = match kept.next().flatten() {
                Some(xsk) => xsk,
                None => self.bind_one(queue, layout, zero_copy)?,
            };
            filter.register_socket(queue, xsk.driver().fd()).map(|()| xsk)
        };
        self.sockets = (0..).zip(&bindings).map(bind).collect::<Result<_>>()?;
        Ok(())
    }

    fn bind_one(&self, queue: u32, layout: Layout, zero_copy: bool) -> Result<BoundXsk> {
        let Interface { name, index, .. } = self.interface;
        let mut bound = None;
        (self.near)(queue, &mut || bound = Some(xsk::bind(*index, queue, layout, zero_copy)));
        bound.expect("the work was run").with_context(|| match zero_copy {
            true => format!("{name} refused it on queue {queue}"),
            false => format!(
                "cannot open an AF_XDP socket on queue {queue} of {name} (is another program using \
                 it, or is locked memory short? see `ss --xdp` and `ulimit -l`)"
            ),
        })
    }

    /// Each queue's layout and whether it has zero-copy, once the memory for all can be locked.
    fn bindings(&self, zero_copy: bool) -> Result<Vec<(Layout, bool)>> {
        let fits_half_page = self.interface.mtu + LINK_OVERHEAD + HEADROOM <= PAGE as usize / 2;
        let copy_size = if fits_half_page { PAGE / 2 } else { PAGE };
        // A driver that cannot fill its ring from ours keeps asking to be woken.
        let nic_ring = Ethtool::open(&self.interface.name)?.rings().map_or(0, |it| it.now.receive);
        let binding = |(queue, &role): (usize, &Role)| {
            let zero_copy = zero_copy && role != Role::Quiet;
            let receive_frames = match role {
                Role::Active => receive_frames(self.workers.get(queue).map_or(&[], |own| own)),
                Role::Echoes | Role::Quiet => QUIET_FRAMES,
            };
            let transmit_frames = if queue < self.workers.len() { TRANSMIT_FRAMES } else { 64 };
            let (frame_size, receive_frames) = match zero_copy {
                true => (PAGE, receive_frames.max((nic_ring + 1).next_power_of_two())),
                false => (copy_size, receive_frames),
            };
            (Layout { frame_size, receive_frames, transmit_frames }, zero_copy)
        };
        let bindings: Vec<_> = self.roles.iter().enumerate().map(binding).collect();
        nic::ensure_locked_memory(bindings.iter().map(|(layout, _)| layout.bytes()).sum())?;
        Ok(bindings)
    }

    pub fn active(&mut self) -> impl Iterator<Item = &mut BoundXsk> {
        let sockets = self.sockets.iter_mut().zip(&self.roles);
        sockets.filter(|(_, role)| **role == Role::Active).map(|(xsk, _)| xsk)
    }

    /// Interrupts can be held back only if every active queue is polled, or its replies would wait.
    pub fn set_busy_poll(&mut self, is_on: bool) -> Result<()> {
        ensure!(
            !is_on || self.active().all(|xsk| xsk.driver().has_napi_id()),
            "the driver does not tell the kernel which of its polling loops feeds a queue (it has \
             no NAPI id); a newer driver may"
        );
        let set = self.active().try_for_each(|xsk| xsk.set_busy_poll(is_on));
        set.context("the kernel refused the socket options, which need Linux 5.11")
    }
}

/// Room for the replies to all that a worker can have in flight and for its TCP windows, within
/// reason.
fn receive_frames(own: &[EndpointConfig]) -> u32 {
    let in_flight: usize = own.iter().map(|it| it.connections * it.depth).sum();
    let (window, streams) = tcp::windows(own);
    let frames = in_flight.max(window * streams / BYTES_PER_SEGMENT);
    frames.clamp(*RECEIVE_FRAMES.start(), *RECEIVE_FRAMES.end()).next_power_of_two() as u32
}
