//! The logins of memcached: a `set` on the text protocols, and SASL PLAIN on the binary one.

use crate::core::{Framing, Login, Summary, Unsupported, Writer};

/// What a login sends.
#[derive(Clone)]
pub(super) struct Credentials(pub Vec<u8>);

impl std::fmt::Debug for Credentials {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Credentials")
    }
}

impl Credentials {
    /// `join` makes them from the user and the password. Absent if no login is asked for.
    pub fn of(
        login: Login<'_>,
        framing: Framing,
        join: impl Fn(&str, &str) -> String,
    ) -> Result<Option<Self>, Unsupported> {
        let cause = match (login.user, login.password) {
            _ if login.resp3 || login.database != 0 => {
                "memcached has no database or RESP version; remove them, or use redis"
            }
            (None, None) => return Ok(None),
            (Some(_), Some(_)) if framing == Framing::Datagram => {
                "memcached takes no login over udp; use tcp or unix"
            }
            (Some(user), Some(password)) => return Ok(Some(Self(join(user, password).into()))),
            _ => "a memcached login needs a user and a password; give both",
        };
        Err(Unsupported(cause.into()))
    }

    pub fn of_text(login: Login<'_>, framing: Framing) -> Result<Option<Self>, Unsupported> {
        Self::of(login, framing, |user, password| format!("{user} {password}"))
    }

    /// A server that wants no login takes this for an item, so it is one that has expired already.
    pub fn write_text(&self, out: &mut Writer<'_>) {
        out.put(b"set xgen:login 0 -1 ").decimal(self.0.len() as u64);
        out.put(b"\r\n").put(&self.0).put(b"\r\n");
    }
}

pub(super) const REFUSED: &[u8] = b"WRONGPASS the server refused the user or the password";

/// Takes the one line that answers a login on the text protocols.
pub(super) fn read_text(line: &[u8], summary: &mut Summary) {
    summary.last = true;
    if line != b"STORED" {
        summary.fail(REFUSED);
    }
}
