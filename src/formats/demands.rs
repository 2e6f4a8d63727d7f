//! One matrix of demands, as rows, as a square or as SNDlib's, and what its rows share with those of the traffic CSV.
//!
//! A pair may stand once in a matrix. A node's traffic to itself crosses no link and is skipped. A rate of zero is kept.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use jiff::Timestamp;

use super::error::quoted;
use super::table::{Column, Table};
use super::text::TextFile;
use super::values::rate_unit;
use super::{InputError, Notes, import, limits, suggest};
use crate::model::{BitRate, Demand, Network, NodeId};

const FORMATS: &str = "demands are a CSV with the columns from,to,rate, a square CSV with the nodes along its top \
    and its side, or an SNDlib matrix. REPETITA's go with `lowtide import --demands`";
const NODE_WORDS: &[&str] = &["", "node", "router", "device", "switch", "host", "name"];
/// Rates below this share of a usual link's are what Mbit/s come to when read as bit/s.
const SUSPECT_SHARE: f64 = 1e-5;

/// A demand CSV has all but the last.
pub(super) static COLUMNS: [Column; 5] = [
    Column::required(&["from", "source", "src"])
        .or_phrases(&["from", "source", "src", "origin", "ingress"], NODE_WORDS),
    Column::required(&["to", "destination", "dst", "dest", "target"])
        .or_phrases(&["to", "destination", "dst", "dest", "target", "egress"], NODE_WORDS),
    Column::required(&["rate"]).of_rates().or_phrases(
        &["", "mean", "avg", "average", "bit", "data"],
        &["rate", "traffic", "demand", "throughput", "bandwidth", "load", "value", ""],
    ),
    Column::optional(&["unit", "units"]),
    Column::required(&["time", "timestamp", "datetime"]).or_phrases(&["date", "poll", "start", ""], &["time", "date"]),
];
const FROM: usize = 0;
const TO: usize = 1;
const RATE: usize = 2;
const UNIT: usize = 3;
pub(super) const TIME: usize = 4;

/// The demands come in the order of their nodes, so that of the rows changes no result.
pub fn load_demands(path: &Path, network: &Network) -> Result<Vec<Demand>, InputError> {
    load_matrix(path, network, &mut Notes::default()).map(|(_, demands)| demands)
}

/// Of a CSV.
pub fn load_demands_in_file_order(path: &Path, network: &Network) -> Result<Vec<Demand>, InputError> {
    from_table(TextFile::open(path)?, network)
}

/// A warning if the largest of some rates cannot be meant for this network's links.
pub fn unit_warning(largest: BitRate, network: &Network) -> Option<String> {
    let mut tops: Vec<_> =
        network.link_ids().map(|link| network.link_profile(link)).map(|it| it.rate(it.top())).collect();
    tops.sort_unstable();
    let (usual, all) = (*tops.get(tops.len() / 2)?, tops.iter().copied().sum::<BitRate>());
    let advice = if largest > BitRate::ZERO && largest.as_f64() < SUSPECT_SHARE * usual.as_f64() {
        "a missing unit: bare numbers are bit/s, so head the column like `rate (Mbps)`"
    } else if largest > all + all {
        "a wrong unit, or running totals in place of rates"
    } else {
        return None;
    };
    let prefix = largest.to_string();
    let (number, prefix) = prefix.split_at(prefix.find(char::is_alphabetic).unwrap_or(prefix.len()));
    Some(format!("the largest rate is {number} {prefix}bit/s, on links of {usual}, which suggests {advice}"))
}

pub(super) fn is_sndlib(file: &TextFile) -> bool {
    let mut head = Vec::new();
    file.reader().take(limits::ROW_BYTES).read_to_end(&mut head).is_ok()
        && import::is_sndlib(&String::from_utf8_lossy(&head))
}

/// With the time that the file states, if it does.
pub(super) fn load_matrix(
    path: &Path,
    network: &Network,
    notes: &mut Notes,
) -> Result<(Option<Timestamp>, Vec<Demand>), InputError> {
    let file = TextFile::open(path)?;
    if is_sndlib(&file) {
        return import::sndlib_matrix(&file.read_all()?, network, notes).map_err(|error| error.in_file(path));
    }
    Ok((None, by_pair(from_table(file, network)?)))
}

fn from_table(file: TextFile, network: &Network) -> Result<Vec<Demand>, InputError> {
    let table = match Table::open(file.clone(), &COLUMNS[..TIME], FORMATS) {
        Ok(table) => table,
        Err(error) => {
            let square = Table::open_grid(file, |heading| node_headed(heading, network).is_some())?;
            return from_square(DemandRows::new(square.ok_or(error)?, network), network);
        }
    };
    let (mut rows, mut matrix) = (DemandRows::new(table, network), Matrix::default());
    while let Some([from, to]) = rows.next_pair()? {
        matrix.add(Demand { from, to, rate: rows.table.rate(RATE, rows.unit()?)? }, rows.table.line(), &rows)?;
    }
    Ok(matrix.take())
}

