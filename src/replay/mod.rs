//! Recorded traffic through the simulated network, with the real controller and agents, and the reports on it.

mod accuracy;
pub mod cadence;
mod protection;
pub mod report;
pub mod run;
pub mod tally;
