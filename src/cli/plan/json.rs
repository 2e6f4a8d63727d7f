//! A plan as JSON. Fields may be added under this version, and none is ever changed.

use serde::Serialize;

use crate::model::{BitRate, Network, Watts};
use crate::replay::report::DarkOptics;
use crate::routing::Problem;
use crate::solve::{PaperReport, Solution};

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    solver: &'a str,
    watts: f64,
    baseline_watts: f64,
    lower_bound_watts: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    dark_optics_watts: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dark_optics_would_add_watts: Option<f64>,
    #[serde(flatten)]
    paper: Option<Paper<'a>>,
    links: Vec<Link<'a>>,
    routes: Vec<Route<'a>>,
}

#[derive(Serialize)]
struct Paper<'a> {
    relaxed_watts: Watts,
    duality_gap: f64,
    unit_bps: BitRate,
    fits: Vec<Fit<'a>>,
    guarantee_applies: bool,
    guarantee_void_because: &'a [String],
}

#[derive(Serialize)]
struct Fit<'a> {
    profile: &'a str,
    mu: f64,
    beta: f64,
    sigma: f64,
    gap: f64,
    crosses_every_step: bool,
}

#[derive(Serialize)]
struct Link<'a> {
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    bundle: Option<&'a str>,
    rate_bps: BitRate,
    load_bps: BitRate,
    watts: f64,
}

#[derive(Serialize)]
struct Route<'a> {
    from: &'a str,
    to: &'a str,
    rate_bps: BitRate,
    links: Vec<&'a str>,
}

pub fn render(problem: &Problem, solution: &Solution, solver: &str) -> serde_json::Result<String> {
    let network = problem.network;
    let links = network.link_ids().map(|id| {
        let (profile, level) = (network.link_profile(id), solution.plan.levels[id.index()]);
        Link {
            name: &network.link(id).name,
            bundle: network.link(id).bundle.as_deref(),
            rate_bps: profile.rate(level),
            load_bps: solution.priced.loads[id.index()],
            watts: profile.link_watts(level).0,
        }
    });
    let routes = problem.demands.iter().zip(&solution.plan.paths).map(|(demand, path)| Route {
        from: &network.node(demand.from).name,
        to: &network.node(demand.to).name,
        rate_bps: demand.rate,
        links: path.iter().map(|&link| network.link(link).name.as_str()).collect(),
    });
    let optics = DarkOptics::of_plan(network, &solution.plan);
    let has_optics = optics.saved + optics.would_add > 0.0;
    let document = Document {
        version: 1,
        solver,
        watts: tidy(solution.priced.watts),
        baseline_watts: tidy(network.baseline_watts()),
        lower_bound_watts: tidy(solution.lower_bound),
        dark_optics_watts: has_optics.then(|| tidy(Watts(optics.saved))),
        dark_optics_would_add_watts: has_optics.then(|| tidy(Watts(optics.would_add))),
        paper: solution.paper.as_ref().map(|report| paper(network, report)),
        links: links.collect(),
        routes: routes.collect(),
    };
    Ok(serde_json::to_string(&document)? + "\n")
}

fn paper<'a>(network: &'a Network, report: &'a PaperReport) -> Paper<'a> {
    let fits = report.fits.iter().map(|&(id, fit)| Fit {
        profile: &network.profile(id).name,
        mu: fit.mu,
        beta: fit.beta,
        sigma: fit.sigma,
        gap: fit.gap,
        crosses_every_step: fit.crosses_every_step,
    });
    Paper {
        relaxed_watts: report.relaxed_watts,
        duality_gap: report.duality_gap,
        unit_bps: report.unit,
        fits: fits.collect(),
        guarantee_applies: report.objections.is_empty(),
        guarantee_void_because: &report.objections,
    }
}

/// A sum of watts without the noise that adding floats leaves in its last digits.
fn tidy(watts: Watts) -> f64 {
    (watts.0 * 1e9).round() / 1e9
}
