//! Makes a network from other tools' topology files. Each reader fills a `Imported`, which settles names and profiles.

mod cables;
mod containerlab;
mod finish;
mod gml;
mod graph;
mod imported;
mod notes;
mod repetita;
mod sndlib;
mod tree;
mod xml;

use std::path::{Path, PathBuf};

use imported::Imported;

use super::network::Annotated;
use super::{InputError, text};
use crate::model::Profile;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// A containerlab topology
    Containerlab,
    /// GraphML, as from the Topology Zoo, networkx or yEd
    Graphml,
    /// GML, as from the same
    Gml,
    /// SNDlib, native or XML
    Sndlib,
    /// A REPETITA .graph
    Repetita,
    /// A table with a row for each cable
    Csv,
}

#[derive(Debug, Default)]
pub struct Options {
    /// Told from the content where absent.
    pub format: Option<Format>,
    /// A REPETITA or SNDlib file whose demands replace the topology's own.
    pub demands: Option<PathBuf>,
    /// For every link, whatever its speed.
    pub profile: Option<Profile>,
    /// The bit/s that a bare number stands for. Where absent, what is usual for the format.
    pub unit: Option<f64>,
}

pub fn import(path: &Path, options: &Options) -> Result<Annotated, InputError> {
    let mut imported = Imported::new(options.unit);
    let file = text::TextFile::open_bounded(path)?;
    let text = file.read_all()?;
    if text.trim().is_empty() {
        return Err(InputError::new("the file is empty").in_file(path));
    }
    file.encoding_note().iter().for_each(|note| imported.notes.say(note));
    let read = match options.format.unwrap_or_else(|| detect(&text)) {
        Format::Containerlab => containerlab::read(path, text, &mut imported),
        Format::Graphml => xml::parse(&text).and_then(|root| graph::read_graphml(&text, &root, &mut imported)),
        Format::Gml => gml::parse(&text).and_then(|root| graph::read_gml(&text, &root, &mut imported)),
        Format::Sndlib => sndlib::read(&text, &mut imported),
        Format::Repetita => repetita::read(&text, &mut imported),
        Format::Csv => cables::read(file, &mut imported),
    };
    read.map_err(|error| error.in_file(path))?;
    if let Some(path) = &options.demands {
        imported.forget_demands();
        let text = text::read(path)?;
        let read = match detect(&text) {
            Format::Repetita => repetita::read_demands(&text, &mut imported),
            Format::Sndlib => sndlib::read_demands(&text, &mut imported),
            _ => Err(InputError::new("these are neither REPETITA nor SNDlib demands")
                .hint("a demand CSV needs no import: give it to `lowtide plan --demands`")),
        };
        read.map_err(|error| error.in_file(path))?;
    }
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    finish::network(imported, &stem, options.profile.as_ref()).map_err(|error| error.in_file(path))
}

fn detect(text: &str) -> Format {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines.clone().next().unwrap_or_default();
    let opens_graph =
        |line: &str| line.strip_prefix("graph").is_some_and(|rest| rest.trim().chars().next().is_none_or(|c| c == '['));
    match first.split_whitespace().next().unwrap_or_default() {
        _ if first.starts_with('<') && text.contains("<networkStructure") => Format::Sndlib,
        _ if first.starts_with('<') => Format::Graphml,
        "?SNDlib" => Format::Sndlib,
        "NODES" | "META" | "DEMANDS" if first.contains('(') => Format::Sndlib,
        "NODES" | "DEMANDS" => Format::Repetita,
        _ if lines.clone().any(|line| line.starts_with("topology:") || line.starts_with("\"topology\"")) => {
            Format::Containerlab
        }
        _ if lines.any(opens_graph) => Format::Gml,
        _ if first == "---" || first.starts_with("name: ") => Format::Containerlab,
        _ => Format::Csv,
    }
}
