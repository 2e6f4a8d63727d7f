//! The ladder that a rollout climbs for links that must speed up.

/// Each round takes the first step that has something to do. Each step costs more than those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SpeedUpStep {
    /// Move the link's traffic around it.
    Drain,
    /// Over several rounds, with other traffic moving aside.
    DrainInStages,
    /// Wake links on the way around it. They sleep again at the end.
    WakeBypass,
    /// Speed up links on the way around it.
    SpeedUpBypass,
    /// Put its traffic on links that drop traffic already, which overloads no other.
    DrainOntoDropping,
    /// Wake every link, and failing that speed up every one that can.
    UpgradeAll,
    /// Move all traffic to the fastest links, since some need not cross the slowed ones at all.
    RouteOverFastLinks,
    /// Retune it with its traffic on it, where the operator has allowed that.
    AllowedOutage,
    /// For a link that is saturated or overdue: fill others to their rate, and disregard the limit on hops.
    ExceedLimits,
    /// For one such link or one in its way, whichever loses least: drain it whatever the loads, or else retune it with its traffic.
    LeastHarm,
}

impl SpeedUpStep {
    pub const LADDER: [Self; 10] = [
        Self::Drain,
        Self::DrainInStages,
        Self::WakeBypass,
        Self::SpeedUpBypass,
        Self::DrainOntoDropping,
        Self::UpgradeAll,
        Self::RouteOverFastLinks,
        Self::AllowedOutage,
        Self::ExceedLimits,
        Self::LeastHarm,
    ];
}
