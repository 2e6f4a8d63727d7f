//! Adds the intervals' scores up to a summary.

use std::time::Duration;

use super::run::Score;
use crate::formats::Interval;
use crate::model::{Network, Watts};
use crate::replay::report::{EstimateError, LinkSummary, Summary};

pub struct Tally<'a> {
    network: &'a Network,
    summary: Summary,
    /// Bits times hops: on the paths taken, and on shortest ones.
    travelled: f64,
    shortest: f64,
}

impl<'a> Tally<'a> {
    pub fn new(network: &'a Network) -> Self {
        let links = network.links.iter().map(|link| LinkSummary { name: link.name.clone(), ..LinkSummary::default() });
        let summary =
            Summary { version: 1, network: network.name.clone(), links: links.collect(), ..Summary::default() };
        Self { network, summary, travelled: 0.0, shortest: 0.0 }
    }

    pub fn add(&mut self, interval: &Interval, score: &Score, gap: Duration) {
        let (summary, span) = (&mut self.summary, &score.span);
        if summary.intervals == 0 {
            summary.start = span.start.to_string();
        }
        summary.intervals += 1;
        summary.seconds += span.seconds;
        summary.joules += span.joules;
        summary.gaps += u64::from(!gap.is_zero());
        summary.gap_seconds += gap.as_secs_f64();
        summary.baseline_overloaded_link_intervals += score.baseline_overloads;
        summary.interrupted_intervals += u64::from(score.interrupted);
        for ((link, changes), &overloaded) in summary.links.iter_mut().zip(&score.changes).zip(&span.overloaded) {
            link.state_changes += changes;
            link.overloaded_intervals += u64::from(overloaded);
        }
        for (demand, hops) in interval.demands.iter().zip(&score.hops) {
            if let Some((taken, usual)) = hops.filter(|_| demand.rate.0 > 0) {
                self.travelled += demand.rate.as_f64() * span.seconds * taken.mean;
                self.shortest += demand.rate.as_f64() * span.seconds * usual.mean;
                summary.most_extra_hops = summary.most_extra_hops.max(taken.longest.saturating_sub(usual.longest));
            }
        }
    }

    pub fn finish(self, estimate_error: Option<EstimateError>) -> Summary {
        let (network, summary) = (self.network, self.summary);
        let baseline_joules = network.baseline_watts().0 * summary.seconds;
        // Rounding alone must not show as a saving or a loss.
        let is_baseline = (baseline_joules - summary.joules).abs() <= 1e-9 * baseline_joules;
        let joules = if is_baseline { baseline_joules } else { summary.joules };
        let share_of = |whole: f64| if whole > 0.0 { (baseline_joules - joules) / whole } else { 0.0 };
        Summary {
            demand: if estimate_error.is_some() { "estimate" } else { "matrix" },
            joules,
            baseline_joules,
            saved_kwh: (baseline_joules - joules) / 3.6e6,
            saved_share: share_of(baseline_joules),
            saved_chassis_share: other_watts(network)
                .map(|other| share_of(baseline_joules + other.0 * summary.seconds)),
            overloaded_link_intervals: summary.links.iter().map(|link| link.overloaded_intervals).sum(),
            state_changes: summary.links.iter().map(|link| link.state_changes).sum(),
            path_stretch: if self.shortest > 0.0 { self.travelled / self.shortest } else { 1.0 },
            estimate_error,
            ..summary
        }
    }
}

/// What the boxes and their edge ports draw beside the links, if the file gives every chassis.
fn other_watts(network: &Network) -> Option<Watts> {
    let profiles = network.nodes.iter().flat_map(|node| &node.edge_ports).map(|port| network.profile(port.profile));
    let edge_ports = profiles.map(|profile| Some(profile.port_watts(profile.top())));
    network.nodes.iter().map(|node| node.chassis_watts).chain(edge_ports).sum()
}
