//! Certificates as people make them with `openssl`. Each is NAME.pem, with its key in NAME.key.

use std::path::Path;

use super::process::{Process, command};

/// `ca` has signed `server`, `expired` and the X.509 v1 `client`. `own` is the usual self-signed
/// one, with no alternative name, and `own-v1` and `own-expired` sign themselves too.
const RECIPE: &str = r#"
new() { openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout $1.key -subj /CN=$1 "${@:2}"; }
sign() { new $1 | openssl x509 -req -out $1.pem -days $2 "${@:3}"; }
echo subjectAltName=IP:192.0.2.2,DNS:cache.test >names
new ca -x509 -out ca.pem
new own -x509 -out own.pem
sign server 2 -CA ca.pem -CAkey ca.key -extfile names
sign expired -1 -CA ca.pem -CAkey ca.key -extfile names
sign client 2 -CA ca.pem -CAkey ca.key
for name in own-v1:2 own-expired:-1; do
    openssl genrsa -out ${name%:*}.key 2048
    openssl req -new -key ${name%:*}.key -subj /CN=x | openssl x509 -req -signkey ${name%:*}.key -days ${name#*:} -out ${name%:*}.pem
done
"#;

pub fn make_certificates(folder: &Path) {
    let mut shell = command();
    shell.args(["bash", "-eo", "pipefail", "-c", RECIPE]).current_dir(folder);
    Process::spawn(&mut shell).finish().expect_status(0);
}
