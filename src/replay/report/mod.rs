//! What `replay` and `plan` show to people: a summary, and pages that need no other file and run no script.

mod charts;
mod comparison;
mod html;
mod layout;
mod map;
mod pages;
mod palette;
mod reason;
mod summary;
mod timeline;
mod words;

pub use pages::{plan_page, replay_page};
pub use reason::{Cause, Reason};
pub use summary::{EstimateError, LinkSummary, Summary};
pub use timeline::{Span, Timeline};
pub use words::{count, names, percent};
