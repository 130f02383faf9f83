//! Small servers with one habit each, on a host's port 8080.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use super::Host;
use super::process::PATIENCE;

pub struct Scripted {
    pub address: String,
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Scripted {
    /// Takes one connection at a time. `answer` is given it after each read, and says whether to
    /// go on with it.
    pub fn start(
        host: &Host,
        mut answer: impl FnMut(&mut TcpStream) -> bool + Send + 'static,
    ) -> Self {
        let address = format!("{}:8080", host.address);
        let (listener, is_over) =
            (host.enter(|| TcpListener::bind(&address).unwrap()), Arc::<AtomicBool>::default());
        listener.set_nonblocking(true).unwrap();
        let must_stop = is_over.clone();
        let thread = std::thread::spawn(move || {
            while !must_stop.load(Relaxed) {
                let Ok((mut client, _)) = listener.accept() else {
                    std::thread::sleep(Duration::from_millis(1));
                    continue;
                };
                client.set_read_timeout(Some(PATIENCE)).unwrap();
                while client.read(&mut [0; 4096]).is_ok_and(|len| len > 0) && answer(&mut client) {}
            }
        });
        Self { address, is_over, thread: Some(thread) }
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        _ = self.thread.take().map(JoinHandle::join);
    }
}
