//! Commands that are sent together, and may name several keys.

use super::lookups::{self, Step};
use super::words::{self, announce};
use crate::core::{Fields, Filling, Keys, Shape, Template, Unsupported, Writer};

const KEYS: [&str; 9] = [
    "__key__", "__key2__", "__key3__", "__key4__", "__key5__", "__key6__", "__key7__", "__key8__",
    "__key9__",
];
const NUMBER: &str = "__rand_int__";
/// As in redis-benchmark.
const NUMBER_LEN: usize = 12;
const MAX_KEYS: usize = 32;

#[derive(Clone)]
pub(super) enum Piece {
    /// It takes no key.
    Text(Template),
    /// The request's key with this index.
    Key(usize),
    /// The digits that end that key.
    Number(usize),
}

pub(super) type Word = Vec<Piece>;

#[derive(Clone)]
pub(super) struct Sequence {
    commands: Vec<Vec<Word>>,
    steps: Vec<Step>,
    shape: Shape,
}

impl Sequence {
    pub fn new(templates: &[String]) -> Result<Self, Unsupported> {
        let words: Vec<_> = templates.iter().map(|it| words::of(it)).collect::<Result<_, _>>()?;
        let steps = lookups::steps(&words)?;
        // The first key picks the server, so `__key__` comes first wherever it stands.
        let mut keys = Vec::from(KEYS);
        keys.retain(|name| templates.iter().any(|it| it.contains(name)));
        let commands: Vec<Vec<_>> = words
            .iter()
            .map(|words| words.iter().map(|word| pieces(word, &mut keys)).collect())
            .collect();
        let reads = steps.iter().filter(|it| matches!(it, Step::Lookup | Step::Test)).count();
        let (Ok(reads), 0..=MAX_KEYS, false) = (u16::try_from(reads), keys.len(), steps.is_empty())
        else {
            return Err(Unsupported(format!(
                "give at least one command, with at most {MAX_KEYS} keys to draw and 65,535 reads"
            )));
        };
        let takes_value = |piece: &Piece| matches!(piece, Piece::Text(it) if it.takes_value());
        let sends_value = commands.iter().flatten().flatten().any(takes_value);
        Ok(Self { commands, steps, shape: Shape::new(keys.len() as u16, reads, sends_value) })
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn word(&self, command: usize, position: usize) -> &Word {
        &self.commands[command][position]
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    #[inline(never)]
    pub fn write<'a>(
        &self,
        fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
        out: &mut Writer<'_>,
    ) {
        let mut keys: [&[u8]; MAX_KEYS] = [&[]; _];
        keys.iter_mut().zip(fields.keys).for_each(|(place, key)| *place = key);
        let filling = Filling { key: &[], value: fields.value, value_len: fields.value_len };
        let len = |piece: &Piece| match piece {
            Piece::Text(text) => text.len(filling),
            Piece::Key(index) => keys[*index].len(),
            Piece::Number(_) => NUMBER_LEN,
        };
        for words in &self.commands {
            out.put(b"*").decimal(words.len() as u64).put(b"\r\n");
            for word in words {
                announce(out, word.iter().map(len).sum());
                write_word(word, &keys, filling, out);
                out.put(b"\r\n");
            }
        }
    }
}

fn write_word(word: &Word, keys: &[&[u8]; MAX_KEYS], filling: Filling<'_>, out: &mut Writer<'_>) {
    for piece in word {
        match piece {
            Piece::Text(text) => text.write(filling, out),
            Piece::Key(index) => _ = out.put(keys[*index]),
            Piece::Number(index) => _ = out.put(&number_in(keys[*index])),
        }
    }
}

/// A word without its framing, for a request with these keys and no value.
pub(super) fn write_alone<'a>(word: &Word, keys: &[u8], out: &'a mut [u8]) -> &'a [u8] {
    let (mut each, mut writer): ([&[u8]; MAX_KEYS], _) = ([&[]; _], Writer::new(out));
    each.iter_mut().zip(Keys(keys)).for_each(|(place, key)| *place = key);
    write_word(word, &each, Filling { key: &[], value: &[], value_len: 0 }, &mut writer);
    let len = writer.needed();
    out.get(..len).unwrap_or_default()
}

/// `keys` has the placeholder of each key to draw, and gains one for each number.
fn pieces(mut word: &str, keys: &mut Vec<&str>) -> Word {
    let mut pieces = Vec::new();
    let names = || KEYS.into_iter().chain([NUMBER]);
    while let Some((at, name)) = names().filter_map(|name| Some((word.find(name)?, name))).min() {
        pieces.extend((at > 0).then(|| Piece::Text(Template::new(&word[..at]))));
        pieces.push(match keys.iter().position(|it| *it == name && name != NUMBER) {
            Some(index) => Piece::Key(index),
            None => {
                keys.push(NUMBER);
                Piece::Number(keys.len() - 1)
            }
        });
        word = &word[at + name.len()..];
    }
    pieces.extend((!word.is_empty()).then(|| Piece::Text(Template::new(word))));
    pieces
}

fn number_in(key: &[u8]) -> [u8; NUMBER_LEN] {
    let mut number = [b'0'; NUMBER_LEN];
    let digits = key.iter().rev().take_while(|byte| byte.is_ascii_digit());
    number.iter_mut().rev().zip(digits).for_each(|(place, digit)| *place = *digit);
    number
}
