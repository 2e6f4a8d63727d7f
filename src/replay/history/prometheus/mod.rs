//! Port counters from a Prometheus server, or from anything else with its HTTP API.

mod api;
mod http;
mod series;

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use api::{Matrix, Refusal};
pub use http::{Login, Server};
pub use series::{Labels, Source, known_sources};

use crate::formats::{CounterRecorder, Counters, InputError, Notes, Ports, limits};
use crate::model::BitRate;

/// A day at the usual step. The server's limit is 11,000 points of a series, but it holds all series in memory at once.
const POINTS_PER_QUERY: i64 = 288;
/// A query that is too much for the server is cut to a quarter, until it has this few.
const FEWEST_POINTS: i64 = 4;
/// How many moments of the range are searched for the names of hosts.
const HOST_NAME_POINTS: i64 = 30;

pub struct Download {
    pub server: Server,
    pub sources: Vec<Source>,
    pub labels: Labels,
    pub start: Timestamp,
    /// How many steps follow the start.
    pub steps: i64,
    /// In seconds.
    pub step: i64,
    /// For each query.
    pub timeout: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum DownloadError {
    /// The flags or the network file are at fault.
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{0}")]
    Server(String),
}

/// What has arrived so far.
struct Received<'a> {
    ports: &'a mut Ports,
    recorder: CounterRecorder,
    /// Those that gave a port of the network.
    sources: BTreeSet<&'static str>,
    /// Of some series, for when none has the labels that were looked for.
    label_names: Vec<String>,
    warnings: BTreeSet<String>,
    notes: &'a mut Notes,
}

impl Download {
    /// What `progress` counts up to.
    pub fn points(&self) -> u64 {
        2 * self.sources.len() as u64 * self.steps.unsigned_abs()
    }

    /// The counters, and the server's warnings about them.
    pub fn run(
        mut self,
        ports: &mut Ports,
        notes: &mut Notes,
        progress: &dyn Fn(u64),
    ) -> Result<(Counters, Vec<String>), DownloadError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| DownloadError::Server(error.to_string()))?;
        let (sources, label_names, warnings) = Default::default();
        let mut received = Received { ports, recorder: CounterRecorder::new()?, sources, label_names, warnings, notes };
        runtime.block_on(async {
            self.learn_host_names().await?;
            for source in &self.sources {
                for way in 0..2 {
                    self.fetch(source, way, &mut received, progress).await?;
                }
            }
            Ok::<_, DownloadError>(())
        })?;
        let Received { ports, recorder, sources, label_names, warnings, notes } = received;
        if sources.is_empty() {
            return Err(self.nothing_found(ports, &label_names, &warnings).into());
        }
        notes.say(&format!("read the series of {}", Vec::from_iter(sources).join(" and ")));
        let warnings =
            warnings.iter().map(|warning| format!("Prometheus warns, so counters may be missing: {warning}"));
        Ok((recorder.finish(ports)?, warnings.collect()))
    }

    async fn learn_host_names(&mut self) -> Result<(), DownloadError> {
        let stride = (self.steps + HOST_NAME_POINTS - 1) / HOST_NAME_POINTS;
        let range = self.time(self.steps % stride)..=self.time(self.steps);
        match api::query_range(&self.server, series::HOST_NAMES, range, stride * self.step, self.timeout).await {
            Ok(matrix) => matrix.series.iter().for_each(|series| self.labels.learn_host(&series.metric)),
            // The counters' own labels may do.
            Err(Refusal::TooMuch(_) | Refusal::BadQuery(_)) => {}
            Err(refusal) => return Err(self.failure(refusal, series::HOST_NAMES)),
        }
        Ok(())
    }

    async fn fetch(
        &self,
        source: &Source,
        way: usize,
        received: &mut Received<'_>,
        progress: &dyn Fn(u64),
    ) -> Result<(), DownloadError> {
        let (query, mut done, mut points) = (&source.queries[way], 0, POINTS_PER_QUERY);
        while done < self.steps {
            points = points.min(self.steps - done);
            let range = self.time(done + 1)..=self.time(done + points);
            match api::query_range(&self.server, query, range, self.step, self.timeout).await {
                Ok(matrix) => {
                    self.record(matrix, source, way, received)?;
                    done += points;
                    progress(points.unsigned_abs());
                }
                Err(Refusal::TooMuch(_)) if points > FEWEST_POINTS => points /= 4,
                Err(refusal) => return Err(self.failure(refusal, query)),
            }
        }
        Ok(())
    }

    fn record(&self, matrix: Matrix, source: &Source, way: usize, received: &mut Received) -> Result<(), InputError> {
        received.warnings.extend(matrix.warnings);
        // Prometheus 3 says this of every counter whose name does not end in `_total`, and so of all SNMP's.
        for info in matrix.infos.iter().filter(|info| !info.contains("might not be a counter")) {
            received.notes.say(&format!("Prometheus says: {info}"));
        }
        for series in matrix.series {
            let [nodes, ports] = self.labels.names(&series.metric);
            received.label_names = series.metric.keys().map(|key| key.escape_debug().to_string()).collect();
            let Some(port) = received.ports.find(&nodes, &ports) else { continue };
            received.sources.insert(source.name);
            for (seconds, sample) in &series.values {
                // A point is the mean of the step that it ends, and an interval goes by its start.
                let time =
                    Timestamp::from_second((*seconds as i64).saturating_sub(self.step)).map_err(InputError::new)?;
                let mut rates = [None; 2];
                rates[way] = (0.0..=limits::RATE_BPS).contains(&sample.0).then(|| BitRate::from_f64(sample.0));
                received.recorder.push(time, port, rates)?;
            }
        }
        Ok(())
    }

    /// In Unix seconds.
    fn time(&self, steps: i64) -> i64 {
        self.start.as_second() + steps * self.step
    }

    fn failure(&self, refusal: Refusal, query: &str) -> DownloadError {
        let message = format!("cannot read from {}: {refusal}", self.server.url);
        match refusal {
            Refusal::BadQuery(_) => InputError::new(message).help(format!("the query was {query}")).into(),
            _ => DownloadError::Server(message),
        }
    }

    fn nothing_found(&self, ports: &Ports, label_names: &[String], warnings: &BTreeSet<String>) -> InputError {
        if !ports.strangers().is_empty() {
            let (labels, names) = (label_names.join(", "), Ports::HOW_TO_NAME);
            return ports
                .none_matched()
                .help(format!("choose --node-label and --port-label among {labels}, or {names}"));
        }
        let sources: Vec<_> = self.sources.iter().map(|source| source.name).collect();
        let end = Timestamp::from_second(self.time(self.steps)).unwrap_or(self.start);
        let warned: String = warnings.iter().map(|warning| format!("; it warns: {warning}")).collect();
        InputError::new(format!(
            "{} has no series of {} from {} to {end}{warned}",
            self.server.url,
            sources.join(", "),
            self.start
        ))
        .hint("give another range with --start and --end, or other series with --rx-query and --tx-query")
    }
}
