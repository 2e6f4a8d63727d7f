//! NetBox's cables, which end on interfaces, patch panels and circuits. A link is a run of them between two interfaces.
//!
//! An export does not say which front port of a panel leads to which rear port. Like numbers are taken to belong
//! together, and a run counts only if it leads back to its start when followed from its other end.

use std::collections::{HashMap, HashSet};
use std::fmt;

use super::imported::{Cable, Imported};
use crate::formats::InputError;
use crate::formats::table::{Column, Table};
use crate::formats::text::TextFile;

/// More cables than this in one run can only be a loop.
const LONGEST_RUN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Interface,
    Front,
    Rear,
    /// Its `device` is the circuit.
    Circuit,
    /// Power or console.
    NoData,
    /// An interface or a panel's port, as the exports of the web pages have no types.
    Untyped,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Termination {
    pub device: String,
    pub port: String,
    pub kind: Kind,
}

pub struct Row {
    pub line: usize,
    /// Neither side is empty.
    pub ends: [Vec<Termination>; 2],
    /// What the row says besides its ends.
    pub cable: Cable,
}

/// A termination by its row, its side, and its place among that side's.
type Place = (usize, usize, usize);
/// An error with its line.
type Fault = (usize, InputError);

struct Cabling<'a> {
    rows: &'a [Row],
    /// The terminations of each panel and circuit.
    passive: HashMap<&'a str, Vec<Place>>,
}

/// The error for an export that names the ports and not their devices, as NetBox's default view does since 3.3.
pub fn lacks_devices(file: &TextFile) -> Option<InputError> {
    let ports = [Column::required(&["termination_a", "termination_a_id"])];
    let devices = [Column::required(&["device_a", "side_a", "side_a_device", "termination_a_device"])];
    (Table::is_meant(file, &ports) && !Table::is_meant(file, &devices)).then(|| {
        InputError::new("this NetBox export does not name the devices at the ends of its cables")
            .hint("in NetBox's list of cables choose Export, All Data, or add the columns Device A and Device B")
    })
}

/// One side of a cable. NetBox puts commas between several ports, and between several devices.
pub fn terminations(devices: &str, ports: &str, content_type: &str) -> Result<Vec<Termination>, String> {
    let list = |cell| str::split(cell, ',').map(str::trim).filter(|item| !["", "—"].contains(item)).collect::<Vec<_>>();
    let content_type = content_type.to_lowercase().replace([' ', '_'], "");
    let circuit = ports.rsplit_once(": Termination ").map(|(circuit, _)| circuit);
    if circuit.is_some() || content_type.contains("circuit") || ports.starts_with("Termination ") {
        let device = [circuit.unwrap_or_default(), devices, ports].into_iter().find(|name| !name.is_empty());
        return Ok(vec![Termination {
            device: device.unwrap_or_default().to_owned(),
            port: ports.to_owned(),
            kind: Kind::Circuit,
        }]);
    }
    let (mut devices, mut ports) = (list(devices), list(ports));
    match (devices.len(), ports.len()) {
        (0, 0) => return Ok(Vec::new()),
        (1, 0) => ports.push(""),
        // A power feed belongs to no device.
        (0, _) => devices = vec![""; ports.len()],
        (1, count) => {
            // NetBox lists them in no order, and strands mostly run in the order of their ports.
            ports.sort_by_key(|port| (port.len(), *port));
            devices = vec![devices[0]; count];
        }
        (count, 1) => ports = vec![ports[0]; count],
        (count, other) if count == other => {}
        (count, other) => return Err(format!("these {count} devices do not pair off with their {other} ports")),
    }
    let termination = |(device, port): (&str, &str)| {
        // A port that has a label is shown as `name (label)`.
        let port = port.strip_suffix(')').and_then(|port| port.split_once(" (")).map_or(port, |(name, _)| name);
        let kind = match content_type.as_str() {
            "" if device.is_empty() || is_power_or_console(port) => Kind::NoData,
            "" => Kind::Untyped,
            name if name.contains("frontport") => Kind::Front,
            name if name.contains("rearport") => Kind::Rear,
            name if name.contains("interface") && !device.is_empty() => Kind::Interface,
            _ => Kind::NoData,
        };
        Termination { device: device.to_owned(), port: port.to_owned(), kind }
    };
    Ok(devices.into_iter().zip(ports).map(termination).collect())
}

