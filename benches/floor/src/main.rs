//! The least that one core can spend on the work of `benches/ceiling.toml`.
//!
//! It draws Poisson times and skewed keys, puts text GETs in checksummed frames, answers them, and
//! checks, matches and records every reply. It has no rings, credits or timeouts, its keys are only
//! near Zipf, and all of its frames have one shape. It prints replies per second.

use std::time::{Duration, Instant};

const BATCH: usize = 64;
const CONNECTIONS: usize = 16;
const DEPTH: usize = 16;
const SLOTS: usize = CONNECTIONS * DEPTH;
const KEYS: f32 = 1e6;
const EXPONENT: f32 = 0.99;
const MEAN_GAP_NS: f32 = 10.0;

const GET: &[u8] = b"\0\0\0\0\0\x01\0\0get key:0000\0\0\0\0\0\0\0\0\r\n";
const HIT: &[u8] = b"\0\0\0\0\0\x01\0\0VALUE key:0000\0\0\0\0\0\0\0\0 0 32\r\n\
                     vvvvvvvvvvvvvvvvvvvvvvvvvvvvvvvv\r\nEND\r\n";

/// Places in a frame.
const SOURCE_PORT: usize = 34;
const DESTINATION_PORT: usize = 36;
const CHECKSUM: usize = 40;
const ID: usize = 42;
const DIGITS_IN_GET: usize = ID + 20;
const DIGITS_IN_HIT: usize = ID + 22;
const HIT_END: usize = ID + HIT.len();

/// Its odd size spreads the frames over the cache.
#[derive(Clone)]
#[repr(align(64))]
struct Frame([u8; 2048 + 64]);

impl Frame {
    fn new(payload: &[u8]) -> Self {
        let mut frame = Self([0; _]);
        frame.set(12, [0x08, 0x00, 0x45, 0x00]);
        frame.0[ID..][..payload.len()].copy_from_slice(payload);
        frame
    }

    #[inline(always)]
    fn get<const N: usize>(&self, at: usize) -> [u8; N] {
        self.0[at..at + N].try_into().expect("the range has N bytes")
    }

    #[inline(always)]
    fn set<const N: usize>(&mut self, at: usize, bytes: [u8; N]) {
        self.0[at..at + N].copy_from_slice(&bytes);
    }

    /// The UDP segment's sum, not yet folded. Zeros follow both kinds of segment.
    #[inline(always)]
    fn sum(&self) -> u64 {
        let words = self.0[SOURCE_PORT..HIT_END].as_chunks().0.iter();
        words.map(|&word| u64::from(u32::from_le_bytes(word))).sum()
    }

    #[inline(always)]
    fn changing(&self, port_at: usize, digits_at: usize) -> Changing {
        let [port, id] = [port_at, ID].map(|at| u16::from_le_bytes(self.get(at)));
        Changing { port, id, digits: u64::from_le_bytes(self.get(digits_at)) }
    }

    /// `blank` is the sum of all that does not change.
    #[inline(always)]
    fn change(&mut self, port_at: usize, digits_at: usize, blank: u64, to: Changing) {
        self.set(port_at, to.port.to_le_bytes());
        self.set(ID, to.id.to_le_bytes());
        self.set(digits_at, to.digits.to_le_bytes());
        let changed = u64::from(to.port) + u64::from(to.id) + (to.digits >> 32);
        self.set(CHECKSUM, (!fold(blank + changed + (to.digits & 0xffff_ffff))).to_le_bytes());
    }

