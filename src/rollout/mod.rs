//! From the running state to a target plan, in rounds of safe steps.
