//! Man pages, made from the same definitions as `--help`.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_mangen::Man;

use crate::report::files;

const DESCRIPTION: &str = "\
xgen loads a memcached, Redis, HTTP or Masstree server, and reports its rate and latency. Give it a \
URL and flags, a profile, or both. It uses ordinary sockets, or with --iface it bypasses the kernel \
through AF_XDP.

Without --rate, each connection sends as fast as replies come. With it, requests follow a schedule \
and latency runs from each one's scheduled time, so a stalled server cannot hide. Every run ends \
with a verdict on whether xgen was itself the limit.";

const MORE_SECTIONS: &str = r".SH ENVIRONMENT
.TP
.B XGEN_PASSWORD
The password for Redis, memcached or a scenario's users. Unlike one in a URL, other users cannot see it.
.TP
.B NO_COLOR
If it is set and not empty, the summary has no colour.
.TP
.B TERM
With \fBdumb\fR there is no colour and no live view.
.TP
.B RUST_LOG
How much to log, unless \-\-log\-level is given.
.TP
.B MEMCACHED_SERVERS
The servers of \fBxgen memaslap\fR, unless \-s is given.
.SH FILES
.TP
.I /run/xgen/
What xgen has changed on an interface, so that it can be undone after a crash.
.TP
.I /usr/share/doc/xgen/
The manual, where the Debian package is installed.
.PP
xgen has no file of settings. \fBxgen profiles\fR lists the profiles that are built in.
";

/// Writes xgen.1, and a page for each subcommand.
pub fn write_pages(xgen: Command, folder: &Path) -> Result<()> {
    let mut xgen = xgen.disable_help_subcommand(true).long_about(DESCRIPTION);
    xgen.build();
    for command in xgen.get_subcommands().filter(|it| !it.is_hide_set()).chain([&xgen]) {
        let man = Man::new(command.clone().after_help(None::<&str>))
            .source(concat!("xgen ", env!("CARGO_PKG_VERSION")));
        let mut page = Vec::new();
        man.render(&mut page)?;
        let path = folder.join(man.get_filename());
        let more = if command.has_subcommands() { MORE_SECTIONS } else { "" };
        files::write(&path, &(String::from_utf8(page)? + &notes(command) + more))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// clap_mangen would run the lines of the examples together.
fn notes(command: &Command) -> String {
    let Some(text) = command.get_after_help() else { return String::new() };
    let text = text.to_string().replace('\\', r"\e").replace('-', r"\-").replace('\n', "\n\\&");
    format!(".SH NOTES\n.nf\n\\&{text}\n.fi\n")
}
