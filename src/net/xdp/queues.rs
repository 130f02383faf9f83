//! An AF_XDP socket on every queue of an interface, in the fastest mode that all of them have.

use std::io;

use anyhow::{Context, Result};

use super::xsk::{Layout, Xsk};
use crate::nic::{Filter, Interface};

/// Runs the work on the core of the worker that reads a queue, so that its memory is near it.
pub type Near<'a> = &'a dyn Fn(u32, &mut dyn FnMut());

pub struct Binder<'a> {
    pub interface: &'a Interface,
    pub near: Near<'a>,
    /// Whether to try it, and afterwards whether every queue has it.
    pub zero_copy: bool,
}

impl Binder<'_> {
    /// Binds the queues that have no socket yet, or one of another layout.
    pub fn bind(
        &mut self,
        filter: &Filter,
        bound: Vec<Xsk>,
        layouts: &[Layout],
    ) -> Result<Vec<Xsk>> {
        let Self { interface: Interface { name, .. }, near, .. } = *self;
        let keep = |(xsk, layout): (Xsk, &Layout)| (xsk.layout() == *layout).then_some(xsk);
        let mut sockets: Vec<_> = bound.into_iter().zip(layouts).map(keep).collect();
        sockets.resize_with(layouts.len(), || None);
        let bind = |queue: u32, zero_copy| {
            let mut xsk = None;
            near(queue, &mut || {
                xsk = Some(Xsk::bind(name, queue, layouts[queue as usize], zero_copy));
            });
            let xsk = xsk.expect("the work was run")?;
            if zero_copy && !xsk.is_zero_copy()? {
                return Err(io::Error::other("the kernel granted only copy mode"));
            }
            Ok(xsk)
        };
        let refused = |queue, error: io::Error| match self.interface.zero_copy_obstacle() {
            Some(obstacle) => log::warn!("{name} refused zero-copy: {obstacle}"),
            None if queue == 0 && error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                log::debug!("{name} has no zero-copy mode");
            }
            None => log::warn!("{name} refused zero-copy on queue {queue} ({error}); copying"),
        };
        self.zero_copy =
            fill(&mut sockets, self.zero_copy, bind, refused).map_err(|(queue, error)| {
                anyhow::Error::new(error).context(format!(
                    "cannot open an AF_XDP socket on queue {queue} of {name} (is another program \
                     using it, or is locked memory short? see `ss --xdp` and `ulimit -l`)"
                ))
            })?;
        let register = |(queue, xsk): (u32, Option<Xsk>)| {
            let xsk = xsk.context("a queue was left without a socket")?;
            filter.register_socket(queue, xsk.fd()).map(|()| xsk)
        };
        (0..).zip(sockets).map(register).collect()
    }
}

/// Binds every empty place. If one refuses zero-copy, all start again without it, so that the
/// mode that is reported holds for each queue. Returns whether they have zero-copy.
fn fill<S>(
    sockets: &mut [Option<S>],
    zero_copy: bool,
    bind: impl Fn(u32, bool) -> io::Result<S>,
    refused: impl Fn(u32, io::Error),
) -> Result<bool, (u32, io::Error)> {
    for queue in 0..sockets.len() as u32 {
        if sockets[queue as usize].is_some() {
            continue;
        }
        match bind(queue, zero_copy) {
            Ok(socket) => sockets[queue as usize] = Some(socket),
            Err(error) if zero_copy => {
                refused(queue, error);
                sockets.fill_with(|| None);
                return fill(sockets, false, bind, refused);
            }
            Err(error) => return Err((queue, error)),
        }
    }
    Ok(zero_copy)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_queues_share_the_best_mode_that_each_has() {
        for (zero_copy_queues, expected) in [(4, true), (3, false), (0, false)] {
            let bind = |queue, zero_copy| match zero_copy && queue >= zero_copy_queues {
                true => Err(io::ErrorKind::InvalidInput.into()),
                false => Ok(zero_copy),
            };
            let refused = |queue, _| assert_eq!(queue, zero_copy_queues);
            let mut sockets = [None; 4];
            assert_eq!(fill(&mut sockets, true, bind, refused).unwrap(), expected);
            assert_eq!(sockets, [Some(expected); 4]);
        }
    }

    #[test]
    fn a_queue_that_refuses_both_modes_is_named() {
        let bind = |queue, _| if queue == 2 { Err(io::Error::other("busy")) } else { Ok(()) };
        assert_eq!(fill(&mut [None; 4], true, bind, |_, _| ()).unwrap_err().0, 2);
    }
}
