//! The library's whole public surface: load a network, and plan it.

use std::fmt;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::formats;
use crate::model::{self};
use crate::routing::Problem;
use crate::solve::{self, Budget};

/// A network with its power profiles, policy and demands, as a network file describes it.
///
/// ```
/// let network: lowtide::Network = "
/// version: 1
/// policy: {sleep: keep_connected}
/// nodes: [{name: a}, {name: b}, {name: c}]
/// links:
///   - {name: ab, endpoints: ['a:swp1', 'b:swp1'], profile: wedge}
///   - {name: bc, endpoints: ['b:swp2', 'c:swp1'], profile: wedge}
///   - {name: ca, endpoints: ['c:swp2', 'a:swp2'], profile: wedge}
/// demands:
///   - {from: a, to: b, rate: 15G}
///   - {from: b, to: c, rate: 2.5G}
/// "
/// .parse()?;
///
/// let plan = network.plan(&lowtide::PlanOptions::default().work(1_000_000))?;
/// let rates: Vec<_> = plan.links().iter().map(|link| (link.name.as_str(), link.rate_bps)).collect();
/// assert_eq!(rates, [("ab", 25_000_000_000), ("bc", 10_000_000_000), ("ca", 0)]);
/// assert!(plan.watts() < plan.baseline_watts() / 5.0);
/// # Ok::<(), lowtide::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Network(model::Network);

/// How long and how to search. The default is one second on one thread, with seed zero.
#[derive(Clone, Debug, Default)]
pub struct PlanOptions {
    time_limit: Option<Duration>,
    work: Option<u64>,
    threads: usize,
    seed: u64,
}

/// A rate for each link and a route for each demand that obey the network's policy.
///
/// All watts are for ports only, and are modelled from their profiles, not metered.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    watts: f64,
    baseline_watts: f64,
    lower_bound_watts: f64,
    links: Vec<LinkState>,
    routes: Vec<Route>,
}

/// What a plan does with one link.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkState {
    /// As in the network file.
    pub name: String,
    /// Zero if the link sleeps or has failed.
    pub rate_bps: u64,
    /// The busier direction, or the sum of both under `duplex: shared`.
    pub load_bps: u64,
    /// For both ports.
    pub watts: f64,
}

/// The path of one demand.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The name of the node that sends.
    pub from: String,
    /// The name of the node that receives.
    pub to: String,
    /// The demand.
    pub rate_bps: u64,
    /// The names of the links, in the order of travel. Only a demand of rate zero may have none.
    /// A bundle's first awake member stands for all that share its traffic.
    pub links: Vec<String>,
}

/// Why a network could not be loaded or planned. Its text names the place and the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What sort of [`Error`] it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read, or is not valid.
    Input,
    /// It is proved that no plan carries the demands.
    Impossible,
    /// No plan was found within the limits, though one may exist.
    NotFound,
}

impl Network {
    /// Reads a network file. To read one from memory, use [`str::parse`].
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        formats::load_network(path.as_ref()).map(Self).map_err(Error::input)
    }

    /// Replaces the demands with those of a `from,to,rate` CSV file. After an error they are as they were.
    pub fn load_demands(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.0.demands = formats::load_demands(path.as_ref(), &self.0).map_err(Error::input)?;
        Ok(())
    }

    /// Searches for the steady state that draws least, as `lowtide plan` does.
    pub fn plan(&self, options: &PlanOptions) -> Result<Plan, Error> {
        let search = solve::Options { seed: options.seed, threads: options.threads, ..solve::Options::default() };
        let problem = Problem::new(&self.0, &self.0.demands);
        let solution = with_budget(options.time_limit, options.work, |budget| solve::solve(&problem, &search, budget));
        let solution = solution.map_err(|error| Error {
            kind: if error.proved { ErrorKind::Impossible } else { ErrorKind::NotFound },
            message: error.to_string(),
        })?;
        Ok(Plan::new(&self.0, &solution))
    }
}

impl std::str::FromStr for Network {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        formats::parse_network(Path::new("network"), text).map(Self).map_err(Error::input)
    }
}

impl PlanOptions {
    /// Stops after about this long, or sooner at a plan that is proved to be the best.
    #[must_use]
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Stops each thread after this many steps, of which a core does about 100 million a second.
    ///
    /// Unless a time limit is set too, one version of lowtide then gives the same plan on every machine.
    #[must_use]
    pub fn work(self, steps: u64) -> Self {
        Self { work: Some(steps), ..self }
    }

    /// Runs this many searches side by side: at least one, and at most 256.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: threads.min(256), ..self }
    }

    /// Seeds the random choices.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

impl Plan {
    /// What the links draw under this plan.
    pub fn watts(&self) -> f64 {
        self.watts
    }

    /// What they draw with every link at its top rate.
    pub fn baseline_watts(&self) -> f64 {
        self.baseline_watts
    }

    /// No valid plan draws less. It equals [`Plan::watts`] where the plan is proved to be the best.
    pub fn lower_bound_watts(&self) -> f64 {
        self.lower_bound_watts
    }

    /// In the order of the network's links.
    pub fn links(&self) -> &[LinkState] {
        &self.links
    }

    /// In the order of the demands.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    fn new(network: &model::Network, solution: &solve::Solution) -> Self {
        let links = network.link_ids().map(|id| {
            let (profile, level) = (network.link_profile(id), solution.plan.levels[id.index()]);
            LinkState {
                name: network.link(id).name.clone(),
                rate_bps: profile.rate(level).0,
                load_bps: solution.priced.loads[id.index()].0,
                watts: profile.link_watts(level).0,
            }
        });
        let routes = network.demands.iter().zip(&solution.plan.paths).map(|(demand, path)| Route {
            from: network.node(demand.from).name.clone(),
            to: network.node(demand.to).name.clone(),
            rate_bps: demand.rate.0,
            links: path.iter().map(|&link| network.link(link).name.clone()).collect(),
        });
        Self {
            watts: solution.priced.watts.0,
            baseline_watts: network.baseline_watts().0,
            lower_bound_watts: solution.lower_bound.0,
            links: links.collect(),
            routes: routes.collect(),
        }
    }
}

impl Error {
    /// What sort of error it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    fn input(cause: impl fmt::Display) -> Self {
        Self { kind: ErrorKind::Input, message: cause.to_string() }
    }
}

/// The limit that applies to a search that was given these.
pub(crate) fn effective_time_limit(time_limit: Option<Duration>, work: Option<u64>) -> Option<Duration> {
    time_limit.or(work.is_none().then_some(Duration::from_secs(1)))
}

/// Runs a solver against the wall clock, which starts now.
pub(crate) fn with_budget<T>(time_limit: Option<Duration>, work: Option<u64>, solve: impl FnOnce(&Budget) -> T) -> T {
    let began = Instant::now();
    let limit = effective_time_limit(time_limit, work).map(|limit| limit.max(Duration::from_nanos(1)));
    let elapsed = limit.map(|limit| move || began.elapsed().div_duration_f64(limit));
    solve(&Budget { work, elapsed: elapsed.as_ref().map(|elapsed| elapsed as _) })
}
