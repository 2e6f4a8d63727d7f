//! Orders that an agent must refuse, and its fail-safe.