/// Rows send and columns receive. A blank cell is no demand, and a spreadsheet's totals are none either.
fn from_square(mut rows: DemandRows, network: &Network) -> Result<Vec<Demand>, InputError> {
    let node = |rows: &DemandRows, name: &str, line, column| match node_headed(name, network)
        .map_or_else(|| rows.find(name), Ok)
    {
        Err(_) if ["total", "sum"].contains(&name.to_lowercase().as_str()) => Ok(None),
        found => found.map(Some).map_err(|error| rows.table.place(line, Some(column), error)),
    };
    let headings = rows.table.headings().iter().enumerate().skip(1);
    let targets = headings.map(|(column, name)| node(&rows, name, rows.table.header_line(), column));
    let (targets, mut matrix) = (targets.collect::<Result<Vec<_>, _>>()?, Matrix::default());
    while rows.table.advance()? {
        let table = &rows.table;
        let Some(from) = node(&rows, table.cell(0), table.line(), 0)? else { continue };
        for (column, to) in (1..).zip(&targets).filter_map(|(column, to)| Some((column, (*to)?))) {
            if to != from && !["", "-"].contains(&table.cell(column)) {
                matrix.add(Demand { from, to, rate: table.rate(column, None)? }, table.line(), &rows)?;
            }
        }
    }
    Ok(matrix.take())
}

/// Like any heading, it may be in another case, unless that makes it two nodes'.
fn node_headed(heading: &str, network: &Network) -> Option<NodeId> {
    let mut alike = network.node_ids().filter(|&node| network.node(node).name.eq_ignore_ascii_case(heading));
    network.find_node(heading).or_else(|| alike.next().filter(|_| alike.next().is_none()))
}

/// The network's demands as a CSV that [`load_demands`] reads.
pub fn write_demands(network: &Network, out: impl std::io::Write) -> std::io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(["from", "to", "rate"])?;
    for Demand { from, to, rate } in &network.demands {
        writer.write_record([&network.node(*from).name, &network.node(*to).name, &rate.0.to_string()])?;
    }
    writer.flush()
}

pub(super) fn by_pair(mut demands: Vec<Demand>) -> Vec<Demand> {
    demands.sort_unstable_by_key(|demand| (demand.from, demand.to));
    demands
}

/// A table whose rows are demands.
pub(super) struct DemandRows {
    pub table: Table,
    names: Vec<String>,
    ids: HashMap<String, NodeId>,
}

/// The demands of one moment, as they are gathered.
#[derive(Default)]
pub(super) struct Matrix {
    demands: Vec<Demand>,
    lines: HashMap<(NodeId, NodeId), usize>,
}

impl DemandRows {
    pub fn new(table: Table, network: &Network) -> Self {
        let names: Vec<_> = network.nodes.iter().map(|node| node.name.clone()).collect();
        Self { table, ids: names.iter().cloned().zip(network.node_ids()).collect(), names }
    }

    /// Moves to the next row.
    pub fn next_pair(&mut self) -> Result<Option<[NodeId; 2]>, InputError> {
        Ok(if self.table.advance()? { Some([self.node(FROM)?, self.node(TO)?]) } else { None })
    }

    /// The row's rate, unless that is missing.
    pub fn sample(&self) -> Result<Option<BitRate>, InputError> {
        self.table.sample(RATE, self.unit()?)
    }

    pub fn name(&self, node: NodeId) -> &str {
        &self.names[node.index()]
    }

    fn unit(&self) -> Result<Option<f64>, InputError> {
        let unit = Some(self.table.cell(UNIT)).filter(|unit| !unit.is_empty()).map(|unit| {
            rate_unit(unit).map_err(|cause| self.table.error(UNIT, format!("a rate in {} {cause}", quoted(unit))))
        });
        unit.transpose()
    }

    fn node(&self, column: usize) -> Result<NodeId, InputError> {
        self.find(self.table.filled(column)?).map_err(|error| self.table.place(self.table.line(), Some(column), error))
    }

    fn find(&self, name: &str) -> Result<NodeId, InputError> {
        self.ids.get(name).copied().ok_or_else(|| {
            let error = InputError::new(format!("the node {} is not in the network", quoted(name)));
            error.help(suggest(name, self.names.iter().map(String::as_str)))
        })
    }
}

impl Matrix {
    pub fn add(&mut self, demand: Demand, line: usize, rows: &DemandRows) -> Result<(), InputError> {
        if demand.from == demand.to {
            return Ok(());
        }
        if self.demands.len() == limits::DEMANDS {
            let cause = format!("the matrix has more than the limit of {} demands", limits::DEMANDS);
            return Err(rows.table.error_on(line, cause));
        }
        if let Some(earlier) = self.lines.insert((demand.from, demand.to), line) {
            let [from, to] = [demand.from, demand.to].map(|node| rows.name(node));
            let cause = format!("the demand from {from} to {to} is given twice: here, and on line {earlier}");
            return Err(rows.table.error_on(line, cause).hint("keep one row, with the sum if both are meant"));
        }
        self.demands.push(demand);
        Ok(())
    }

    pub fn take(self) -> Vec<Demand> {
        self.demands
    }
}
