//! The binary protocol.

use xgen_codec::MAX_KEY_LEN;

use super::store::{Direction, Incremented, MAX_VALUE_LEN, Mode, Store, VERSION};
use crate::serve::service::Step;

pub const REQUEST_MAGIC: u8 = 0x80;
const REPLY_MAGIC: u8 = 0x81;
const HEADER_LEN: usize = 24;

const GET: u8 = 0x00;
const SET: u8 = 0x01;
const ADD: u8 = 0x02;
const REPLACE: u8 = 0x03;
const DELETE: u8 = 0x04;
const INCREMENT: u8 = 0x05;
const DECREMENT: u8 = 0x06;
const QUIT: u8 = 0x07;
const GET_QUIETLY: u8 = 0x09;
const NOOP: u8 = 0x0a;
const GET_VERSION: u8 = 0x0b;
const GET_WITH_KEY: u8 = 0x0c;
const GET_WITH_KEY_QUIETLY: u8 = 0x0d;
const STAT: u8 = 0x10;
const TOUCH: u8 = 0x1c;

/// A status and its words.
type Failure = (u8, &'static str);

const SUCCESS: u8 = 0;
const NOT_FOUND: Failure = (0x01, "Not found");
const EXISTS: Failure = (0x02, "Data exists for key.");
const TOO_LARGE: Failure = (0x03, "Too large.");
const INVALID: Failure = (0x04, "Invalid arguments");
const NOT_A_NUMBER: Failure = (0x06, "Non-numeric server-side value for incr or decr");
const UNKNOWN: Failure = (0x81, "Unknown command");

struct Replier<'a> {
    header: &'a [u8; HEADER_LEN],
    output: &'a mut Vec<u8>,
}

impl Replier<'_> {
    fn send(&mut self, status: u8, extras: &[u8], key: &[u8], value: &[u8]) {
        let body_len = (extras.len() + key.len() + value.len()) as u32;
        let (opcode, opaque, cas) = (self.header[1], &self.header[12..16], [0; 8]);
        let start = [REPLY_MAGIC, opcode, 0, key.len() as u8, extras.len() as u8, 0, 0, status];
        for piece in [&start[..], &body_len.to_be_bytes(), opaque, &cas, extras, key, value] {
            self.output.extend_from_slice(piece);
        }
    }

    fn succeed(&mut self, value: &[u8]) {
        self.send(SUCCESS, &[], &[], value);
    }

    fn fail(&mut self, (status, words): Failure) {
        self.send(status, &[], &[], words.as_bytes());
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

pub fn answer(store: &mut Store, input: &[u8], output: &mut Vec<u8>) -> Step {
    let Some((header, rest)) = input.split_first_chunk() else { return Step::Incomplete };
    let mut replier = Replier { header, output };
    let (key_len, extras_len) = (big_endian(&header[2..4]) as usize, usize::from(header[4]));
    let body_len = big_endian(&header[8..12]) as usize;
    let outcome = if key_len > MAX_KEY_LEN || extras_len + key_len > body_len {
        Err(INVALID)
    } else if body_len - extras_len - key_len > MAX_VALUE_LEN {
        Err(TOO_LARGE)
    } else {
        let Some(body) = rest.get(..body_len) else { return Step::Incomplete };
        let (extras, body) = body.split_at(extras_len);
        let (key, value) = body.split_at(key_len);
        execute(store, extras, key, value, &mut replier)
    };
    outcome.unwrap_or_else(|failure| replier.fail(failure));
    if header[1] == QUIT { Step::Close } else { Step::Consumed(HEADER_LEN + body_len) }
}

fn execute(
    store: &mut Store,
    extras: &[u8],
    key: &[u8],
    value: &[u8],
    replier: &mut Replier,
) -> Result<(), Failure> {
    let opcode = replier.header[1];
    let expect = |len| (extras.len() == len && !key.is_empty()).then_some(()).ok_or(INVALID);
    match opcode {
        GET | GET_QUIETLY | GET_WITH_KEY | GET_WITH_KEY_QUIETLY => {
            expect(0)?;
            let echo = if let GET_WITH_KEY | GET_WITH_KEY_QUIETLY = opcode { key } else { &[] };
            match (store.get(key), opcode) {
                (Some(item), _) => {
                    replier.send(SUCCESS, &item.flags.to_be_bytes(), echo, &item.value);
                }
                (None, GET) => return Err(NOT_FOUND),
                (None, GET_WITH_KEY) => replier.send(NOT_FOUND.0, &[], echo, &[]),
                (None, _) => {}
            }
        }
        SET | ADD | REPLACE => {
            expect(8)?;
            let (mode, failure) = match opcode {
                ADD => (Mode::Add, EXISTS),
                REPLACE => (Mode::Replace, NOT_FOUND),
                _ => (Mode::Set, INVALID),
            };
            let (flags, expiry) = (big_endian(&extras[..4]), big_endian(&extras[4..]));
            if !store.put(mode, key, flags as u32, expiry as i64, value) {
                return Err(failure);
            }
            replier.succeed(&[]);
        }
        DELETE => {
            expect(0)?;
            store.delete(key).then(|| replier.succeed(&[])).ok_or(NOT_FOUND)?;
        }
        INCREMENT | DECREMENT => {
            expect(20)?;
            let direction = if opcode == INCREMENT { Direction::Up } else { Direction::Down };
            let (initial, expiry) = (big_endian(&extras[8..16]), big_endian(&extras[16..]));
            let number = match store.incr(key, direction, big_endian(&extras[..8])) {
                Incremented::To(number) => number,
                Incremented::NotANumber => return Err(NOT_A_NUMBER),
                Incremented::NotFound if expiry == u64::from(u32::MAX) => return Err(NOT_FOUND),
                Incremented::NotFound => {
                    store.put(Mode::Set, key, 0, expiry as i64, initial.to_string().as_bytes());
                    initial
                }
            };
            replier.succeed(&number.to_be_bytes());
        }
        TOUCH => {
            expect(4)?;
            let item = store.touch(key, big_endian(extras) as i64).ok_or(NOT_FOUND)?;
            replier.send(SUCCESS, &item.flags.to_be_bytes(), &[], &[]);
        }
        NOOP | QUIT => replier.succeed(&[]),
        GET_VERSION => replier.succeed(VERSION.as_bytes()),
        STAT => {
            for (name, value) in store.stats() {
                replier.send(SUCCESS, &[], name.as_bytes(), value.as_bytes());
            }
            replier.succeed(&[]);
        }
        _ => return Err(UNKNOWN),
    }
    Ok(())
}
