//! What `replay` and `plan` show to people: a summary, and pages that need no other file and run no script.

mod charts;
mod html;
mod layout;
mod map;
mod pages;
mod palette;
mod summary;
mod timeline;

pub use pages::{plan_page, replay_page};
pub use summary::{EstimateError, LinkSummary, Summary};
pub use timeline::{Span, Timeline};
