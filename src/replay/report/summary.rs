//! The result of a replay. The field names are those of `lowtide replay --format json`.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::comparison;
use super::reason::Reason;
use super::words::{count, duration, figure, percent, rate};
use crate::replay::history::Coverage;

const YEAR_SECONDS: f64 = 365.0 * 24.0 * 3600.0;

/// All energy is modelled, and is that of the links' ports.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub version: u32,
    pub network: String,
    /// The policy that was replayed.
    pub forwarding: &'static str,
    pub survive: &'static str,
    pub max_utilization: f64,
    /// What the controller saw: `matrix` or `estimate`.
    pub demand: &'static str,
    pub start: String,
    pub intervals: u64,
    /// The time replayed, which leaves out the gaps.
    pub seconds: f64,
    pub gaps: u64,
    pub gap_seconds: f64,
    /// The traffic that was offered, of all pairs together.
    pub bits: f64,
    pub mean_traffic_bps: f64,
    pub peak_traffic_bps: f64,
    pub joules: f64,
    pub baseline_joules: f64,
    pub saved_kwh: f64,
    pub saved_share: f64,
    /// Of the boxes with all their ports; absent unless every node has `chassis_watts`.
    pub saved_chassis_share: Option<f64>,
    pub saved_money: Option<f64>,
    pub saved_co2_kg: Option<f64>,
    pub overloaded_link_intervals: u64,
    /// With every link at its top rate, on shortest paths.
    pub baseline_overloaded_link_intervals: u64,
    /// The highest offered load of any link, over its rate at the time.
    pub peak_utilization: f64,
    pub baseline_peak_utilization: f64,
    /// In which a link's load was above `max_utilization`.
    pub link_intervals_above_policy: u64,
    pub baseline_link_intervals_above_policy: u64,
    /// The length of the intervals in which that was so for any link.
    pub seconds_above_policy: f64,
    /// In which some single cut would have split the network, or overloaded a link more than at full power.
    pub unprotected_intervals: u64,
    pub unprotected_seconds: f64,
    /// In which some traffic had no path, or lost it.
    pub interrupted_intervals: u64,
    pub state_changes: u64,
    /// Hops travelled over hops without lowtide, weighted by traffic.
    pub path_stretch: f64,
    pub most_extra_hops: u32,
    /// The share of the traffic whose paths were longer than without lowtide.
    pub detoured_share: f64,
    pub estimate_error: Option<EstimateError>,
    /// Present if the traffic was estimated from port counters.
    pub counters: Option<Coverage>,
    /// What is wrong with the recording.
    pub warnings: Vec<String>,
    pub links: Vec<LinkSummary>,
    /// The same traffic under each way to forward, where they are compared.
    pub ways: Vec<Summary>,
}

/// How far the estimate was from the true traffic, before any margin.
#[derive(Clone, Debug, Default, Serialize)]
pub struct EstimateError {
    /// The absolute error of all pairs, as a share of all traffic.
    pub pairs: f64,
    /// How many link loads were predicted for new routes.
    pub rerouted_loads: u64,
    /// Their absolute error, as a share of their sum.
    pub rerouted: f64,
    /// The margins that would have covered 95% of those loads, and all of them.
    pub margin_for_95_percent: f64,
    pub margin_for_all: f64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct LinkSummary {
    pub name: String,
    pub state_changes: u64,
    pub overloaded_intervals: u64,
    pub peak_utilization: f64,
    /// Present if the link never drew less than at its top rate.
    pub no_saving: Option<Reason>,
}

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

    pub fn per_year(&self, amount: f64) -> f64 {
        amount * YEAR_SECONDS / self.seconds
    }

    /// Adds money and CO2, at a price and at grams for each kWh.
    pub fn add_prices(&mut self, price: Option<f64>, grams: Option<f64>) {
        self.saved_money = price.map(|price| price * self.saved_kwh);
        self.saved_co2_kg = grams.map(|grams| grams / 1000.0 * self.saved_kwh);
        self.ways.iter_mut().for_each(|way| way.add_prices(price, grams));
    }

    fn traffic(&self) -> String {
        let (mean, peak) = (rate(self.mean_traffic_bps), rate(self.peak_traffic_bps));
        format!("{mean} on average, {peak} at the peak, {} TB in all", figure(self.bits / 8e12))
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
