//! The ways to forward side by side, for the terminal and for the page.

use std::fmt::{self, Formatter};

use super::html::Text;
use super::summary::Summary;
use super::words::{count, duration, figure, percent};

/// A label, and a cell for each way.
type Row = (&'static str, Vec<String>);

pub fn write_text(f: &mut Formatter<'_>, summary: &Summary) -> fmt::Result {
    let headings = [
        ("forwarding", summary.ways.iter().map(|way| way.forwarding.to_owned()).collect()),
        ("survive", summary.ways.iter().map(|way| way.survive.to_owned()).collect()),
    ];
    headings.into_iter().chain(rows(&summary.ways)).try_for_each(|(label, cells): Row| {
        writeln!(f, "  {label:<21}{}", cells.iter().map(|cell| format!("{cell:>17}")).collect::<String>())
    })?;
    zeros(summary).try_for_each(|why| writeln!(f, "  {why}"))
}

pub fn section(f: &mut Formatter<'_>, summary: &Summary) -> fmt::Result {
    let is_own = |way: &Summary| (way.forwarding, way.survive) == (summary.forwarding, summary.survive);
    write!(f, r#"<section><h2>The ways to forward</h2><table class="ways"><col>"#)?;
    summary.ways.iter().try_for_each(|way| f.write_str(if is_own(way) { r#"<col class="own">"# } else { "<col>" }))?;
    write!(f, "<tr><th>")?;
    for way in &summary.ways {
        let who = match way.forwarding {
            "native" => "your routing",
            "per_destination" => "lowtide's routes",
            _ => "a path for each pair",
        };
        let room = if way.survive == "none" { "no room for a cut" } else { "room for any one cut" };
        write!(f, "<th><b>{who}</b>{room}<br><code>{}</code>", way.forwarding)?;
    }
    for (label, cells) in rows(&summary.ways) {
        write!(f, "\n<tr><th>{label}")?;
        cells.iter().try_for_each(|cell| write!(f, "<td>{cell}"))?;
    }
    writeln!(f, "</table>")?;
    zeros(summary).try_for_each(|why| writeln!(f, r#"<p class="note">{}.</p>"#, Text(&why)))?;
    let (limit, peak) = (percent(summary.max_utilization), percent(summary.baseline_peak_utilization));
    writeln!(
        f,
        r#"<p class="note">The rest of this page shows the shaded column. <em>Above policy</em>: some link was over
{limit} of its rate. <em>Unprotected</em>: some single cut would have split the network, or overloaded a link more than at
full power, until links had woken. Without lowtide the peak utilisation is {peak}, with {}.</p></section>"#,
        count(summary.baseline_overloaded_link_intervals, "overload"),
    )
}

/// A line for each way that saves nothing.
fn zeros(summary: &Summary) -> impl Iterator<Item = String> {
    summary.ways.iter().filter_map(|way| {
        let room = if way.survive == "none" { "" } else { " with room for a cut" };
        Some(format!("Nothing is saved under {}{room}. {}", way.forwarding, way.why_nothing_saved.as_ref()?))
    })
}

fn rows(ways: &[Summary]) -> Vec<Row> {
    let time = |seconds: f64| if seconds > 0.0 { duration(seconds) } else { "none".to_owned() };
    let row =
        |label, cell: &dyn Fn(&Summary) -> Option<String>| Some((label, ways.iter().map(cell).collect::<Option<_>>()?));
    let rows = [
        row("port power saved", &|way| Some(percent(way.saved_share))),
        row("kWh a year", &|way| Some(figure(way.per_year(way.saved_kwh)))),
        row("money a year", &|way| Some(figure(way.per_year(way.saved_money?)))),
        row("kg of CO2 a year", &|way| Some(figure(way.per_year(way.saved_co2_kg?)))),
        row("state changes", &|way| Some(way.state_changes.to_string())),
        row("traffic on detours", &|way| Some(percent(way.detoured_share))),
        row("longest detour", &|way| Some(count(way.most_extra_hops.into(), "extra hop"))),
        row("peak utilisation", &|way| Some(percent(way.peak_utilization))),
        row("overloads", &|way| Some(way.overloaded_link_intervals.to_string())),
        row("time above policy", &|way| Some(time(way.seconds_above_policy))),
        row("time unprotected", &|way| Some(time(way.unprotected_seconds))),
    ];
    rows.into_iter().flatten().collect()
}
