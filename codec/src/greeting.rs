//! What a new stream says before its first request.

use crate::command::Command;
use crate::core::{Framing, Login, Unsupported};
use crate::protocols::{AnyCodec, Protocol};

/// The settings of a new Redis connection, of which memcached takes the user and the password.
/// The default suits every protocol.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Greeting {
    /// Switch to RESP3.
    pub resp3: bool,
    /// The user to log in as, which needs a password.
    pub user: Option<String>,
    /// Shown in no `Debug` output and no error.
    pub password: Option<String>,
    /// The database to select; 0 sends nothing.
    pub database: u32,
}

impl std::fmt::Debug for Greeting {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Greeting")
            .field("resp3", &self.resp3)
            .field("user", &self.user)
            .field("has_password", &self.password.is_some())
            .field("database", &self.database)
            .finish()
    }
}

impl Greeting {
    /// The commands to send first, each once the one before is answered. They take no key or
    /// value, and their id is 0.
    pub fn commands(
        &self,
        protocol: Protocol,
        framing: Framing,
    ) -> Result<Vec<Command>, Unsupported> {
        protocol.check_framing(framing)?;
        let (user, password) = (self.user.as_deref(), self.password.as_deref());
        let login = Login { resp3: self.resp3, user, password, database: self.database };
        let codecs = AnyCodec::greeting(protocol, login, framing)?;
        Ok(codecs.into_iter().map(|codec| Command::of(codec, protocol, framing)).collect())
    }
}
