//! A summary in words: the terminal's result, and the rows that the page repeats.

use std::fmt::{self, Display, Formatter};

use super::comparison;
use super::coverage::Coverage;
use super::summary::{EstimateError, Summary};
use super::words::{count, duration, figure, percent, rate};

impl Summary {
    /// Labels and their values, in words.
    pub fn rows(&self) -> Vec<(&'static str, String)> {
        let yearly = |saved: f64, unit: &str| {
            format!("{}{unit}, or {}{unit} in a year like this", figure(saved), figure(self.per_year(saved)))
        };
        let kwh = |joules: f64| figure(joules / 3.6e6);
        let chassis = self.saved_chassis_share.map_or_else(
            || "; ports are a small part of a chassis (give every node chassis_watts to see how small)".to_owned(),
            |share| format!(", {} of the whole chassis", percent(share)),
        );
        let (overloads, anyway) = (self.overloaded_link_intervals, self.baseline_overloaded_link_intervals);
        let gaps = || format!("{}, {} in all, not counted", self.gaps, duration(self.gap_seconds));
        let interrupted = || format!("some traffic in {}", count(self.interrupted_intervals, "interval"));
        let rows = [
            ("policy", Some(format!("forwarding: {}, survive: {}", self.forwarding, self.survive))),
            ("traffic read", Some(self.traffic())),
            ("gaps", (self.gaps > 0).then(gaps)),
            (
                "port energy",
                Some(format!("{} kWh, against {} kWh at full rate", kwh(self.joules), kwh(self.baseline_joules))),
            ),
            ("saved", Some(yearly(self.saved_kwh, " kWh"))),
            ("share saved", Some(format!("{} of port power{chassis}", percent(self.saved_share)))),
            ("dark optics", self.dark_optics.clone()),
            ("saving nothing", self.why_not_more()),
            ("money saved", self.saved_money.map(|money| yearly(money, ""))),
            ("CO2 saved", self.saved_co2_kg.map(|kg| yearly(kg, " kg"))),
            ("overloads", Some(format!("{}, against {anyway} at full rate", count(overloads, "link-interval")))),
            ("above policy", Some(self.above_policy())),
            (
                "fullest link",
                Some(format!(
                    "{} of its rate, against {} at full rate",
                    percent(self.peak_utilization),
                    percent(self.baseline_peak_utilization)
                )),
            ),
            (
                "unprotected",
                Some(format!(
                    "{} of {} had no room for some single cut",
                    self.unprotected_intervals,
                    count(self.intervals, "interval")
                )),
            ),
            ("interrupted", (self.interrupted_intervals > 0).then(interrupted)),
            ("state changes", Some(self.changes())),
            (
                "path stretch",
                Some(format!("{:.2}, at most {}", self.path_stretch, count(self.most_extra_hops.into(), "extra hop"))),
            ),
            ("detours", Some(format!("{} of the traffic took a longer way", percent(self.detoured_share)))),
            ("estimate error", self.estimate_error.as_ref().map(ToString::to_string)),
        ];
        let rows = rows.into_iter().filter_map(|(label, value)| Some((label, value?)));
        rows.chain(self.counters.iter().flat_map(Coverage::rows)).collect()
    }

    /// What was replayed, in one line.
    pub fn scope(&self) -> String {
        let source = if self.demand == "estimate" { "port counters alone" } else { "the true matrices" };
        let (intervals, length) = (count(self.intervals, "interval"), duration(self.seconds));
        format!("{intervals} over {length} from {}, planned from {source}", self.start)
    }

    fn traffic(&self) -> String {
        let (mean, peak) = (rate(self.mean_traffic_bps), rate(self.peak_traffic_bps));
        let estimated = if self.counters.is_some() { ", as estimated from the counters" } else { "" };
        format!("{mean} on average, {peak} at the peak, {} TB in all{estimated}", figure(self.bits / 8e12))
    }

    fn above_policy(&self) -> String {
        let (above, limit) = (count(self.link_intervals_above_policy, "link-interval"), percent(self.max_utilization));
        format!("{above} over {limit}, against {} at full rate", self.baseline_link_intervals_above_policy)
    }

    fn changes(&self) -> String {
        let most = self.links.iter().map(|link| link.state_changes).max().unwrap_or(0);
        format!("{}, at most {most} on one link", self.state_changes)
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name: String = self.network.chars().filter(|c| !c.is_control()).collect();
        writeln!(f, "{name}: {}\n", self.scope())?;
        self.rows().iter().try_for_each(|(label, value)| writeln!(f, "  {label:<16}{value}"))?;
        if !self.ways.is_empty() {
            writeln!(f)?;
            comparison::write_text(f, self)?;
        }
        writeln!(f, "\nWatts are modelled from port profiles, not metered.")
    }
}

impl Display for EstimateError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} by pair", percent(self.pairs))?;
        if self.rerouted_loads > 0 {
            let (error, margin) = (percent(self.rerouted), self.margin_for_95_percent);
            write!(f, ", {error} in link loads after rerouting; a margin of {margin:.2} covers 95% of those")?;
        }
        Ok(())
    }
}
