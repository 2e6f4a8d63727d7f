//! A whole network inside the process.
