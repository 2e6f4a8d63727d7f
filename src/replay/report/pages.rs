//! The two pages: a replay's report, and a plan's map.

use std::cmp::Reverse;
use std::fmt::{self, Formatter};

use super::charts::Charts;
use super::html::{self, Text};
use super::map::Map;
use super::palette::{FULL, Palette, legend, state_name};
use super::summary::Summary;
use super::timeline::{Span, Timeline};
use super::words::{count, figure, percent, rate};
use super::{DarkOptics, comparison, reason};
use crate::model::{LinkId, Network, Plan};
use crate::routing::Priced;

/// The chart of states has rows for this many links.
const MOST_ROWS: usize = 60;

pub fn replay_page(network: &Network, summary: &Summary, timeline: &Timeline) -> String {
    let (palette, charts) = (Palette::new(network), Charts::new(timeline.columns()));
    html::page(&format!("{}: what lowtide would save", network.name), &summary.scope(), |f| {
        html::cards(f, &headlines(summary))?;
        cautions(f, network, summary)?;
        if !summary.ways.is_empty() {
            comparison::section(f, summary)?;
        }
        writeln!(f, "<section><h2>Power over time (UTC)</h2>")?;
        legend(f, &[("every link at full rate", FULL), ("with lowtide", "var(--saved)")])?;
        charts.power(f, network.baseline_watts().0)?;
        writeln!(f, "</section>\n<section><h2>Link states</h2>")?;
        legend(f, &[palette.entries(), vec![("overloaded".into(), "var(--overload)".into())]].concat())?;
        let (shown, all) = (eventful_links(network, summary), network.links.len());
        charts.states(f, network, &palette, &shown)?;
        if shown.is_empty() {
            writeln!(f, r#"<p class="note">No link changed its state.</p>"#)?;
        } else if shown.len() < all {
            let shown = shown.len();
            writeln!(f, r#"<p class="note">The {shown} of {all} links with the most overloads and changes.</p>"#)?;
        }
        writeln!(f, "</section>\n<section><h2>The network</h2>")?;
        legend(f, &palette.entries())?;
        extreme_maps(f, &Map::new(network, &palette, 1.0), timeline.columns())?;
        writeln!(f, "</section>")?;
        reason::section(f, network, summary)?;
        writeln!(f, "<section><h2>Figures</h2><table>")?;
        for (label, value) in summary.rows() {
            writeln!(f, "<tr><th>{label}<td>{}", Text(&value))?;
        }
        writeln!(f, "</table></section>")
    })
}

pub fn plan_page(network: &Network, plan: &Plan, priced: &Priced) -> String {
    let (palette, baseline) = (Palette::new(network), network.baseline_watts());
    let level = |link: LinkId| plan.levels[link.index()];
    let asleep = network.link_ids().filter(|&link| !level(link).is_awake()).count();
    let below_top = network.link_ids().filter(|&link| level(link) < network.link_profile(link).top()).count();
    let size = format!("{}, {}", count(network.nodes.len() as u64, "node"), count(network.links.len() as u64, "link"));
    let saved = if baseline.0 > 0.0 { 1.0 - priced.watts.0 / baseline.0 } else { 0.0 };
    let headlines = [
        (percent(saved), "of port power saved".to_owned()),
        (priced.watts.to_string(), format!("against {baseline} at full rate")),
        ((below_top - asleep).to_string(), "links slowed".to_owned()),
        (asleep.to_string(), "links asleep".to_owned()),
    ];
    html::page(&format!("{}: lowtide's plan", network.name), &size, |f| {
        html::cards(f, &headlines)?;
        if let Some(optics) = DarkOptics::of_plan(network, plan).describe("W") {
            writeln!(f, r#"<p class="note">Dark optics {}.</p>"#, Text(&optics))?;
        }
        writeln!(f, "<section><h2>The network</h2>")?;
        legend(f, &palette.entries())?;
        Map::new(network, &palette, 1.8).draw(f, &plan.levels)?;
        writeln!(f, "</section>\n<section><h2>Links</h2><table><tr><th>link<th>state<th>load<th>power")?;
        for (link, load) in network.link_ids().zip(&priced.loads) {
            let (name, profile) = (Text(&network.link(link).name), network.link_profile(link));
            let (state, watts) = (state_name(profile, level(link)), profile.link_watts(level(link)));
            writeln!(f, "<tr><td>{name}<td>{state}<td>{load}<td>{watts}")?;
        }
        writeln!(f, "</table></section>")
    })
}

fn headlines(summary: &Summary) -> Vec<(String, String)> {
    let yearly = format!("{} kWh", figure(summary.per_year(summary.saved_kwh)));
    let would_add = summary.per_year(summary.dark_optics_would_add_kwh);
    let with_dark_optics = (would_add > 0.0).then(|| format!("{} kWh", figure(would_add)));
    let peak = rate(summary.peak_traffic_bps);
    let (peak, unit) = peak.split_once(' ').unwrap_or_default();
    let peak_caption = format!("{unit} of traffic at the peak");
    let headlines = [
        (Some(percent(summary.saved_share)), "of port power saved"),
        (summary.saved_chassis_share.map(percent), "of the whole chassis"),
        (Some(yearly), "in a year like this"),
        (with_dark_optics, "more a year with dark optics, at most"),
        (summary.saved_money.map(|money| figure(summary.per_year(money))), "in money a year"),
        (Some(peak.to_owned()), &peak_caption),
        (Some(summary.overloaded_link_intervals.to_string()), "link-intervals overloaded"),
    ];
    headlines.into_iter().filter_map(|(figure, caption)| Some((figure?, caption.to_owned()))).collect()
}

/// What a reader must know before believing the headlines.
fn cautions(f: &mut Formatter<'_>, network: &Network, summary: &Summary) -> fmt::Result {
    let why = summary.why_nothing_saved.as_ref().map(|why| format!("nothing is saved. {why}"));
    let guessed = network.link_ids().filter(|&link| network.link_profile(link).guess).count();
    let guesses = (guessed > 0).then(|| {
        let links = count(network.links.len() as u64, "link");
        format!("the speeds and watts of {guessed} of {links} are guesses. Put your hardware's in the network file")
    });
    let lines: Vec<_> = why.iter().chain(&summary.warnings).chain(&guesses).collect();
    if lines.is_empty() {
        return Ok(());
    }
    writeln!(f, r#"<section class="cautions"><h2>Read this first</h2><ul>"#)?;
    lines.into_iter().try_for_each(|line| writeln!(f, "<li>{}.", Text(line)))?;
    writeln!(f, "</ul></section>")
}

/// In the order of the file.
fn eventful_links(network: &Network, summary: &Summary) -> Vec<LinkId> {
    let mut links: Vec<_> = network.link_ids().zip(&summary.links).collect();
    links.retain(|(_, link)| summary.links.len() <= MOST_ROWS || link.overloaded_intervals + link.state_changes > 0);
    links.sort_by_key(|(_, link)| Reverse((link.overloaded_intervals, link.state_changes)));
    let mut links: Vec<_> = links.into_iter().take(MOST_ROWS).map(|(id, _)| id).collect();
    links.sort();
    links
}

fn extreme_maps(f: &mut Formatter<'_>, map: &Map, columns: &[Span]) -> fmt::Result {
    let lowest = columns.iter().min_by(|a, b| a.watts().total_cmp(&b.watts()));
    let busiest = columns.iter().max_by(|a, b| a.traffic_bps().total_cmp(&b.traffic_bps()));
    writeln!(f, r#"<div class="maps{}">"#, if map.is_large() { " large" } else { "" })?;
    for (caption, column) in [("At the lowest power", lowest), ("At the most traffic", busiest)] {
        let Some(column) = column else { continue };
        writeln!(f, "<figure>")?;
        map.draw(f, &column.levels)?;
        let (time, watts) = (column.start.strftime("%F %R"), figure(column.watts()));
        writeln!(f, "<figcaption>{caption}: {time}, {watts} W</figcaption></figure>")?;
    }
    writeln!(f, "</div>")
}
