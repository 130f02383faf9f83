//! `xgen serve`.

use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::run::Error;
use crate::serve::{self, CannotListen, ListenAddress, Options, Protocol, Stop};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Address, where port 0 picks a free one, or a Unix socket's path [default: 127.0.0.1, at the
    /// protocol's usual port]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<ListenAddress>,

    /// Protocol to speak; every memcached dialect is understood, whichever is named
    #[arg(long, value_name = "NAME", value_enum, default_value = "memcached", ignore_case = true)]
    protocol: Protocol,

    /// Stop after this long, such as 30s [default: at SIGINT or SIGTERM]
    #[arg(long, value_name = "TIME", value_parser = crate::cli::args::duration)]
    duration: Option<Duration>,

    /// Answer text requests over UDP inside an XDP program on this interface, at --listen's port
    #[arg(long, value_name = "NAME")]
    iface: Option<String>,

    /// Size of the value that the XDP program returns for every key
    #[arg(long, value_name = "BYTES", default_value_t = 32, requires = "iface")]
    value_size: usize,
}

pub fn run(args: &Args) -> Result<()> {
    let Args { protocol, duration, .. } = *args;
    let usual = ListenAddress::Ip(([127, 0, 0, 1], protocol.usual_port()).into());
    let listen = args.listen.clone().unwrap_or(usual);
    let Some(interface) = &args.iface else {
        return serve::run(&Options { protocol, listen, duration });
    };
    let (Protocol::Memcached, ListenAddress::Ip(address)) = (protocol, listen) else {
        let cause = anyhow!("the XDP responder speaks only memcached over UDP; leave out --iface");
        return Err(cause.context(CannotListen(interface.clone())));
    };
    let stop = Stop::new(args.duration)?;
    let mut started = false;
    let outcome = serve::xdp::run(interface, address.port(), args.value_size, || {
        started = true;
        stop.wait();
    });
    outcome.map_err(
        |error| if started { error } else { error.context(CannotListen(interface.clone())) },
    )
}

/// A failure to listen is bad input; any later error is a failed run.
pub fn classify(error: anyhow::Error) -> Error {
    if error.is::<CannotListen>() { Error::Usage(error) } else { Error::Failed(error) }
}
