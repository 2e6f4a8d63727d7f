//! Where a replay's traffic comes from, and a first pass over it that finds all faults before the long run.

use std::path::PathBuf;

use super::{progress_bar, prometheus};
use crate::cli::Failure;
use crate::cli::import::tell;
use crate::formats::{self, Counters, Interval, Notes, Ports, Traffic};
use crate::model::{BitRate, Network};
use crate::replay::cadence::Cadence;
use crate::replay::history::History;
use crate::replay::report::Coverage;

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("recording").required(true))]
pub struct Args {
    /// A `time,from,to,rate` table with one matrix for each time, or a folder of matrices
    #[arg(long, value_name = "CSV", group = "recording")]
    traffic: Option<PathBuf>,
    /// A `time,node,port,rx,tx` table in bit/s, recorded with all links at full power
    #[arg(long, value_name = "CSV", group = "recording")]
    counters: Option<PathBuf>,
    /// A Prometheus server that has such counters
    #[arg(long, value_name = "URL", group = "recording")]
    prometheus: Option<String>,
    /// A `seen_node,node,seen_port,port` table, where the counters' names are not the network file's
    #[arg(long, value_name = "CSV", conflicts_with = "traffic")]
    names: Option<PathBuf>,
    /// Multiply all traffic by this
    #[arg(long, value_name = "X", default_value_t = 1.0, value_parser = super::parse_amount, allow_negative_numbers = true)]
    scale: f64,
}

pub struct Recording<'a> {
    traffic: Box<dyn Traffic + 'a>,
    scale: f64,
    pub cadence: Cadence,
    /// Present if the traffic is estimated from counters.
    pub coverage: Option<Coverage>,
    pub warnings: Vec<String>,
}

impl Args {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.traffic, &self.counters, &self.names].into_iter().flatten()
    }

    pub fn open<'a>(&self, network: &'a Network, server: &prometheus::Args) -> Result<Recording<'a>, Failure> {
        let mut notes = Notes::default();
        let (traffic, (cadence, largest), coverage, mut warnings): (Box<dyn Traffic>, _, _, _) = match &self.traffic {
            Some(path) => {
                let mut traffic = formats::load_traffic(path, network).map_err(Failure::input)?;
                let surveyed = survey(&mut *traffic, &mut notes)?;
                (traffic, surveyed, None, Vec::new())
            }
            None => {
                let (mut history, warnings) = self.history(network, server, &mut notes)?;
                let (cadence, _) = survey(&mut history, &mut notes)?;
                let (largest, coverage) = (history.largest(), history.coverage());
                let warnings = [warnings, coverage.warnings()].concat();
                (Box::new(history), (cadence, largest), Some(coverage), warnings)
            }
        };
        warnings.extend(formats::unit_warning(BitRate::from_f64(largest.as_f64() * self.scale), network));
        if largest == BitRate::ZERO {
            warnings.push("the recording holds no traffic at all".into());
        }
        notes.into_lines().iter().for_each(|note| tell(&format!("note: {note}")));
        warnings.iter().for_each(|warning| tell(&format!("warning: {warning}")));
        if cadence.intervals == 0 {
            return Err(Failure::input("the recording has no interval with a value"));
        }
        Ok(Recording { traffic, scale: self.scale, cadence, coverage, warnings })
    }

    fn history<'a>(
        &self,
        network: &'a Network,
        server: &prometheus::Args,
        notes: &mut Notes,
    ) -> Result<(History<'a>, Vec<String>), Failure> {
        let mut ports = Ports::new(network);
        self.names.iter().try_for_each(|path| ports.load_names(path)).map_err(Failure::input)?;
        let (counters, warnings) = match &self.counters {
            Some(path) => (Counters::load(path, &mut ports).map_err(Failure::input)?, Vec::new()),
            None => server.download(self.prometheus.as_deref().unwrap_or_default(), &mut ports, notes)?,
        };
        Ok((History::new(network, ports, counters).map_err(Failure::input)?, warnings))
    }
}

impl Recording<'_> {
    /// From the start, and scaled.
    pub fn intervals(&mut self) -> Result<impl Iterator<Item = Result<Interval, Failure>>, Failure> {
        self.traffic.rewind().map_err(Failure::input)?;
        let (scale, mut told_already) = (self.scale, Notes::default());
        let scaled = move |mut interval: Interval| {
            for demand in &mut interval.demands {
                demand.rate = BitRate::from_f64(demand.rate.as_f64() * scale);
            }
            interval
        };
        let intervals = std::iter::from_fn(move || self.traffic.next(&mut told_already).transpose());
        Ok(intervals.map(move |interval| interval.map(scaled).map_err(Failure::input)))
    }
}

/// With the largest demand.
fn survey(traffic: &mut dyn Traffic, notes: &mut Notes) -> Result<(Cadence, BitRate), Failure> {
    let (mut largest, progress) = (BitRate::ZERO, progress_bar("checking", 0));
    let times = std::iter::from_fn(|| traffic.next(notes).transpose()).map(|interval| {
        let Interval { time, demands, .. } = interval.map_err(Failure::input)?;
        largest = demands.iter().map(|demand| demand.rate).fold(largest, BitRate::max);
        progress.inc(1);
        Ok(time)
    });
    Cadence::of(times).map(|cadence| (cadence, largest))
}
