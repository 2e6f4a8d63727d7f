//! The files that lowtide reads and writes.

pub mod config;
mod demands;
mod error;
pub mod limits;
pub mod network;
pub mod report;
mod table;
mod text;
mod traffic;
mod values;
mod yaml;

pub use config::{load_config, load_settings};
pub use demands::load_demands;
pub use error::{InputError, suggest};
pub use network::{builtin_profile, load_network, parse_network};
pub use traffic::{Interval, load_traffic};
pub use values::{parse_duration, parse_rate};

/// Either of the files that operators write.
#[derive(Debug)]
pub enum Loaded {
    Network(crate::model::Network),
    Daemon(Box<config::Config>),
}
