//! The demand CSV, and what its rows share with those of the traffic CSV.
//!
//! A pair may stand once in a matrix. A node's traffic to itself crosses no link and is skipped. A rate of zero is kept.

use std::collections::HashMap;
use std::path::Path;

use super::error::quoted;
use super::table::{Column, Table};
use super::text::TextFile;
use super::values::rate_unit;
use super::{InputError, limits, suggest};
use crate::model::{Demand, Network, NodeId};

/// A demand CSV has all but the last.
pub(super) static COLUMNS: [Column; 5] = [
    Column::required(&["from", "source", "src"]),
    Column::required(&["to", "destination", "dst", "dest", "target"]),
    Column::required(&["rate"]).of_rates(),
    Column::optional(&["unit", "units"]),
    Column::required(&["time", "timestamp", "datetime"]),
];
const FROM: usize = 0;
const TO: usize = 1;
const RATE: usize = 2;
const UNIT: usize = 3;
pub(super) const TIME: usize = 4;

/// Reads a `from,to,rate` CSV. The demands come in the order of their nodes, so that of the rows changes no result.
pub fn load_demands(path: &Path, network: &Network) -> Result<Vec<Demand>, InputError> {
    load_demands_in_file_order(path, network).map(by_pair)
}

pub fn load_demands_in_file_order(path: &Path, network: &Network) -> Result<Vec<Demand>, InputError> {
    let mut rows = DemandRows::new(Table::open(TextFile::open(path)?, &COLUMNS[..TIME])?, network);
    let mut matrix = Matrix::default();
    while let Some(demand) = rows.next_demand()? {
        matrix.add(demand, rows.table.line(), &rows)?;
    }
    Ok(matrix.take())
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

    pub fn next_demand(&mut self) -> Result<Option<Demand>, InputError> {
        if !self.table.advance()? {
            return Ok(None);
        }
        let (from, to) = (self.node(FROM)?, self.node(TO)?);
        let unit = Some(self.table.cell(UNIT)).filter(|unit| !unit.is_empty()).map(|unit| {
            rate_unit(unit).map_err(|cause| self.table.error(UNIT, format!("a rate in {} {cause}", quoted(unit))))
        });
        Ok(Some(Demand { from, to, rate: self.table.rate(RATE, unit.transpose()?)? }))
    }

    fn node(&self, column: usize) -> Result<NodeId, InputError> {
        let name = self.table.filled(column)?;
        self.ids.get(name).copied().ok_or_else(|| {
            let error = self.table.error(column, format!("the node {} is not in the network", quoted(name)));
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
            let [from, to] = [demand.from, demand.to].map(|node| &rows.names[node.index()]);
            let cause = format!("the demand from {from} to {to} is given twice: here, and on line {earlier}");
            return Err(rows.table.error_on(line, cause).hint("keep one row, with the sum if both are meant"));
        }
        self.demands.push(demand);
        Ok(())
    }

    /// Leaves it empty.
    pub fn take(&mut self) -> Vec<Demand> {
        self.lines.clear();
        std::mem::take(&mut self.demands)
    }
}
