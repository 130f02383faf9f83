//! The requests of video viewers.

use std::time::Duration;

use super::model::{Action, Escape, Piece, Source, Step, Text};
use super::video::Quality;

/// A quality's first chunks have a row of their own, with this after the quality's name.
pub const START_UP_SUFFIX: &str = " start-up";

/// The rows and the actions, two for each quality: one for a viewer's first chunk, whose latency
/// is the start-up delay, and one for later chunks. `folder` ends in a slash.
pub fn video_actions(folder: &str, deadline: Duration) -> (Vec<String>, Vec<Action>) {
    let kinds =
        Quality::ALL.into_iter().flat_map(|quality| [(quality, START_UP_SUFFIX), (quality, "")]);
    let action = |(row, (quality, suffix)): (usize, (Quality, &str))| {
        let value = |source| Piece::Value(source, Escape::None);
        let start = Piece::Literal(format!("{folder}full-{}-", quality.name()));
        let range = Text(vec![Piece::Literal("bytes=".into()), value(Source::ChunkRange)]);
        let step = Step {
            headers: vec![("Range".into(), range)],
            statuses: vec![206],
            ..Step::get(Text(vec![start, value(Source::Key(5)), Piece::Literal(".txt".into())]))
        };
        let action = Action { row, steps: vec![step], limit: Some(deadline), ..Action::default() };
        (format!("{}{suffix}", quality.name()), action)
    };
    kinds.enumerate().map(action).unzip()
}
