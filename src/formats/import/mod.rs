//! Makes a network from other tools' topology files. Each reader fills an `Imported`, which settles names and profiles.

mod cables;
mod containerlab;
mod detect;
mod dot;
mod finish;
mod gml;
mod graph;
mod imported;
mod netbox;
mod repetita;
mod sndlib;
mod sonic;
mod tree;
mod xml;

use std::path::{Path, PathBuf};

pub use detect::Format;
use detect::detect;
use imported::Imported;
use jiff::Timestamp;

use super::network::Annotated;
use super::{InputError, Notes, text};
use crate::model::{Demand, Network, Profile};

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
    let format = options
        .format
        .or_else(|| detect(&text))
        .or_else(|| (detect::is_plain(&text) && cables::is_meant(&file)).then_some(Format::Csv));
    let read = match format.ok_or_else(|| detect::unknown(&text).in_file(path))? {
        Format::Containerlab => containerlab::read(path, text, &mut imported),
        Format::Graphml => xml::parse(&text).and_then(|root| graph::read_graphml(&text, &root, &mut imported)),
        Format::Gml => gml::parse(&text).and_then(|root| graph::read_gml(&text, &root, &mut imported)),
        Format::Sndlib => sndlib::read(&text, &mut imported),
        Format::Repetita => repetita::read(&text, &mut imported),
        Format::Dot => dot::parse(&text).and_then(|graph| graph::read_dot(&text, &graph, &mut imported)),
        Format::Sonic => sonic::read(&text, &mut imported),
        Format::Csv => cables::read(file, &mut imported),
    };
    read.map_err(|error| error.in_file(path))?;
    if let Some(path) = &options.demands {
        imported.forget_demands();
        let text = text::read(path)?;
        let read = match detect(&text) {
            Some(Format::Repetita) => repetita::read_demands(&text, &mut imported),
            Some(Format::Sndlib) => sndlib::read_demands(&text, &mut imported),
            _ => Err(InputError::new("these are neither REPETITA nor SNDlib demands")
                .hint("a demand CSV needs no import: give it to `lowtide plan --demands`")),
        };
        read.map_err(|error| error.in_file(path))?;
    }
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    finish::network(imported, &stem, options.profile.as_ref()).map_err(|error| error.in_file(path))
}

/// Whether a file that starts like this is SNDlib's.
pub(super) fn is_sndlib(head: &str) -> bool {
    detect(head) == Some(Format::Sndlib)
}

/// An SNDlib matrix between a network's nodes, with the time that it states.
pub(super) fn sndlib_matrix(
    text: &str,
    network: &Network,
    notes: &mut Notes,
) -> Result<(Option<Timestamp>, Vec<Demand>), InputError> {
    let mut imported = Imported::new(None);
    network.nodes.iter().try_for_each(|node| imported.add_node(&node.name, "", None).map(drop))?;
    imported.notes = std::mem::take(notes);
    sndlib::read_demands(text, &mut imported)?;
    *notes = imported.notes;
    Ok((imported.time, imported.demands.into_iter().map(|((from, to), rate)| Demand { from, to, rate }).collect()))
}
