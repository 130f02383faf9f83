//! Man pages, made from the same definitions as `--help`.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_mangen::Man;

use crate::report::files;

/// Writes xgen.1, and a page for each subcommand.
pub fn write_pages(xgen: Command, folder: &Path) -> Result<()> {
    let mut xgen = xgen.disable_help_subcommand(true);
    xgen.build();
    for command in xgen.get_subcommands().filter(|it| !it.is_hide_set()).chain([&xgen]) {
        let man = Man::new(command.clone().after_help(None::<&str>))
            .source(concat!("xgen ", env!("CARGO_PKG_VERSION")));
        let mut page = Vec::new();
        man.render(&mut page)?;
        let path = folder.join(man.get_filename());
        files::write(&path, &(String::from_utf8(page)? + &notes(command)))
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
