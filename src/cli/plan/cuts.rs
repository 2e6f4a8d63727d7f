//! The lines of a plan's table on what it costs besides watts: longer paths, and what one cut would do.

use std::fmt::{self, Display, Formatter};

use crate::model::{Forwarding, Level};
use crate::routing::Problem;
use crate::routing::native::{CutSummary, Events};

pub struct DetoursAndCuts<'a> {
    pub problem: &'a Problem<'a>,
    pub levels: &'a [Level],
}

impl Display for DetoursAndCuts<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (network, events) = (self.problem.network, Events::new(self.problem, self.levels));
        let is_native = self.problem.policy.forwarding == Forwarding::Native;
        if is_native && !self.problem.demands.is_empty() {
            match events.longest_detour() {
                None => writeln!(f, "detour       none: no path is longer than at full power")?,
                Some(detour) => {
                    let [from, to] = [detour.from, detour.to].map(|node| &network.node(node).name);
                    let (hops, before) = (detour.hops, detour.full_power_hops);
                    writeln!(f, "detour       the longest is {from} -> {to}: {hops} hops, and {before} at full power")?;
                }
            }
            let overloaded = events.above_policy();
            if !overloaded.is_empty() {
                let names: Vec<_> = overloaded.iter().map(|&link| network.link(link).name.as_str()).collect();
                writeln!(f, "overloaded   {}: above max_utilization, at full power too", names.join(", "))?;
            }
        }

        let CutSummary { cuts, uncovered, splitting, worst } = events.cut_summary();
        write!(f, "single cuts  ")?;
        match (uncovered.len() - splitting, splitting) {
            _ if cuts == 0 => write!(f, "none that full power would survive")?,
            (0, 0) => write!(f, "all {cuts} are survived as well as at full power")?,
            (overloading, 0) => write!(f, "{overloading} of {cuts} would overload a link")?,
            (0, _) => write!(f, "{splitting} of {cuts} would split the network")?,
            (overloading, _) => {
                write!(f, "{overloading} of {cuts} would overload a link, and {splitting} more split the network")?;
            }
        }
        writeln!(f, "{}", if is_native || cuts == 0 { "" } else { ", on the routing daemon's paths" })?;
        worst.map_or(Ok(()), |worst| {
            let [cut, fullest] = [worst.cut, worst.fullest].map(|link| &network.link(link).name);
            writeln!(f, "worst cut    {cut}, which fills {fullest} to {:.0}% of its rate", 100.0 * worst.utilization)
        })
    }
}
