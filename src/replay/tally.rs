//! Adds the intervals' scores up to a summary.

use std::time::Duration;

use super::run::{Run, Score};
use crate::formats::Interval;
use crate::model::{Network, Watts};
use crate::replay::report::{DarkOptics, EstimateError, LinkSummary, Summary};

pub struct Tally<'a> {
    network: &'a Network,
    summary: Summary,
    /// Bits times hops: on the paths taken, and on those without lowtide.
    travelled: f64,
    shortest: f64,
    /// Bits: all that have a path, and those of the pairs whose paths are longer than without lowtide.
    carried: f64,
    detoured: f64,
    optics: DarkOptics,
}

impl<'a> Tally<'a> {
    pub fn new(network: &'a Network) -> Self {
        let links = network.links.iter().map(|link| LinkSummary { name: link.name.clone(), ..LinkSummary::default() });
        let summary = Summary {
            version: 1,
            network: network.name.clone(),
            forwarding: network.policy.forwarding.name(),
            survive: network.policy.survive.name(),
            max_utilization: network.policy.max_utilization,
            links: links.collect(),
            ..Summary::default()
        };
        Self {
            network,
            summary,
            travelled: 0.0,
            shortest: 0.0,
            carried: 0.0,
            detoured: 0.0,
            optics: DarkOptics::default(),
        }
    }

    pub fn add(&mut self, interval: &Interval, score: &Score, gap: Duration) {
        let (summary, span) = (&mut self.summary, &score.span);
        if summary.intervals == 0 {
            summary.start = span.start.to_string();
        }
        summary.intervals += 1;
        summary.seconds += span.seconds;
        summary.joules += span.joules;
        summary.bits += span.bits;
        summary.peak_traffic_bps = summary.peak_traffic_bps.max(span.traffic_bps());
        summary.gaps += u64::from(!gap.is_zero());
        summary.gap_seconds += gap.as_secs_f64();
        // Shares of one load that add up to the limit exactly are not above it.
        let limit = self.network.policy.max_utilization * (1.0 + 1e-9);
        let above = |utilization: &[f64], limit| utilization.iter().filter(|&&share| share > limit).count() as u64;
        let highest = |utilization: &[f64], so_far| utilization.iter().copied().fold(so_far, f64::max);
        summary.baseline_overloaded_link_intervals += above(&score.baseline_utilization, 1.0);
        summary.link_intervals_above_policy += above(&score.utilization, limit);
        summary.baseline_link_intervals_above_policy += above(&score.baseline_utilization, limit);
        summary.peak_utilization = highest(&score.utilization, summary.peak_utilization);
        summary.baseline_peak_utilization = highest(&score.baseline_utilization, summary.baseline_peak_utilization);
        summary.unprotected_intervals += u64::from(score.unprotected);
        summary.unprotected_seconds += if score.unprotected { span.seconds } else { 0.0 };
        summary.seconds_above_policy += if above(&score.utilization, limit) > 0 { span.seconds } else { 0.0 };
        summary.interrupted_intervals += u64::from(score.interrupted);
        for ((link, changes), &overloaded) in summary.links.iter_mut().zip(&score.changes).zip(&span.overloaded) {
            link.state_changes += changes;
            link.overloaded_intervals += u64::from(overloaded);
        }
        for (link, &utilization) in summary.links.iter_mut().zip(&score.utilization) {
            link.peak_utilization = link.peak_utilization.max(utilization);
        }
        for (demand, hops) in interval.demands.iter().zip(&score.hops) {
            if let Some((taken, usual)) = hops.filter(|_| demand.rate.0 > 0) {
                let bits = demand.rate.as_f64() * span.seconds;
                self.carried += bits;
                self.detoured += if taken.mean > usual.mean * (1.0 + 1e-9) { bits } else { 0.0 };
                self.travelled += bits * taken.mean;
                self.shortest += bits * usual.mean;
                summary.most_extra_hops = summary.most_extra_hops.max(taken.longest.saturating_sub(usual.longest));
            }
        }
    }

    /// Call once for each run, at its end.
    pub fn add_sleep(&mut self, run: &Run) {
        for link in self.network.link_ids() {
            self.optics.add(self.network.link_profile(link), run.port_seconds_asleep(link) / 3.6e6);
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
            mean_traffic_bps: summary.bits / summary.seconds,
            joules,
            baseline_joules,
            saved_kwh: (baseline_joules - joules) / 3.6e6,
            saved_share: share_of(baseline_joules),
            dark_optics_kwh: self.optics.saved,
            dark_optics_would_add_kwh: self.optics.would_add,
            dark_optics: self.optics.describe("kWh"),
            saved_chassis_share: other_watts(network)
                .map(|other| share_of(baseline_joules + other.0 * summary.seconds)),
            overloaded_link_intervals: summary.links.iter().map(|link| link.overloaded_intervals).sum(),
            state_changes: summary.links.iter().map(|link| link.state_changes).sum(),
            path_stretch: if self.shortest > 0.0 { self.travelled / self.shortest } else { 1.0 },
            detoured_share: self.detoured / self.carried.max(1.0),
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
