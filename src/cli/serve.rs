//! `xgen serve`.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use xgen_codec::Protocol;

use crate::run::Error;
use crate::serve::{self, CannotListen, Options, Stop};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Address for UDP and TCP; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:11211")]
    listen: SocketAddr,

    /// Protocol to speak; every memcached dialect is understood, whichever is named
    #[arg(long, value_name = "NAME", default_value = "memcached", value_parser = protocols())]
    protocol: String,

    /// Stop after this long, such as 30s [default: at SIGINT or SIGTERM]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,

    /// Answer text requests over UDP inside an XDP program on this interface, at --listen's port
    #[arg(long, value_name = "NAME")]
    iface: Option<String>,

    /// Size of the value that the XDP program returns for every key
    #[arg(long, value_name = "BYTES", default_value_t = 32, requires = "iface")]
    value_size: usize,
}

fn protocols() -> PossibleValuesParser {
    let dialects = [Protocol::MemcachedText, Protocol::MemcachedBinary, Protocol::MemcachedMeta];
    PossibleValuesParser::new(["memcached"].into_iter().chain(dialects.map(Protocol::name)))
}

pub fn run(args: &Args) -> Result<()> {
    let Some(interface) = &args.iface else {
        return serve::run(&Options { listen: args.listen, duration: args.duration });
    };
    let stop = Stop::new(args.duration)?;
    let mut started = false;
    let outcome = serve::xdp::run(interface, args.listen.port(), args.value_size, || {
        started = true;
        stop.wait();
    });
    outcome.map_err(
        |error| if started { error } else { error.context(CannotListen(interface.clone())) },
    )
}

/// A place that cannot be listened on is bad input; any later error is a failure.
pub fn classify(error: anyhow::Error) -> Error {
    if error.is::<CannotListen>() { Error::Usage(error) } else { Error::Failed(error) }
}
