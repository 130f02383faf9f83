//! Masstree's server side: `[seq, command, …]` is answered by `[seq, command + 1, …]`.

#[cfg(test)]
mod tests;
mod wire;

use super::rows::{Row, Rows, Stored};
use super::service::{MAX_REPLY_LEN, MAX_REQUEST_LEN, Served, Service, Step};
use wire::{DecodeError, Fields, Writer};

const GET: i64 = 2;
const SCAN: i64 = 4;
const PUT: i64 = 6;
const REPLACE: i64 = 8;
const REMOVE: i64 = 10;
const CHECKPOINT: i64 = 12;
const HANDSHAKE: i64 = 14;
/// The reply code for an unknown command, and the result of a write to a full store.
const FAILED: i64 = -1;

const MAX_KEY_LEN: i64 = 255;
const MAX_DATAGRAM_LEN: usize = 4096;
const MAX_COLUMNS: usize = 256;

enum Request<'a> {
    Get { key: &'a [u8], columns: Vec<usize> },
    Scan { first: &'a [u8], count: usize, columns: Vec<usize> },
    Put { key: &'a [u8], columns: Vec<(usize, &'a [u8])> },
    Replace { key: &'a [u8], value: &'a [u8] },
    Remove { key: &'a [u8] },
    Checkpoint,
    Handshake { longest_key: i64 },
}

fn column(fields: &mut Fields<'_>) -> Result<usize, DecodeError> {
    let index = usize::try_from(fields.integer()?);
    index.ok().filter(|&index| index < MAX_COLUMNS).ok_or(DecodeError::Invalid)
}

fn request<'a>(command: i64, fields: &mut Fields<'a>) -> Result<Request<'a>, DecodeError> {
    if fields.left as usize > 1 + 2 * MAX_COLUMNS {
        return Err(DecodeError::Invalid);
    }
    let request = match command {
        GET => Request::Get { key: fields.bytes()?, columns: fields.each(column)? },
        SCAN => Request::Scan {
            first: fields.bytes()?,
            count: fields.integer()?.try_into().map_err(|_| DecodeError::Invalid)?,
            columns: fields.each(column)?,
        },
        PUT => Request::Put {
            key: fields.bytes()?,
            columns: fields.each(|fields| Ok((column(fields)?, fields.bytes()?)))?,
        },
        REPLACE => Request::Replace { key: fields.bytes()?, value: fields.bytes()? },
        REMOVE => Request::Remove { key: fields.bytes()? },
        CHECKPOINT => Request::Checkpoint,
        HANDSHAKE => {
            fields.enter_map()?;
            let settings = fields.each(|fields| Ok((fields.bytes()?, fields.integer()?)))?;
            let asked = settings.iter().find(|(name, _)| name == b"maxkeylen");
            Request::Handshake { longest_key: asked.map_or(0, |&(_, len)| len) }
        }
        _ => return Err(DecodeError::Invalid),
    };
    if fields.left == 0 { Ok(request) } else { Err(DecodeError::Invalid) }
}

pub struct Masstree {
    rows: Rows,
    /// How often each command was served, indexed by its number divided by 2.
    commands: [u64; 8],
}

impl Masstree {
    pub fn new(memory_limit: usize) -> Self {
        Self { rows: Rows::new(memory_limit), commands: [0; 8] }
    }

    fn respond(&mut self, input: &[u8], output: &mut Vec<u8>, opening: bool) -> Step {
        let mut writer = Writer(std::mem::take(output).into());
        let step = match self.try_respond(input, &mut writer, opening) {
            Ok(step) => step,
            Err(DecodeError::Incomplete) if input.len() <= MAX_REQUEST_LEN => Step::Incomplete,
            Err(_) => Step::Close,
        };
        *output = writer.0.into_vec();
        step
    }

    fn try_respond(
        &mut self,
        input: &[u8],
        out: &mut Writer,
        opening: bool,
    ) -> Result<Step, DecodeError> {
        let mut fields = Fields::open(input)?;
        let (seq, command) = (fields.integer()?, fields.integer()?);
        match request(command, &mut fields) {
            Err(DecodeError::Incomplete) => Err(DecodeError::Incomplete),
            // The handshake must be a stream's first request, with nothing pipelined behind it, and
            // cannot be repeated.
            Ok(request)
                if opening == (command == HANDSHAKE) && (!opening || fields.rest.is_empty()) =>
            {
                self.commands[command as usize / 2] += 1;
                let stays_open = self.execute(request, Reply { out, seq, command });
                let len = input.len() - fields.rest.len();
                Ok(if stays_open { Step::Consumed(len) } else { Step::Close })
            }
            _ => {
                out.array(2).integer(seq).integer(FAILED);
                Ok(Step::Close)
            }
        }
    }

