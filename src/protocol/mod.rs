//! What a controller and an agent say to each other and to people, and the settings that both go by.

mod desired_state;
pub mod file_summary;
pub mod messages;
pub mod settings;
pub mod snapshot;
pub mod status;
pub mod wire;
