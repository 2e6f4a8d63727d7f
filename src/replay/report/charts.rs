//! Power, traffic and link states, drawn over one axis of time.

use std::fmt::{self, Formatter};

use super::html::{Text, shorten};
use super::palette::{Palette, state_name};
use super::timeline::Span;
use crate::model::{BitRate, LinkId, Network};

const LEFT: f64 = 150.0;
const RIGHT: f64 = 1030.0;
const WIDTH: f64 = 1060.0;
const ROW: f64 = 16.0;
const AXIS: f64 = 24.0;
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// The columns stand side by side, so a gap in the traffic file takes no room.
pub struct Charts<'a> {
    columns: &'a [Span],
    /// Where each column starts, and then where the last one ends.
    edges: Vec<f64>,
    seconds: f64,
}

impl<'a> Charts<'a> {
    pub fn new(columns: &'a [Span]) -> Self {
        let seconds: f64 = columns.iter().map(|column| column.seconds).sum();
        let ends = columns.iter().scan(LEFT, |x, column| {
            *x += (RIGHT - LEFT) * column.seconds / seconds;
            Some(*x)
        });
        Self { columns, edges: std::iter::once(LEFT).chain(ends).collect(), seconds }
    }

    pub fn power(&self, f: &mut Formatter<'_>, baseline_watts: f64) -> fmt::Result {
        open(f, "Port power against the baseline, and traffic", 290.0 + AXIS)?;
        self.time_axis(f, 290.0)?;
        let y =
            value_axis(f, baseline_watts, 4.0, [10.0, 200.0], |watts| format!("{} W", (watts * 1e3).round() / 1e3))?;
        let (power, baseline) = (self.steps(|column| y(column.watts())), y(baseline_watts));
        writeln!(f, r#"<path class="saving" d="{power}V{baseline:.1}H{LEFT}Z"/><path class="power" d="{power}"/>"#)?;
        writeln!(f, r#"<path class="baseline" d="M{LEFT} {baseline:.1}H{RIGHT}"/>"#)?;
        let busiest = self.columns.iter().map(Span::traffic_bps).fold(1.0, f64::max);
        let y = value_axis(f, busiest, 2.0, [225.0, 290.0], |bps| BitRate::from_f64(bps).to_string())?;
        writeln!(f, r#"<path class="traffic" d="{}V290H{LEFT}Z"/>"#, self.steps(|column| y(column.traffic_bps())))?;
        writeln!(f, r#"<text y="110">port power</text><text y="262">traffic, bit/s</text></svg>"#)
    }

    pub fn states(&self, f: &mut Formatter<'_>, network: &Network, palette: &Palette, links: &[LinkId]) -> fmt::Result {
        let bottom = ROW * links.len() as f64;
        open(f, "The state of each link over time", bottom + AXIS)?;
        self.time_axis(f, bottom)?;
        for (row, &link) in links.iter().enumerate() {
            let (name, profile) = (&network.link(link).name, network.link_profile(link));
            write!(f, r#"<g class="states" transform="translate(0 {})">"#, ROW * row as f64)?;
            let (label, name) = (shorten(name, 20), Text(name));
            write!(
                f,
                r#"<text x="{}" y="11" text-anchor="end">{}<title>{name}</title></text>"#,
                LEFT - 8.0,
                Text(&label)
            )?;
            for (level, column, x, width) in self.runs(|column| column.levels[link.index()]) {
                let (colour, state) = (palette.colour(profile, level), state_name(profile, level));
                write!(f, r#"<rect x="{x:.1}" width="{width:.1}" height="13" style="fill:{colour}">"#)?;
                write!(f, "<title>{state} from {}</title></rect>", column.start.strftime("%F %R"))?;
            }
            for (_, _, x, width) in self.runs(|column| column.overloaded[link.index()]).filter(|run| run.0) {
                write!(f, r#"<rect class="overload" x="{x:.1}" width="{:.1}" height="13"/>"#, width.max(3.0))?;
            }
            writeln!(f, "</g>")?;
        }
        writeln!(f, "</svg>")
    }

    /// Each stretch of columns with one value: that value, the first column, and its left edge and width.
    fn runs<T: PartialEq>(&self, value: impl Fn(&Span) -> T + Copy) -> impl Iterator<Item = (T, &Span, f64, f64)> {
        self.columns.chunk_by(move |a, b| value(a) == value(b)).scan(0, move |next, run| {
            let left = self.edges[*next];
            *next += run.len();
            Some((value(&run[0]), &run[0], left, self.edges[*next] - left))
        })
    }

    /// A path that holds each column's height across its width.
    fn steps(&self, y: impl Fn(&Span) -> f64) -> String {
        let step = |(index, column): (usize, &Span)| {
            let lead = if index == 0 { format!("M{LEFT} ") } else { "V".to_owned() };
            format!("{lead}{:.1}H{:.1}", y(column), self.edges[index + 1])
        };
        self.columns.iter().enumerate().map(step).collect()
    }

    fn time_axis(&self, f: &mut Formatter<'_>, bottom: f64) -> fmt::Result {
        let least = (self.seconds / 9.0) as i64;
        let round = [1, 10, 60, 300, 900, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR];
        let step = round.into_iter().find(|&step| step >= least).unwrap_or((least / DAY + 1) * DAY);
        let mut free_from = 0.0;
        for (column, left) in self.columns.iter().zip(&self.edges) {
            let first = (-column.start.as_second()).rem_euclid(step);
            for offset in (0..).map(|count| first + count * step).take_while(|&offset| (offset as f64) < column.seconds)
            {
                let x = left + (RIGHT - LEFT) * offset as f64 / self.seconds;
                let Ok(time) = jiff::Timestamp::from_second(column.start.as_second() + offset) else { continue };
                if x >= free_from {
                    let clock = if step < 60 { "%T" } else { "%R" };
                    let label = time.strftime(if time.as_second() % DAY == 0 { "%-d %b" } else { clock });
                    write!(f, r#"<path class="grid" d="M{x:.1} 0V{}"/>"#, bottom + 4.0)?;
                    writeln!(f, r#"<text x="{x:.1}" y="{}" text-anchor="middle">{label}</text>"#, bottom + 18.0)?;
                    free_from = x + 60.0;
                }
            }
        }
        Ok(())
    }
}

fn open(f: &mut Formatter<'_>, label: &str, height: f64) -> fmt::Result {
    writeln!(f, r#"<svg class="chart" viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{label}">"#)
}

/// Draws about `lines` grid lines at round values from zero to `highest`, and returns the height of a value.
fn value_axis(
    f: &mut Formatter<'_>,
    highest: f64,
    lines: f64,
    [top, bottom]: [f64; 2],
    label: fn(f64) -> String,
) -> Result<impl Fn(f64) -> f64 + use<>, fmt::Error> {
    let highest = highest.max(1e-2);
    let decade = 10f64.powf((highest / lines).log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().find(|step| step * decade * (lines + 1.0) > highest).unwrap_or(10.0) * decade;
    let y = move |value: f64| bottom - (bottom - top) * value / highest;
    for value in (0..=(highest / step) as u32).map(|line| f64::from(line) * step) {
        write!(f, r#"<path class="grid" d="M{LEFT} {:.1}H{RIGHT}"/>"#, y(value))?;
        writeln!(f, r#"<text x="{}" y="{:.1}" text-anchor="end">{}</text>"#, LEFT - 8.0, y(value) + 4.0, label(value))?;
    }
    Ok(y)
}
