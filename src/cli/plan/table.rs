//! A plan for people: a line for each link, and the totals last, where a terminal leaves them in view.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use super::cuts::DetoursAndCuts;
use crate::model::{BitRate, LinkId};
use crate::replay::report::DarkOptics;
use crate::routing::Problem;
use crate::solve::{PaperReport, Solution};

pub struct Table<'a> {
    pub problem: &'a Problem<'a>,
    pub solution: &'a Solution,
    pub solver: &'a str,
}

const HEADINGS: [&str; 7] = ["LINK", "BETWEEN", "RATE", "LOAD", "USE", "WATTS", "SAVED"];
const TEXT_COLUMNS: usize = 2;

impl Display for Table<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut rows = vec![HEADINGS.map(String::from)];
        rows.extend(self.problem.network.link_ids().map(|link| self.row(link)));
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: [usize; HEADINGS.len()] = std::array::from_fn(width);
        for row in &rows {
            let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| match column < TEXT_COLUMNS {
                true => format!("{cell:<width$}"),
                false => format!("{cell:>width$}"),
            });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  "))?;
        }
        writeln!(f)?;
        self.totals(f)?;
        if let Some(report) = &self.solution.paper {
            self.paper(f, report)?;
        }
        writeln!(f, "\nWatts are for ports only, and are modelled from their profiles, not metered.")
    }
}

impl Table<'_> {
    fn rate(&self, link: LinkId) -> BitRate {
        self.problem.network.link_profile(link).rate(self.solution.plan.levels[link.index()])
    }

    fn row(&self, id: LinkId) -> [String; HEADINGS.len()] {
        let network = self.problem.network;
        let (link, profile) = (network.link(id), network.link_profile(id));
        let (rate, load) = (self.rate(id), self.solution.priced.loads[id.index()]);
        let watts = profile.link_watts(self.solution.plan.levels[id.index()]);
        let [state, load, utilization] = match rate {
            BitRate::ZERO => [if link.failed { "failed" } else { "asleep" }, "-", "-"].map(String::from),
            _ => [rate.to_string(), load.to_string(), format!("{:.0}%", percent(load.as_f64(), rate.as_f64()))],
        };
        [
            link.name.clone(),
            link.ends.each_ref().map(|end| network.node(end.node).name.as_str()).join(" - "),
            if link.pin.is_some() && !link.failed { format!("pinned {state}") } else { state },
            load,
            utilization,
            format!("{:.2}", watts.0),
            format!("{:.2}", (profile.link_watts(profile.top()) - watts).0),
        ]
    }

    fn totals(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { problem, solution, solver } = self;
        let network = problem.network;
        let (nodes, links) = (counted(network.nodes.len(), "node"), counted(network.links.len(), "link"));
        let title = if network.name.is_empty() { String::new() } else { format!("{}: ", network.name) };
        writeln!(f, "network      {title}{nodes}, {links}")?;

        let mut counts = BTreeMap::<_, usize>::new();
        for link in network.link_ids() {
            *counts.entry((!network.link(link).failed, self.rate(link))).or_default() += 1;
        }
        let states = counts.into_iter().rev().map(|(state, count)| match state {
            (false, _) => format!("{count} failed"),
            (true, BitRate::ZERO) => format!("{count} asleep"),
            (true, rate) => format!("{count} at {rate}"),
        });
        writeln!(f, "links        {}", states.collect::<Vec<_>>().join(", "))?;

        let bundles = network.bundles();
        if !bundles.is_empty() {
            let members = || bundles.iter().flat_map(|bundle| &bundle.members);
            let (awake, all) = (members().filter(|&&link| self.rate(link).0 > 0).count(), members().count());
            writeln!(f, "bundles      {}, with {awake} of {} awake", bundles.len(), counted(all, "member"))?;
        }

        let (count, total) = (problem.demands.len(), problem.demands.iter().map(|demand| demand.rate).sum::<BitRate>());
        let hops = || solution.plan.paths.iter().map(Vec::len);
        match hops().max() {
            _ if count == 0 => writeln!(f, "demands      none: list them in the network file, or pass --demands")?,
            None => writeln!(f, "demands      {count}, {total} in all, on the routing daemon's paths")?,
            Some(longest) => {
                let mean = hops().sum::<usize>() as f64 / count as f64;
                writeln!(f, "demands      {count}, {total} in all; {mean:.1} hops on average, {longest} at most")?;
            }
        }
        write!(f, "{}", DetoursAndCuts { problem, levels: &solution.plan.levels })?;

        let (watts, baseline, bound) = (solution.priced.watts, network.baseline_watts(), solution.lower_bound);
        let saving = percent((baseline - watts).0, baseline.0);
        writeln!(
            f,
            "power        {watts} by the {solver} solver, {saving:.1}% below the {baseline} of every link at its top rate"
        )?;
        if let Some(optics) = DarkOptics::of_plan(network, &solution.plan).describe("W") {
            writeln!(f, "dark optics  {optics}")?;
        }
        match bound < watts {
            true => writeln!(
                f,
                "lower bound  {bound}, a gap of {:.1}%: no plan draws less",
                percent((watts - bound).0, watts.0)
            ),
            false => writeln!(f, "lower bound  {bound}, a gap of 0%: this plan is optimal"),
        }
    }

    fn paper(&self, f: &mut Formatter<'_>, report: &PaperReport) -> fmt::Result {
        for (id, fit) in &report.fits {
            let (name, unit) = (&self.problem.network.profile(*id).name, report.unit);
            let (mu, beta, sigma, gap) = (fit.mu, fit.beta, fit.sigma, fit.gap);
            writeln!(
                f,
                "fit          {name}: mu {mu:.6}, beta {beta:.3}, sigma {sigma:.3}, gap {gap:.3}, in units of {unit}"
            )?;
        }
        let (watts, gap) = (report.relaxed_watts, 100.0 * report.duality_gap);
        writeln!(f, "relaxation   {watts} on the fitted curves, at a duality gap of {gap:.2}%")?;
        if report.objections.is_empty() {
            return writeln!(f, "guarantee    applies");
        }
        writeln!(f, "guarantee    void: {}", report.objections.join(";\n             "))
    }
}

fn percent(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { 100.0 * part / whole } else { 0.0 }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
