//! What Redis's `MONITOR` prints: `SECONDS.MICROS [DATABASE CLIENT] "word" "word"`.

use std::collections::HashMap;

use xgen_codec::cluster::is_among;

use super::commands::Commands;
use super::fields::{number, seconds, unquote};
use super::sink::{Damage, Sink};

/// These change what a connection is, or get no one reply. Clients share connections here.
const NEVER_SENT: &str = "SUBSCRIBE PSUBSCRIBE SSUBSCRIBE UNSUBSCRIBE PUNSUBSCRIBE SUNSUBSCRIBE \
    MONITOR SYNC PSYNC REPLCONF QUIT RESET HELLO CLIENT ASKING READONLY READWRITE";
/// Logins, administration and destruction; then what would hold up or abort other clients' commands.
const SENT_IF_ALLOWED: &str = "AUTH ACL BGREWRITEAOF BGSAVE CLUSTER CONFIG DEBUG FAILOVER FLUSHALL \
    FLUSHDB FUNCTION LATENCY MIGRATE MODULE PFDEBUG REPLICAOF SAVE SENTINEL SHUTDOWN SLAVEOF SLOWLOG SWAPDB \
    WATCH UNWATCH WAIT WAITAOF BLPOP BRPOP BRPOPLPUSH BLMOVE BLMPOP BZPOPMIN BZPOPMAX BZMPOP";
/// Over all transactions that have begun and not ended.
const MAX_HELD_BYTES: usize = 16 << 20;
const MAX_OPEN_TRANSACTIONS: usize = 10_000;
const UNFINISHED: &str = "transactions that did not end";

#[derive(Default)]
pub struct Parser {
    /// By client.
    transactions: HashMap<Vec<u8>, Commands>,
    held_bytes: usize,
}

fn is_unsafe(words: &[Vec<u8>]) -> bool {
    let has = |names| words[1..].iter().any(|it| is_among(it, names));
    is_among(&words[0], SENT_IF_ALLOWED)
        || (is_among(&words[0], "SCRIPT") && !has("LOAD EXISTS"))
        || (is_among(&words[0], "XREAD XREADGROUP") && has("BLOCK"))
}

fn split(bytes: &[u8], byte: u8) -> Result<(&[u8], &[u8]), Damage> {
    let at = memchr::memchr(byte, bytes).ok_or("it has no time, database and client")?;
    Ok((&bytes[..at], &bytes[at + 1..]))
}

impl Parser {
    pub fn read(&mut self, line: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
        let line = line.strip_prefix(b"+").unwrap_or(line);
        if line == b"OK" {
            return Ok(());
        }
        let (whole, rest) = split(line, b'.')?;
        let (micros, rest) = split(rest, b'[')?;
        let micros =
            number(micros).filter(|_| micros.len() == 7).ok_or("its time has no microseconds")?;
        let (time, (database, rest)) = (seconds(whole)? + u64::from(micros), split(rest, b' ')?);
        let database = number(database).ok_or("its database is no number")?;
        let end = memchr::memmem::find(rest, b"] \"").ok_or("it has no command")?;
        let (client, mut rest, mut words) = (&rest[..end], &rest[end + 1..], Vec::new());
        while !rest.is_empty() {
            rest = rest.strip_prefix(b" \"").ok_or("something follows a word that is no word")?;
            words.push(Vec::new());
            unquote(&mut rest, words.last_mut().expect("it was just added"))?;
        }
        match client {
            b"lua" => sink.skip("commands of scripts, which their EVAL runs again"),
            _ => self.take(time, (client, database), &words, sink),
        }
        Ok(())
    }

    fn take(
        &mut self,
        time: u64,
        (client, database): (&[u8], u32),
        words: &[Vec<u8>],
        sink: &mut impl Sink,
    ) {
        let is = |names| is_among(&words[0], names);
        // Every line names its database, and that is selected as it is needed.
        if is("SELECT") {
            return;
        }
        let is_skipped = is(NEVER_SENT) || (is_unsafe(words) && !sink.allows(&words[0]));
        let open = self.transactions.remove(client).inspect(|it| self.held_bytes -= it.bytes.len());
        match open {
            Some(mut transaction) if is("EXEC") => {
                transaction.select(transaction.database);
                transaction.add(words);
                match transaction.is_spoiled {
                    true => sink.skip("transactions with a command that is not sent"),
                    false => sink.commands(time, &transaction),
                }
            }
            Some(_) if is("DISCARD") => sink.skip("transactions that were discarded"),
            Some(mut transaction) if !is("MULTI") => {
                transaction.select(database);
                transaction.add(words);
                transaction.is_spoiled |= is_skipped;
                self.hold(transaction, sink);
            }
            _ if is("MULTI") => {
                open.iter().for_each(|_| sink.skip(UNFINISHED));
                self.hold(Commands::new(client, database, words), sink);
            }
            _ if is("EXEC DISCARD") => sink.skip("ends of transactions that began earlier"),
            _ if is_skipped => sink.skip(&String::from_utf8_lossy(&words[0]).to_uppercase()),
            _ => sink.commands(time, &Commands::new(client, database, words)),
        }
    }

    /// One that there is no room for is kept only as a mark, so that its rest is left out too.
    fn hold(&mut self, mut transaction: Commands, sink: &mut impl Sink) {
        if self.transactions.len() == MAX_OPEN_TRANSACTIONS {
            self.finish(sink);
        }
        if self.held_bytes + transaction.bytes.len() > MAX_HELD_BYTES || transaction.is_spoiled {
            transaction =
                Commands { client: transaction.client, is_spoiled: true, ..Commands::default() };
        }
        self.held_bytes += transaction.bytes.len();
        self.transactions.insert(transaction.client.clone(), transaction);
    }

    pub fn finish(&mut self, sink: &mut impl Sink) {
        std::mem::take(self).transactions.iter().for_each(|_| sink.skip(UNFINISHED));
    }
}