/// Judged by a port's name.
pub fn is_power_or_console(port: &str) -> bool {
    let word = port.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default().to_lowercase();
    ["con", "console", "consoleport", "tty", "ttys", "psu", "pem", "power", "outlet"].contains(&word.as_str())
}

pub fn add_links(mut rows: Vec<Row>, imported: &mut Imported) -> Result<(), Fault> {
    let mut listed = HashSet::new();
    rows.retain(|row| {
        let [near, far] = &row.ends;
        let is_new = near[0].port.is_empty()
            || !listed.contains(&[far.clone(), near.clone()]) && listed.insert(row.ends.clone());
        if !is_new {
            imported.notes.add("dropped second listings of a cable", &near[0]);
        }
        is_new
    });
    settle_types(&mut rows);
    let cabling = Cabling::new(&rows);
    for start in places(&rows).filter(|&place| cabling.at(place).kind == Kind::Interface) {
        let (row, end) = (&rows[start.0], cabling.at(start));
        let peers = cabling.peers(start);
        if peers.is_empty() {
            imported.notes.add("made edge ports of cables that lead to no known interface, as over a circuit", end);
            let node = imported.find_or_add(&end.device);
            node.and_then(|node| imported.add_edge_port(node, &end.port, row.cable.speed, row.cable.bundle.as_deref()))
                .map_err(|error| (row.line, error))?;
        }
        for &peer in peers.iter().filter(|&&peer| start < peer) {
            if peer.0 != start.0 {
                imported.notes.add("followed cables through patch panels and circuits, by their ports' numbers", end);
            } else if row.ends.iter().all(|side| side.len() > 1) {
                imported.notes.add("paired a cable's several ports in their order", end);
            }
            let [near, far] = [(start, peer), (peer, start)].map(|(own, other)| cabling.lane(own, other, imported));
            row.add_link([&near, &far], imported)?;
        }
    }
    Ok(())
}

impl Row {
    pub fn add_link(&self, ends: [&Termination; 2], imported: &mut Imported) -> Result<(), Fault> {
        let mut add = || {
            let nodes = [imported.find_or_add(&ends[0].device)?, imported.find_or_add(&ends[1].device)?];
            let ports = ends.map(|end| Some(end.port.clone()).filter(|port| !port.is_empty()));
            imported.add_cable(Cable { nodes, ports, ..self.cable.clone() })
        };
        add().map_err(|error| (self.line, error))
    }
}

impl fmt::Display for Termination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.device, self.port)
    }
}

/// A panel gives itself away by its name, by a port called front or rear, or by two cables on one numbered port.
fn settle_types(rows: &mut [Row]) {
    let says = |name: &str, words: &[&str]| words.iter().any(|word| name.to_lowercase().contains(word));
    let is_numbered = |port: &str| port.to_lowercase().trim_start_matches("port").trim().parse::<u32>().is_ok();
    let mut seen = HashSet::new();
    let untyped = rows.iter().flat_map(|row| row.ends.iter().flatten()).filter(|end| end.kind == Kind::Untyped);
    let on_panels = untyped.filter(|&end| {
        says(&end.device, &["panel", "patch"])
            || says(&end.port, &["front", "rear"])
            || is_numbered(&end.port) && !seen.insert(end)
    });
    let panels: HashSet<_> = on_panels.map(|end| end.device.clone()).collect();
    let mut taken = HashSet::new();
    for (row, side, index) in places(rows).collect::<Vec<_>>() {
        let faces_panel = panels.contains(&rows[row].ends[1 - side][0].device);
        let end = &mut rows[row].ends[side][index];
        if end.kind == Kind::Untyped && panels.contains(&end.device) {
            let is_rear = says(&end.port, &["rear"]) || faces_panel && !says(&end.port, &["front"]);
            let is_second = !taken.insert((end.clone(), is_rear));
            end.kind = if is_rear == is_second { Kind::Front } else { Kind::Rear };
        } else if end.kind == Kind::Untyped {
            end.kind = Kind::Interface;
        }
    }
}

