//! The channel between the controller and its agents.