    /// False if the connection is to close.
    fn execute(&mut self, request: Request<'_>, reply: Reply<'_>) -> bool {
        match request {
            Request::Get { key, columns } => reply.get(key, self.rows.read(key), &columns),
            Request::Scan { first, count, columns } => {
                reply.scan(self.rows.starting_at(first).take(count), &columns)
            }
            Request::Put { key, columns } => {
                let mut row = self.rows.peek(key).cloned().unwrap_or_default();
                for (index, value) in columns {
                    row.resize(row.len().max(index + 1), Box::default());
                    row[index] = value.into();
                }
                reply.stored(self.rows.store(key, row));
            }
            Request::Replace { key, value } => {
                reply.stored(self.rows.store(key, vec![value.into()]))
            }
            Request::Remove { key } => _ = reply.begin(1).flag(self.rows.remove(key)),
            Request::Checkpoint => _ = reply.begin(0),
            Request::Handshake { longest_key: ..=MAX_KEY_LEN } => {
                reply.begin(3).flag(true).integer(0).bytes(b"Bag");
            }
            Request::Handshake { .. } => {
                reply.begin(2).flag(false).bytes(b"bad maxkeylen");
                return false;
            }
        }
        true
    }
}

struct Reply<'a> {
    out: &'a mut Writer,
    seq: i64,
    command: i64,
}

impl<'a> Reply<'a> {
    fn begin(self, items: usize) -> &'a mut Writer {
        self.out.array(2 + items).integer(self.seq).integer(self.command + 1)
    }

    fn stored(self, stored: Stored) {
        self.begin(1).integer(match stored {
            Stored::Inserted => 1,
            Stored::Updated => 2,
            Stored::NoRoom => FAILED,
        });
    }

    /// A miss echoes the request. An empty column list asks for all columns.
    fn get(self, key: &[u8], row: Option<&Row>, columns: &[usize]) {
        match row {
            None => {
                let out = self.begin(1 + columns.len()).bytes(key);
                columns.iter().for_each(|&index| _ = out.integer(index as i64));
            }
            Some(row) if columns.is_empty() => {
                let out = self.begin(row.len());
                row.iter().for_each(|value| _ = out.bytes(value));
            }
            Some(row) => {
                let values = columns.iter().map(|&index| row.get(index).map_or(&[][..], |v| v));
                let count = how_many_fit(values.clone().map(<[u8]>::len));
                let out = self.begin(count);
                values.take(count).for_each(|value| _ = out.bytes(value));
            }
        }
    }

    /// An empty column list asks for all columns.
    fn scan<'r>(self, rows: impl Iterator<Item = (&'r [u8], &'r Row)> + Clone, columns: &[usize]) {
        let values = |row: &'r Row| -> Vec<&'r [u8]> {
            match columns {
                [] => row.iter().map(|value| &value[..]).collect(),
                _ => columns.iter().map(|&index| row.get(index).map_or(&[][..], |v| v)).collect(),
            }
        };
        let size = |(key, row): (&[u8], &'r Row)| {
            key.len() + values(row).iter().map(|it| it.len()).sum::<usize>()
        };
        let count = how_many_fit(rows.clone().map(size));
        let out = self.begin(2 * count);
        for (key, row) in rows.take(count) {
            let values = values(row);
            out.bytes(key);
            if values.len() != 1 {
                out.array(values.len());
            }
            values.iter().for_each(|value| _ = out.bytes(value));
        }
    }
}

fn how_many_fit(sizes: impl Iterator<Item = usize>) -> usize {
    let fitting = sizes.scan(MAX_REPLY_LEN, |free_bytes, size| {
        *free_bytes = free_bytes.checked_sub(size)?;
        Some(())
    });
    fitting.count()
}

impl Service for Masstree {
    const DATAGRAMS: bool = true;

    fn answer_first(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step {
        self.respond(input, output, true)
    }

    fn answer(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step {
        self.respond(input, output, false)
    }

    fn answer_datagram(&mut self, datagram: &[u8], mut send: impl FnMut(&[u8])) {
        let mut reply = Vec::new();
        if datagram.len() <= MAX_DATAGRAM_LEN
            && let Step::Consumed(_) = self.answer(datagram, &mut reply)
        {
            send(&reply);
        }
    }

    fn served(&self) -> Served {
        let names = ["get", "scan", "put", "replace", "remove", "checkpoint", "handshake"];
        let commands = names.into_iter().zip(self.commands[1..].iter().copied());
        commands.chain([("hits", self.rows.hits), ("misses", self.rows.misses)]).collect()
    }
}
