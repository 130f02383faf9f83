//! A rate that changes with time, as straight pieces.

use std::f64::consts::TAU;

/// Enough to stay within 0.01% of a sine's amplitude.
const PIECES_PER_SINE: u32 = 256;

use std::sync::Arc;

/// Seconds, and requests a second.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Piece {
    length: f64,
    from: f64,
    to: f64,
}

impl Piece {
    fn level(length: f64, rate: f64) -> Self {
        Self { length, from: rate, to: rate }
    }

    fn requests_in(&self, time: f64) -> f64 {
        time * (self.from + (self.to - self.from) * time / self.length / 2.0)
    }

    fn time_of(&self, requests: f64) -> f64 {
        let slope = (self.to - self.from) / self.length;
        let rate_then = (self.from.powi(2) + 2.0 * slope * requests).max(0.0).sqrt();
        if requests > 0.0 { 2.0 * requests / (self.from + rate_then) } else { 0.0 }
    }
}

/// Rates may be 0, and lengths are in seconds.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    pieces: Vec<Piece>,
    /// The rate after the last piece. Without one, the pieces repeat.
    then: Option<f64>,
}

impl Curve {
    pub fn constant(rate: f64) -> Self {
        Self { pieces: Vec::new(), then: Some(rate) }
    }

    pub fn ramp(from: f64, to: f64, length: f64) -> Self {
        Self::of([Piece { length, from, to }], Some(to))
    }

    /// Each is a length and a rate. The last rate holds.
    pub fn steps(steps: &[(f64, f64)]) -> Self {
        let last = steps.last().map_or(0.0, |&(_, rate)| rate);
        Self::of(steps.iter().map(|&(length, rate)| Piece::level(length, rate)), Some(last))
    }

    pub fn sawtooth(from: f64, to: f64, period: f64) -> Self {
        Self::of([Piece { length: period, from, to }], None)
    }

    /// `phase` is in radians, and the amplitude is at most the mean.
    pub fn sine(mean: f64, amplitude: f64, period: f64, phase: f64) -> Self {
        let count = f64::from(PIECES_PER_SINE);
        let at = |step: u32| mean + amplitude * (phase + TAU * f64::from(step) / count).sin();
        let piece = |step| Piece { length: period / count, from: at(step), to: at(step + 1) };
        Self::of((0..PIECES_PER_SINE).map(piece), None)
    }

    fn of(pieces: impl IntoIterator<Item = Piece>, then: Option<f64>) -> Self {
        let pieces: Vec<_> = pieces.into_iter().filter(|piece| piece.length > 0.0).collect();
        let is_silent = pieces.iter().all(|piece| piece.from + piece.to == 0.0);
        Self { pieces, then: then.or(is_silent.then_some(0.0)) }
    }

    /// `(rate - less) * factor` at every time. `less` is at most the lowest rate.
    pub fn rescaled(&self, less: f64, factor: f64) -> Self {
        let map = |rate: f64| (rate - less).max(0.0) * factor;
        let piece = |it: &Piece| Piece { from: map(it.from), to: map(it.to), ..*it };
        Self::of(self.pieces.iter().map(piece), self.then.map(map))
    }

    pub fn as_constant(&self) -> Option<f64> {
        (self.lowest() == self.highest()).then(|| self.initial())
    }

    pub fn initial(&self) -> f64 {
        self.rates().next().unwrap_or(0.0)
    }

    pub fn lowest(&self) -> f64 {
        self.rates().fold(f64::INFINITY, f64::min)
    }

    pub fn highest(&self) -> f64 {
        self.rates().fold(0.0, f64::max)
    }

    /// The time from which the rate is 0 for good, if there is one.
    pub fn stops_at(&self) -> Option<f64> {
        let last = self.pieces.iter().rposition(|piece| piece.from + piece.to > 0.0);
        let pieces = &self.pieces[..last.map_or(0, |last| last + 1)];
        (self.then == Some(0.0)).then(|| pieces.iter().map(|piece| piece.length).sum())
    }

    fn rates(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().flat_map(|piece| [piece.from, piece.to]).chain(self.then)
    }

    /// The length of the pieces, and the requests in them.
    fn span(&self) -> (f64, f64) {
        let add =
            |(time, requests), it: &Piece| (time + it.length, requests + it.requests_in(it.length));
        self.pieces.iter().fold((0.0, 0.0), add)
    }

    /// How many requests are due in the first so many seconds.
    pub fn requests_before(&self, mut time: f64) -> f64 {
        let (period, per_period) = self.span();
        let mut requests = 0.0;
        if self.then.is_none() {
            (requests, time) = ((time / period).floor() * per_period, time % period);
        }
        for piece in &self.pieces {
            requests += piece.requests_in(time.min(piece.length));
            time = (time - piece.length).max(0.0);
        }
        requests + time * self.then.unwrap_or(0.0)
    }
}

/// Finds when each request is due, for requests that come in order.
#[derive(Clone)]
pub(super) struct Cursor {
    curve: Arc<Curve>,
    span: (f64, f64),
    piece: usize,
    /// Where that piece starts.
    time: f64,
    requests: f64,
}

impl Cursor {
    pub fn new(curve: Curve) -> Self {
        Self { span: curve.span(), curve: curve.into(), piece: 0, time: 0.0, requests: 0.0 }
    }

    pub fn curve(&self) -> &Curve {
        &self.curve
    }

    /// In seconds; infinite if the rate has fallen to 0 for good.
    pub fn time_of(&mut self, request: f64) -> f64 {
        loop {
            let ahead = request - self.requests;
            match (self.curve.pieces.get(self.piece), self.curve.then) {
                (Some(piece), _) if ahead < piece.requests_in(piece.length) => {
                    return self.time + piece.time_of(ahead);
                }
                (Some(piece), _) => {
                    self.time += piece.length;
                    self.requests += piece.requests_in(piece.length);
                    self.piece += 1;
                }
                (None, Some(rate)) if rate > 0.0 => return self.time + ahead / rate,
                (None, Some(_)) => return f64::INFINITY,
                (None, None) => {
                    let periods = (ahead / self.span.1).floor();
                    self.time += periods * self.span.0;
                    self.requests += periods * self.span.1;
                    self.piece = 0;
                }
            }
        }
    }
}
