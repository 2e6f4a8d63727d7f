//! The files that lowtide reads and writes.

pub mod config;
mod demands;
mod error;
pub mod import;
pub mod limits;
mod names;
pub mod network;
mod notes;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod traffic;
mod values;
mod yaml;

pub use config::{load_config, load_settings, parse_config, salvage_config};
pub use demands::{load_demands, load_demands_in_file_order, unit_warning, write_demands};
pub use error::{InputError, suggest};
pub use names::{UniqueNames, same_host, same_port};
pub use network::{builtin_profile, load_network, parse_network};
pub use notes::Notes;
pub use text::{encoding_note, read as read_text};
pub use traffic::{CounterPoll, CounterRecorder, Counters, HELD_POLLS, Interval, Ports, Traffic, load_traffic};
pub use values::{parse_duration, parse_name, parse_rate, parse_time, parse_unit};

/// Either of the files that operators write.
#[derive(Debug)]
pub enum Loaded {
    Network(crate::model::Network),
    Daemon(Box<config::Config>),
}

/// Reads a network file or a daemon file, which it tells apart by their keys.
pub fn load_either(path: &std::path::Path) -> Result<Loaded, InputError> {
    let document = yaml::Document::read(path)?;
    let has = |keys: &[&str]| keys.iter().any(|key| document.mentions(key));
    if !has(&["nodes", "links"]) && has(&["network", "node", "backend", "mode", "fleet", "schedule"]) {
        config::from_document(&document).map(|config| Loaded::Daemon(Box::new(config)))
    } else {
        network::from_document(&document).map(Loaded::Network)
    }
}

/// In draft 7, which every editor's YAML support reads.
fn schema_of<T: schemars::JsonSchema>() -> schemars::Schema {
    schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<T>()
}
