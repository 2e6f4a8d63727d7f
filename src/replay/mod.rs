//! Recorded traffic through the simulated network, with the real controller and agents, and the reports on it.

mod accuracy;
pub mod cadence;
pub mod history;
pub mod playback;
mod protection;
mod reasons;
pub mod report;
pub mod run;
mod tally;
