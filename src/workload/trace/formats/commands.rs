//! Redis commands from a capture, put together for sending.

use std::io::Write;

use xgen_codec::cluster::key_position;

/// One command, or a whole transaction.
#[derive(Default)]
pub struct Commands {
    pub client: Vec<u8>,
    pub database: u32,
    /// As they are sent.
    pub bytes: Vec<u8>,
    /// How many there are, each with a reply.
    pub count: usize,
    /// The first one's name, and how many words follow it.
    pub name: Vec<u8>,
    pub arguments: usize,
    /// The first key that any of them names.
    pub key: Option<Vec<u8>>,
    /// Whether one of them is not to be sent.
    pub(super) is_spoiled: bool,
    /// The database that the latest was for.
    pub(super) selected: u32,
}

impl Commands {
    pub(super) fn new(client: &[u8], database: u32, words: &[Vec<u8>]) -> Self {
        let (client, name, arguments) = (client.into(), words[0].clone(), words.len() - 1);
        let mut commands =
            Self { client, database, selected: database, name, arguments, ..Self::default() };
        commands.add(words);
        commands
    }

    pub(super) fn add(&mut self, words: &[Vec<u8>]) {
        _ = write!(self.bytes, "*{}\r\n", words.len());
        for word in words {
            _ = write!(self.bytes, "${}\r\n", word.len());
            self.bytes.extend([word, &b"\r\n"[..]].into_iter().flatten());
        }
        self.count += 1;
        self.key = self.key.take().or_else(|| Some(words[key_position(words)?].clone()));
    }

    pub(super) fn select(&mut self, database: u32) {
        if std::mem::replace(&mut self.selected, database) != database {
            self.add(&["SELECT".into(), database.to_string().into()]);
        }
    }
}
