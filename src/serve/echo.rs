//! xylem-echo's server side: 16 bytes come back after the delay that their second half asks for.

use std::time::Duration;

use super::service::{Served, Service, Step};

const MESSAGE_LEN: usize = 16;
/// The longest timeout that a profile allows.
const MAX_DELAY: Duration = Duration::from_secs(60 * 60);

#[derive(Default)]
pub struct Echo {
    echoed: u64,
}

impl Service for Echo {
    const DATAGRAMS: bool = true;

    fn delay(&self, input: &[u8]) -> Duration {
        let field = input.get(..MESSAGE_LEN).and_then(<[u8]>::last_chunk);
        let micros = field.map_or(0, |&field| u64::from_le_bytes(field));
        Duration::from_micros(micros).min(MAX_DELAY)
    }

    fn answer(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step {
        let Some(message) = input.get(..MESSAGE_LEN) else { return Step::Incomplete };
        output.extend_from_slice(message);
        self.echoed += 1;
        Step::Consumed(MESSAGE_LEN)
    }

    fn answer_datagram(&mut self, datagram: &[u8], mut send: impl FnMut(&[u8])) {
        if datagram.len() == MESSAGE_LEN {
            self.echoed += 1;
            send(datagram);
        }
    }

    fn served(&self) -> Served {
        vec![("echo", self.echoed)]
    }
}
