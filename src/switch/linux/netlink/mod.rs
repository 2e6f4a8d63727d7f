//! The kernel's netlink families, as far as lowtide speaks them. No policy lives here.

pub mod addresses;
pub mod bonding;
pub mod ethtool;
pub mod fib;
pub mod filters;
pub mod links;
pub mod neighbours;
pub mod nftables;
pub mod queues;
pub mod reachability;
mod socket;
#[cfg(test)]
mod tests;
pub mod wire;

pub use socket::{DATAGRAM, Netlink, Result, tolerate};
#[cfg(test)]
pub use socket::{KernelError, Transport};
