//! The ring code, against a driver that sends every frame back.

use std::collections::VecDeque;

use super::memory::{self, KernelEnds};
use super::*;

struct Loopback {
    ends: KernelEnds,
    wire: VecDeque<Vec<u8>>,
    /// As igb and virtio_net do.
    transmits_from_another_loop: bool,
    busy_polls: bool,
    system_calls: u32,
}

impl Loopback {
    fn transmit(&mut self) {
        self.ends.take_sent(|frame| self.wire.push_back(frame.to_vec()));
    }

    fn deliver(&mut self) {
        while let Some(frame) = self.wire.front()
            && self.ends.deliver(|out| copy(frame, out))
        {
            self.wire.pop_front();
        }
    }
}

impl Driver for Loopback {
    fn send(&mut self) -> nix::Result<()> {
        self.system_calls += 1;
        if !(self.busy_polls && self.transmits_from_another_loop) {
            self.transmit();
        }
        self.deliver();
        Ok(())
    }

    fn receive(&mut self) {
        self.system_calls += 1;
        self.deliver();
    }

    fn wake(&mut self) {
        self.system_calls += 1;
        self.transmit();
    }

    fn set_busy_poll(&mut self, is_on: bool) -> io::Result<()> {
        self.busy_polls = is_on;
        Ok(())
    }
}

fn copy(frame: &[u8], out: &mut [u8]) -> usize {
    out[..frame.len()].copy_from_slice(frame);
    frame.len()
}

fn busy_polling(transmits_from_another_loop: bool) -> Xsk<Loopback> {
    let layout = Layout { frame_size: 2048, receive_frames: 8, transmit_frames: 4 };
    let mut xsk = memory::open(layout, |ends| Loopback {
        ends,
        wire: VecDeque::new(),
        transmits_from_another_loop,
        busy_polls: false,
        system_calls: 0,
    });
    xsk.set_busy_poll(true).unwrap();
    xsk
}

/// One turn of a worker. Returns the first byte of each frame that it received.
fn turn(xsk: &mut Xsk<Loopback>, to_send: &[u8]) -> Vec<u8> {
    let mut received = Vec::new();
    if xsk.poll() {
        xsk.read(|frame| {
            received.push(frame[0]);
            true
        });
    }
    to_send.iter().for_each(|&byte| assert!(xsk.write(|out| copy(&[byte; 60], out))));
    xsk.transmit();
    received
}

#[test]
fn busy_polling_sends_whichever_loop_the_driver_transmits_from() {
    for transmits_from_another_loop in [false, true] {
        let mut xsk = busy_polling(transmits_from_another_loop);
        let sent = Vec::from_iter(0..=254);
        let turns = sent.chunks(3).chain([&[][..]; 2]);
        let received: Vec<_> = turns.flat_map(|batch| turn(&mut xsk, batch)).collect();
        assert_eq!(received, sent);
    }
}

#[test]
fn busy_polling_takes_one_system_call_a_turn() {
    for to_send in [&[][..], &[1]] {
        let mut xsk = busy_polling(false);
        turn(&mut xsk, to_send);
        let before = xsk.driver().system_calls;
        for _ in 0..100 {
            turn(&mut xsk, to_send);
            // The reply is lost, so the next turn finds the ring empty.
            xsk.rx.release(xsk.rx.len());
        }
        assert_eq!(xsk.driver().system_calls - before, 100);
    }
}

#[test]
fn a_refused_frame_waits_and_a_full_socket_refuses_to_write() {
    let mut xsk = busy_polling(false);
    (10..12).for_each(|byte| assert!(xsk.write(|out| copy(&[byte; 60], out))));
    assert_eq!(xsk.short_room(), 2);
    xsk.write_short(12..14, |byte, out| copy(&[byte; 60], out));
    assert!(!xsk.has_room() && !xsk.write(|_| unreachable!()) && xsk.has_unsent());
    xsk.transmit();
    assert!(xsk.poll());
    xsk.read(|frame| frame[0] < 12);
    assert_eq!(turn(&mut xsk, &[]), [12, 13]);
}
