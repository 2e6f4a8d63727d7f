//! The shell around the state machines: timers, signals, metrics and the status socket.
