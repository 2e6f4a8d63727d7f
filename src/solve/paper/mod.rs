//! The algorithm of Wang, Fernández Anta, Zhang, Hou and Liu, "Routing for Energy Minimization with Discrete Cost
//! Functions": fit a power law, relax, round the paths, round the rates.

mod fit;
mod relax;
mod round;
#[cfg(test)]
mod tests;

pub use fit::Fit;

use super::budget::Meter;
use super::instance::Instance;
use super::rng::SeededRng;
use super::{Infeasible, baseline};
use crate::model::{BitRate, Duplex, Forwarding, Plan, Profile, ProfileId, Watts};
use relax::{Curve, Relaxed};

/// Draws that may overload a link before the last one is repaired instead.
const DRAWS: usize = 16;

/// What the paper's algorithm knows about its own answer.
#[derive(Clone, Debug)]
pub struct PaperReport {
    /// The smallest demand.
    pub unit: BitRate,
    /// One for each profile in use that can be fitted.
    pub fits: Vec<(ProfileId, Fit)>,
    /// The optimum of the relaxation. It is on the fitted curves, so it is no bound on the plan's watts.
    pub relaxed_watts: Watts,
    /// As a share of the relaxed watts.
    pub duality_gap: f64,
    /// Why the guarantee is void; empty if it applies.
    pub objections: Vec<String>,
}

pub fn solve(instance: &Instance, seed: u64, meter: &Meter) -> Result<(Plan, PaperReport), Infeasible> {
    if instance.problem.policy.forwarding != Forwarding::PerPair {
        return Err(Infeasible::not_found("the paper's algorithm needs `forwarding: per_pair`".into()));
    }
    let (relaxed, mut report) = fit_and_relax(instance, meter);
    let pieces = instance.demands.iter().zip(relaxed.strands);
    let choices: Vec<_> = pieces.map(|(&demand, strands)| round::extract_paths(instance, demand, strands)).collect();

    let mut rng = SeededRng::new(seed, 0);
    let mut paths = round::draw(instance, &choices, &mut rng);
    let mut plan = baseline::round_rates(instance, &paths, meter);
    if plan.is_none() {
        report.objections.push("the first draw overloaded a link, so paths were redrawn or repaired".into());
    }
    for _ in 1..DRAWS {
        if plan.is_none() {
            paths = round::draw(instance, &choices, &mut rng);
            plan = baseline::round_rates(instance, &paths, meter);
        }
    }
    let plan = match plan {
        Some(plan) => plan,
        None => baseline::repaired(instance, &paths, 1.0, meter, &mut rng)?,
    };
    Ok((plan, report))
}

fn fit_and_relax(instance: &Instance, meter: &Meter) -> (Relaxed, PaperReport) {
    let (network, policy) = (instance.problem.network, instance.problem.policy);
    let unit = BitRate(instance.demands.iter().map(|demand| demand.rate.unsigned_abs()).min().unwrap_or(1));
    let (mut fits, mut objections, mut curves) = (Vec::new(), Vec::new(), Vec::new());
    for (id, profile) in network.profiles.iter().enumerate().map(|(id, profile)| (ProfileId::new(id), profile)) {
        let fit = Fit::new(profile, unit);
        curves.push(curve(profile, fit.as_ref().ok(), unit, policy.max_utilization));
        if network.links.iter().any(|link| link.profile == id) {
            let objection = fit.as_ref().map_or_else(|error| Some(error.to_string()), Fit::objection);
            objections.extend(objection.map(|why| format!("profile {}: {why}", profile.name)));
            fits.extend(fit.ok().map(|fit| (id, fit)));
        }
    }
    let curves: Vec<_> = network.links.iter().map(|link| curves[link.profile.index()]).collect();
    let relaxed = relax::relax(instance, &curves, unit.as_f64(), meter, 0.8);

    let departures = [
        (fits.len() > 1, "the links do not all have one profile"),
        (policy.duplex != Duplex::Shared, "the paper adds up both directions of a link, and the policy does not"),
        (policy.max_extra_hops.is_some(), "the paper knows no limit on hops"),
        (network.links.iter().any(|link| link.pin.is_some()), "the paper knows no pinned links"),
        (relaxed.duality_gap > relax::TOLERANCE, "the budget ran out before the relaxation was solved"),
    ];
    objections.extend(departures.into_iter().filter(|(holds, _)| *holds).map(|(_, why)| why.to_owned()));
    let (relaxed_watts, duality_gap) = (Watts(relaxed.watts), relaxed.duality_gap);
    (relaxed, PaperReport { unit, fits, relaxed_watts, duality_gap, objections })
}

/// The fit where it is convex. Else the nearest convex curve below it, which is the chord up to the top rate.
/// Load takes up rate at `1 / utilization`.
fn curve(profile: &Profile, fit: Option<&Fit>, unit: BitRate, utilization: f64) -> Curve {
    let top = profile.rate(profile.top()).as_f64() / unit.as_f64();
    let (mu, beta) = match fit {
        Some(fit) if fit.is_convex() => (fit.mu, fit.beta.max(1.0)),
        Some(fit) => (fit.mu * top.powf(fit.beta - 1.0), 1.0),
        None => (profile.link_watts(profile.top()).0 / top, 1.0),
    };
    Curve { mu: mu / utilization.powf(beta), beta }
}
