//! The network as a drawing, with each link in the colour of its state.

use std::collections::BTreeMap;
use std::fmt::{self, Formatter};

use super::html::{Text, shorten};
use super::layout;
use super::palette::{Palette, state_name};
use crate::model::{Level, LinkId, Network};

const WIDTH: f64 = 560.0;
const MARGIN: [f64; 2] = [70.0, 40.0];
/// Beyond this many nodes, names show only under the pointer.
const MOST_LABELS: usize = 60;

pub struct Map<'a> {
    network: &'a Network,
    palette: &'a Palette,
    points: Vec<[f64; 2]>,
    /// The drawing's width between the margins.
    width: f64,
}

impl<'a> Map<'a> {
    /// A larger `zoom` leaves more room between the nodes.
    pub fn new(network: &'a Network, palette: &'a Palette, zoom: f64) -> Self {
        let width = zoom * WIDTH * (network.nodes.len() as f64 / 30.0).sqrt().max(1.0);
        let place = |[x, y]: [f64; 2]| [MARGIN[0] + x * width, MARGIN[1] + y * width];
        Self { network, palette, points: layout::positions(network).into_iter().map(place).collect(), width }
    }

    pub fn is_large(&self) -> bool {
        self.points.len() > MOST_LABELS
    }

    pub fn draw(&self, f: &mut Formatter<'_>, levels: &[Level]) -> fmt::Result {
        let height = self.points.iter().map(|point| point[1]).fold(0.0, f64::max) + MARGIN[1];
        let width = self.width + 2.0 * MARGIN[0];
        writeln!(f, r#"<svg class="map" viewBox="0 0 {width:.0} {height:.0}" role="img" aria-label="Network map">"#)?;
        let mut bundles = BTreeMap::<_, Vec<LinkId>>::new();
        for link in self.network.link_ids() {
            let [a, b] = self.network.link(link).ends.each_ref().map(|end| end.node.index());
            bundles.entry((a.min(b), a.max(b))).or_default().push(link);
        }
        for ((a, b), links) in bundles {
            for (place, &link) in links.iter().enumerate() {
                let bow = (place as f64 - (links.len() - 1) as f64 / 2.0) * (60.0 / links.len() as f64);
                self.draw_link(f, link, levels[link.index()], [self.points[a], self.points[b]], bow)?;
            }
        }
        for (node, &[x, y]) in self.network.nodes.iter().zip(&self.points) {
            let name = Text(&node.name);
            writeln!(f, r#"<circle cx="{x:.0}" cy="{y:.0}" r="8" stroke-width="2.5"><title>{name}</title></circle>"#)?;
            if !self.is_large() {
                let y = if y > height / 2.0 { y + 27.0 } else { y - 16.0 };
                writeln!(f, r#"<text x="{x:.0}" y="{y:.0}">{}</text>"#, Text(&shorten(&node.name, 14)))?;
            }
        }
        writeln!(f, "</svg>")
    }

    /// `bow` bends parallel links apart.
    fn draw_link(
        &self,
        f: &mut Formatter<'_>,
        link: LinkId,
        level: Level,
        ends: [[f64; 2]; 2],
        bow: f64,
    ) -> fmt::Result {
        let ([[ax, ay], [bx, by]], profile) = (ends, self.network.link_profile(link));
        let bend = bow / (bx - ax).hypot(by - ay).max(1.0);
        let (cx, cy) = ((ax + bx) / 2.0 + bend * (ay - by), (ay + by) / 2.0 + bend * (bx - ax));
        writeln!(
            f,
            r#"<path d="M{ax:.0} {ay:.0}Q{cx:.1} {cy:.1} {bx:.0} {by:.0}" style="stroke:{colour}" stroke-width="{width:.1}"{dashes}><title>{name}: {state}</title></path>"#,
            colour = self.palette.colour(profile, level),
            width = 2.0 + 4.5 * f64::from(level.0) / f64::from(profile.top().0),
            dashes = if level.is_awake() { "" } else { r#" stroke-dasharray="4 7""# },
            name = Text(&self.network.link(link).name),
            state = state_name(profile, level),
        )
    }
}
