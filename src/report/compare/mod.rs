//! Several results side by side, and a gate on their differences.

mod comparison;
mod formats;
mod rule;
mod series;
mod settings;

pub use comparison::{Check, Comparison};
pub use formats::{json, markdown, text};
pub use rule::Rule;
pub use series::{Named, letter};
pub use settings::{differences, flatten};
