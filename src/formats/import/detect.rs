//! Tells a topology's format from its content.

use crate::formats::InputError;

pub const FORMATS: &str = "lowtide imports containerlab, GraphML, GML, SNDlib, REPETITA, Graphviz DOT, SONiC's \
    config_db.json, and a CSV of cables with the columns from,to or those of NetBox or sonic-mgmt";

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
    /// Graphviz, as in the topology.dot of Cumulus's PTM
    Dot,
    /// SONiC's config_db.json
    Sonic,
    /// A table with a row for each cable, as from NetBox or sonic-mgmt
    Csv,
}

/// Of all formats but a table, which has no mark of its own.
pub fn detect(text: &str) -> Option<Format> {
    let mut lines = telling_lines(text);
    let first = lines.clone().next().unwrap_or_default();
    let opens_gml =
        |line: &str| line.strip_prefix("graph").is_some_and(|rest| rest.trim().chars().next().is_none_or(|c| c == '['));
    let has_key = |key: &str| text.contains(&format!("\"{key}\""));
    Some(match first.split_whitespace().next().unwrap_or_default() {
        _ if first.starts_with('<') && text.contains("graphml") => Format::Graphml,
        _ if first.starts_with('<')
            && (text.contains("<networkStructure") || text.contains("sndlib.zib.de") || text.contains("<demands")) =>
        {
            Format::Sndlib
        }
        "?SNDlib" => Format::Sndlib,
        "NODES" | "META" | "DEMANDS" if first.contains('(') => Format::Sndlib,
        "NODES" | "DEMANDS" => Format::Repetita,
        _ if first.starts_with('{') && ["DEVICE_METADATA", "DEVICE_NEIGHBOR"].into_iter().any(has_key) => Format::Sonic,
        _ if first.starts_with('{') && has_key("topology") && has_key("endpoints") => Format::Containerlab,
        _ if lines.clone().any(|line| line.starts_with("topology:") || line.starts_with("\"topology\"")) => {
            Format::Containerlab
        }
        _ if super::dot::starts_graph(text) => Format::Dot,
        _ if lines.any(opens_gml) => Format::Gml,
        _ => return None,
    })
}

/// Whether the text is neither JSON nor XML, whose lines may look like a table's.
pub fn is_plain(text: &str) -> bool {
    !telling_lines(text).next().is_some_and(|line| line.starts_with(['{', '[', '<']))
}

pub fn unknown(text: &str) -> InputError {
    let starts_a_line = |start: &str| text.lines().any(|line| line.starts_with(start));
    let what = match telling_lines(text).next().and_then(|line| line.chars().next()) {
        _ if starts_a_line("version: 1") && starts_a_line("nodes:") => {
            return InputError::new("this is a lowtide network file already")
                .hint("give it to `plan` or `replay` as it is");
        }
        Some('{' | '[') => "this JSON",
        Some('<') => "this XML",
        _ => "the file",
    };
    InputError::new(format!("{what} is in a format that lowtide does not read")).hint(FORMATS)
}

fn telling_lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}
