//! Debian's DokuWiki under PHP's own web server, with its settings and pages in a folder of its own.

use std::fs;

use tempfile::TempDir;

use super::Host;
use super::process::Process;

const DATA: [&str; 11] = [
    "attic",
    "cache",
    "index",
    "locks",
    "log",
    "media",
    "media_attic",
    "media_meta",
    "meta",
    "pages",
    "tmp",
];

pub struct DokuWiki {
    pub address: String,
    _process: Process,
    folder: TempDir,
}

impl DokuWiki {
    /// Only `loadtest`, with the password `a&b=right`, may edit.
    pub fn start(host: &Host) -> Self {
        let folder = TempDir::new().unwrap();
        let root = folder.path().display();
        DATA.iter().for_each(|name| fs::create_dir_all(format!("{root}/data/{name}")).unwrap());
        let hash = host.run("php -r echo(password_hash('a&b=right',PASSWORD_BCRYPT,['cost'=>4]));");
        for (name, text) in [
            (
                "local.php",
                format!(
                    "<?php $conf['useacl']=1; $conf['updatecheck']=0; $conf['dnslookups']=0; $conf['savedir']='{root}/data';"
                ),
            ),
            ("acl.auth.php", "* @ALL 1\n* @user 8\n".into()),
            ("users.auth.php", format!("loadtest:{hash}:Load Test:test@example.org:user\n")),
            ("first.php", format!("<?php define('DOKU_CONF', '{root}/');")),
        ] {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let address = format!("{}:8080", host.address);
        let mut server = host.command();
        server.args(["php", "-S", &address, "-t", "/usr/share/dokuwiki"]);
        server.arg(format!("-dauto_prepend_file={root}/first.php"));
        server.arg(format!("-dsession.save_path={root}"));
        let mut process = Process::spawn(&mut server);
        process.wait_until("PHP listens", |process| process.output().contains("started"));
        Self { address, _process: process, folder }
    }

    /// The page's text, and a line for each change.
    pub fn page(&self, name: &str) -> Option<(String, String)> {
        let read = |path: String| fs::read_to_string(self.folder.path().join(path)).ok();
        read(format!("data/pages/{name}.txt")).zip(read(format!("data/meta/{name}.changes")))
    }
}
