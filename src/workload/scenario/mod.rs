//! Virtual users that follow a scenario over HTTP. This module writes their requests and checks
//! the replies; the engine decides when to send.

mod capture;
mod cookie_date;
mod cookies;
mod escape;
mod failure;
mod model;
mod needle;
mod picker;
mod redirect;
mod reply;
mod request;
mod user;
mod user_set;
mod video;
mod video_actions;

pub use escape::percent_encoded;
pub use model::*;
pub use needle::Needle;
pub use user_set::UserSet;
pub use video::{MAX_VIDEOS, Quality, Video};
pub use video_actions::{START_UP_SUFFIX, video_actions};
