//! What `replay` and `plan` show to people: a summary, and pages that need no other file and run no script.

mod charts;
mod comparison;
mod coverage;
mod html;
mod layout;
mod map;
mod optics;
mod pages;
mod palette;
mod reason;
mod summary;
mod text;
mod timeline;
mod words;

pub use coverage::Coverage;
pub use optics::DarkOptics;
pub use pages::{plan_page, replay_page};
pub use summary::{Cause, EstimateError, LinkSummary, Reason, Summary};
pub use timeline::{Span, Timeline};
