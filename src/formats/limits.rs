//! How large input may be. Within these limits no reader needs 256 MiB.

/// Of a file that is read whole: YAML, and what `import` takes. Demand and traffic CSVs are streamed.
pub const FILE_BYTES: u64 = 32 << 20;
/// Keys, values and brackets in YAML, with its aliases expanded, or in XML or GML. Each takes about 130 bytes.
pub const VALUES: usize = 1_000_000;
pub const YAML_ALIASES: usize = 100_000;
/// In YAML, XML and GML.
pub const NESTING: usize = 64;
pub const ROW_BYTES: u64 = 64 << 10;
pub const NAME_BYTES: usize = 255;
pub const NODES: usize = 20_000;
pub const LINKS: usize = 50_000;
/// In one matrix.
pub const DEMANDS: usize = 2_000_000;
/// Written into a network file, which then stays within [`VALUES`].
pub const INLINE_DEMANDS: usize = 100_000;
/// One petabit a second, which a float still holds to the bit.
pub const RATE_BPS: f64 = 1e15;