    #[inline(always)]
    fn has_shape_of(&self, other: &Self) -> bool {
        self.get::<8>(12) == other.get(12)
            && self.get::<20>(ID + 2) == other.get(ID + 2)
            && self.get::<7>(DIGITS_IN_HIT + 8) == *b" 0 32\r\n"
            && self.get::<7>(HIT_END - 7) == *b"\r\nEND\r\n"
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Changing {
    port: u16,
    id: u16,
    digits: u64,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    request: Changing,
    due: u64,
    sent: u64,
    is_live: bool,
}

#[inline(always)]
fn slot_of(request: Changing) -> usize {
    usize::from(request.port) % CONNECTIONS * DEPTH + usize::from(request.id) % DEPTH
}

#[inline(always)]
fn fold(sum: u64) -> u16 {
    let half = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    (half.wrapping_add(half.rotate_left(16)) >> 16) as u16
}

type Histogram = [u32; 1 << 16];

#[inline(always)]
fn record(histogram: &mut Histogram, ns: u64) {
    let shift = (ns | 1024).ilog2() - 10;
    histogram[((u64::from(shift) << 10) + (ns >> shift)) as u16 as usize] += 1;
}

/// Steps a xorshift generator, and gives a number between 0 and 1.
#[inline(always)]
fn uniform(state: &mut u32) -> f32 {
    *state ^= *state << 13;
    *state ^= *state >> 17;
    *state ^= *state << 5;
    (*state >> 8 | 1) as i32 as f32 / (1 << 24) as f32
}

#[inline(always)]
fn log2(number: f32) -> f32 {
    let power = number.to_bits().wrapping_sub(0.707_f32.to_bits()) as i32 >> 23;
    let mantissa = f32::from_bits(number.to_bits().wrapping_sub((power << 23) as u32));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    power as f32 + ratio * (2.885_39 + square * (0.961_797 + square * (0.577_08 + square * 0.412)))
}

/// Of a number below 2²², by adding one so large that the sum has no fraction.
#[inline(always)]
fn round(number: f32) -> u32 {
    const WHOLE: f32 = (1 << 23) as f32;
    (number + WHOLE).to_bits() - WHOLE.to_bits()
}

#[inline(always)]
fn exp2(power: f32) -> f32 {
    let whole = round(power);
    let rest = (power - whole as i32 as f32) * std::f32::consts::LN_2;
    let terms = [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0];
    let series = terms.iter().fold(1.0 / 720.0, |sum, term| sum * rest + term);
    series * f32::from_bits((whole + 127) << 23)
}

/// Keys come from the inverse of Zipf's integral.
#[inline(always)]
fn draw(states: &mut [[u32; BATCH]; 2], span: f32) -> [[u32; BATCH]; 2] {
    let (mut gaps, mut keys) = ([0; BATCH], [0; BATCH]);
    for at in 0..BATCH {
        let gap = -log2(uniform(&mut states[0][at])) * std::f32::consts::LN_2;
        gaps[at] = round(gap * MEAN_GAP_NS);
        keys[at] = round(exp2(log2(1.0 + span * uniform(&mut states[1][at])) / (1.0 - EXPONENT)));
    }
    [gaps, keys]
}

fn filled<T: Clone, const N: usize>(value: T) -> Box<[T; N]> {
    vec![value; N].try_into().unwrap_or_else(|_| unreachable!("it has N items"))
}

/// Returns how many replies were recorded, if that is all of them.
#[multiversion::multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+movbe"))]
fn run(length: Duration) -> Option<u64> {
    let mut four_digits = filled::<u32, { 1 << 14 }>(0);
    for (number, text) in four_digits.iter_mut().enumerate().take(10_000) {
        *text = u32::from_le_bytes(*format!("{number:04}").as_bytes().first_chunk()?);
    }
    let spell = |number: u32| u64::from(four_digits[number as usize % (1 << 14)]);
    let mut states = [1, 2].map(|stream: u32| {
        std::array::from_fn(|lane| (2 * lane as u32 + stream).wrapping_mul(0x9e37_79b9))
    });
    let (get, hit) = (Frame::new(GET), Frame::new(HIT));
    let (get_sum, hit_sum, span) = (get.sum(), hit.sum(), KEYS.powf(1.0 - EXPONENT) - 1.0);
    let (mut gets, mut hits) = (filled::<_, SLOTS>(get), filled::<_, SLOTS>(hit.clone()));
    let mut slots = [Slot::default(); SLOTS];
    let [latency, service, lag] = &mut *filled::<Histogram, 3>([0; _]);
    let (start, mut due, mut count) = (Instant::now(), 0, 0);
    let now = || start.elapsed().as_nanos() as u64;

    while let sent = now()
        && sent < length.as_nanos() as u64
    {
        let first = count as usize / BATCH % (SLOTS / BATCH) * BATCH;
        let (gets, hits) = (&mut gets[first..][..BATCH], &mut hits[first..][..BATCH]);
        let [gaps, keys] = draw(&mut states, span);
        for ((frame, gap), key) in gets.iter_mut().zip(gaps).zip(keys) {
            let (port, id) = (count % CONNECTIONS as u64, count / CONNECTIONS as u64);
            let digits = spell(key / 10_000) | spell(key % 10_000) << 32;
            let request = Changing { port: port as u16, id: id as u16, digits };
            frame.change(SOURCE_PORT, DIGITS_IN_GET, get_sum, request);
            (due, count) = (due + u64::from(gap), count + 1);
            slots[slot_of(request)] = Slot { request, due: due.min(sent), sent, is_live: true };
        }
        for (get, hit) in std::hint::black_box(gets).iter().zip(&mut *hits) {
            let request = get.changing(SOURCE_PORT, DIGITS_IN_GET);
            hit.change(DESTINATION_PORT, DIGITS_IN_HIT, hit_sum, request);
        }
        let (hits, received) = (std::hint::black_box(hits), now());
        for frame in hits {
            let answered = frame.changing(DESTINATION_PORT, DIGITS_IN_HIT);
            let slot = &mut slots[slot_of(answered)];
            let is_sound = fold(frame.sum()) == 0xffff && frame.has_shape_of(&hit);
            if is_sound && slot.is_live && slot.request == answered {
                slot.is_live = false;
                record(latency, received - slot.due);
                record(service, received - slot.sent);
                record(lag, slot.sent - slot.due);
            }
        }
    }
    let total = |histogram: &Histogram| histogram.iter().copied().map(u64::from).sum::<u64>();
    ([latency, service, lag].map(|it| total(it)) == [count; 3]).then_some(count)
}

fn main() -> Result<(), &'static str> {
    let seconds = std::env::args().nth(1).and_then(|text| text.parse().ok());
    let seconds =
        seconds.filter(|it| (1..=60).contains(it)).ok_or("usage: floor SECONDS (1 to 60)")?;
    let count = run(Duration::from_secs(seconds)).ok_or("not every reply was recorded")?;
    println!("{}", count / seconds);
    Ok(())
}
