//! The controller and the agent as pure state machines: the time and an event go in, actions come out.

pub mod agent;
pub mod controller;
pub mod messages;
pub mod settings;
pub mod snapshot;
pub mod stability;
pub mod status;