fn places(rows: &[Row]) -> impl Iterator<Item = Place> {
    let sides =
        rows.iter().enumerate().flat_map(|(row, Row { ends, .. })| [0, 1].map(|side| (row, side, ends[side].len())));
    sides.flat_map(|(row, side, count)| (0..count).map(move |index| (row, side, index)))
}

/// What a front port and its rear port have in common: the numbers in their names, or else the names.
fn number(port: &str) -> String {
    let numbers = port.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let numbers: Vec<_> = numbers.map(|digits| digits.trim_start_matches('0')).collect();
    if numbers.is_empty() { port.to_lowercase().replace("front", "").replace("rear", "") } else { numbers.join("/") }
}

impl<'a> Cabling<'a> {
    fn new(rows: &'a [Row]) -> Self {
        let mut cabling = Self { rows, passive: HashMap::new() };
        for place in places(rows) {
            let end = cabling.at(place);
            if end.kind != Kind::Interface {
                cabling.passive.entry(&end.device).or_default().push(place);
            }
        }
        cabling
    }

    fn at(&self, (row, side, index): Place) -> &'a Termination {
        &self.rows[row].ends[side][index]
    }

    /// The interfaces that this one reaches and that reach it.
    fn peers(&self, start: Place) -> Vec<Place> {
        let mut peers = self.reached(start);
        peers.retain(|&peer| peer != start && self.reached(peer).contains(&start));
        peers
    }

    /// A link has a port to itself, so each leg of a breakout cable gets a number after the port's name.
    fn lane(&self, own: Place, peer: Place, imported: &mut Imported) -> Termination {
        let (peers, mut end) = (self.peers(own), self.at(own).clone());
        if let Some(lane) = peers.iter().position(|&other| other == peer).filter(|_| peers.len() > 1) {
            end.port = format!("{}/{}", end.port, lane + 1);
            imported.notes.add("numbered the legs of breakout cables, which you may have to rename", &end);
        }
        end
    }

    fn reached(&self, start: Place) -> Vec<Place> {
        let (mut reached, mut open) = (Vec::new(), vec![(start, Vec::new())]);
        for _ in 0..LONGEST_RUN {
            let Some((place, fronts)) = open.pop() else { break };
            for far in self.across(place) {
                if self.at(far).kind == Kind::Interface {
                    reached.push(far);
                } else {
                    let mut fronts = fronts.clone();
                    open.extend(self.through(far, &mut fronts).map(|next| (next, fronts)));
                }
            }
        }
        reached.sort_unstable();
        reached.dedup();
        reached
    }

    /// Where a strand comes out at the cable's other side. Sides with unequal numbers of ports fan out evenly.
    fn across(&self, (row, side, index): Place) -> impl Iterator<Item = Place> + use<> {
        let [own, other] = [side, 1 - side].map(|side| self.rows[row].ends[side].len());
        (index * other / own..((index + 1) * other).div_ceil(own)).map(move |index| (row, 1 - side, index))
    }

    /// The way out of a panel or a circuit. `fronts` are the numbers of the front ports that led into a shared trunk.
    fn through(&self, entry: Place, fronts: &mut Vec<String>) -> Option<Place> {
        let end = self.at(entry);
        let exits = |kind| {
            let all = self.passive.get(end.device.as_str()).into_iter().flatten().copied();
            all.filter(|&place| place != entry && self.at(place).kind == kind).collect::<Vec<_>>()
        };
        let numbered =
            |exits: &[Place], wanted: &str| exits.iter().copied().find(|&exit| number(&self.at(exit).port) == wanted);
        let only = |exits: &[Place]| exits.first().copied().filter(|_| exits.len() == 1);
        match end.kind {
            Kind::Front => {
                let (rears, own) = (exits(Kind::Rear), number(&end.port));
                numbered(&rears, &own).or_else(|| {
                    let far_device = |&rear: &Place| &self.rows[rear.0].ends[1 - rear.1][0].device;
                    let trunk =
                        rears.first().filter(|first| rears.iter().all(|rear| far_device(rear) == far_device(first)));
                    fronts.push(own);
                    trunk.copied()
                })
            }
            Kind::Rear => {
                let exits = exits(Kind::Front);
                numbered(&exits, &fronts.pop().unwrap_or_else(|| number(&end.port))).or(only(&exits))
            }
            _ => only(&exits(Kind::Circuit)),
        }
    }
}
