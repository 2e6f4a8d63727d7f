//! The result of a replay. The field names are those of `lowtide replay --format json`.

use serde::Serialize;

use super::coverage::Coverage;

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
    /// The part of `saved_kwh` that rests on modules in low power.
    pub dark_optics_kwh: f64,
    /// What the modules of sleeping ports without `module_power` would add to it.
    pub dark_optics_would_add_kwh: f64,
    /// The same in words.
    #[serde(skip)]
    pub dark_optics: Option<String>,
    /// Present if `saved_share` rounds to 0.0%.
    pub why_nothing_saved: Option<String>,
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

/// Why a link saves nothing.
#[derive(Clone, Debug, Serialize)]
pub struct Reason {
    pub cause: Cause,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Bridge,
    CutToCover,
    OneSpeed,
    TooBusy,
    NoPath,
    WayAround,
    Detour,
    LastMembers,
    Pinned,
    Unmanaged,
    NoTime,
    NotWorthIt,
}

impl Summary {
    pub fn per_year(&self, amount: f64) -> f64 {
        amount * YEAR_SECONDS / self.seconds
    }

    /// Adds money and CO2, at a price and at grams for each kWh.
    pub fn add_prices(&mut self, price: Option<f64>, grams: Option<f64>) {
        self.saved_money = price.map(|price| price * self.saved_kwh);
        self.saved_co2_kg = grams.map(|grams| grams / 1000.0 * self.saved_kwh);
        self.ways.iter_mut().for_each(|way| way.add_prices(price, grams));
    }
}

impl Cause {
    pub fn with(self, detail: impl Into<String>) -> Reason {
        Reason { cause: self, detail: detail.into() }
    }
}
