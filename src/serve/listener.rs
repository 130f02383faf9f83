//! Where the responder listens: an address, or a Unix socket's path.

use std::fmt;
use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use mio::event::Source;
use mio::net::{TcpListener, UnixListener};

#[derive(Clone, Debug)]
pub enum ListenAddress {
    /// Port 0 picks one that is free.
    Ip(SocketAddr),
    Path(PathBuf),
}

impl FromStr for ListenAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.contains('/') {
            return Ok(Self::Path(text.into()));
        }
        text.parse().map(Self::Ip).map_err(|_| {
            "give an address such as 127.0.0.1:11211, or a path with a slash such as ./xgen.sock"
        })
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

pub trait Stream: Read + Write + Source + Send {}

impl<S: Read + Write + Source + Send> Stream for S {}

pub enum Listener {
    Tcp(TcpListener),
    /// Its file is removed on drop.
    Unix(UnixListener, PathBuf),
}

impl Listener {
    pub fn bind(listen: &ListenAddress) -> io::Result<Self> {
        Ok(match listen {
            ListenAddress::Ip(address) => {
                let listener = TcpListener::bind(*address)?;
                // Thousands of clients may connect at once; the kernel caps this at `somaxconn`.
                socket2::SockRef::from(&listener).listen(i32::MAX)?;
                Self::Tcp(listener)
            }
            ListenAddress::Path(path) => Self::Unix(UnixListener::bind(path)?, path.clone()),
        })
    }

    pub fn local_address(&self) -> io::Result<ListenAddress> {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(ListenAddress::Ip),
            Self::Unix(_, path) => Ok(ListenAddress::Path(path.clone())),
        }
    }

    pub fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Tcp(listener) => listener,
            Self::Unix(listener, _) => listener,
        }
    }

    pub fn accept(&self) -> io::Result<Box<dyn Stream>> {
        match self {
            Self::Tcp(listener) => {
                let (stream, _) = listener.accept()?;
                stream.set_nodelay(true)?;
                Ok(Box::new(stream))
            }
            Self::Unix(listener, _) => Ok(Box::new(listener.accept()?.0)),
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self
            && let Err(error) = std::fs::remove_file(&path)
        {
            log::warn!("cannot remove {}: {error}", path.display());
        }
    }
}
