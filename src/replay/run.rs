//! The simulated fleet that serves the traffic, and the score of each interval.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::accuracy::Accuracy;
use super::protection::is_unprotected;
use crate::demand::Source;
use crate::formats::Interval;
use crate::model::{Level, LinkId, Moment, Network, Watts};
use crate::protocol::settings::{Mode, Settings};
use crate::protocol::status::Phase;
use crate::replay::report::Span;
use crate::sim::{Fault, Hops, RoutingOptions, Simulation, World};

/// Traffic is constant within an interval, so more samples would cost time and tell nothing.
const SAMPLES_PER_INTERVAL: u32 = 30;
/// Rollouts wait for samples, and would be slowed unduly by longer ones.
const LONGEST_SAMPLE: Duration = Duration::from_secs(60);
/// Once the controller has had this many samples of a matrix and has nothing to do, it gets only one in `IDLE_STRIDE`.
const SAMPLES_TO_SETTLE: u32 = 3;
const IDLE_STRIDE: u32 = 4;
/// The solver's steps in each search, for each pair of nodes, and for each second of `solve_time` at most.
const WORK_PER_PAIR: u64 = 8_000;
const WORK_PER_SECOND: f64 = 1e8;

pub struct Setup {
    network: Arc<Network>,
    settings: Settings,
    work: u64,
}

pub struct Run<'a> {
    setup: &'a Setup,
    simulation: Simulation,
    /// The same network without lowtide.
    untouched: World,
    /// By link: its last state with carrier or asleep.
    levels: Vec<Level>,
}

pub struct Score {
    pub span: Span,
    /// What the links drew as the interval began.
    pub opening_watts: Watts,
    /// By link.
    pub changes: Vec<u64>,
    /// By link: its highest offered load over its rate, and that without lowtide.
    pub utilization: Vec<f64>,
    pub baseline_utilization: Vec<f64>,
    /// Whether the links were ever in a state that some single cut would have split or overloaded.
    pub unprotected: bool,
    /// Whether some traffic had no path, or lost it.
    pub interrupted: bool,
    /// By demand, as the interval began: its paths, and those without lowtide. `None` where it does not arrive.
    pub hops: Vec<Option<(Hops, Hops)>>,
}

impl Setup {
    pub fn new(network: &Network, mut settings: Settings, estimates: bool, usual: Duration, work: Option<u64>) -> Self {
        let mut network = network.clone();
        // The traffic file says who talks, and nothing of how a node's traffic divides among its edge ports.
        network.demands.clear();
        for node in &mut network.nodes {
            node.prefixes.clear();
            node.edge_ports.iter_mut().for_each(|port| port.allow_outage = false);
        }
        settings.mode = Mode::Apply;
        settings.demand.source = if estimates { Source::Estimate } else { Source::Counters };
        let sample = settings.schedule.sample.max((usual / SAMPLES_PER_INTERVAL).min(LONGEST_SAMPLE));
        settings.schedule.sample = sample;
        settings.safety.lease = settings.safety.lease.max(sample.saturating_mul(IDLE_STRIDE + 1));
        settings.safety.drain_timeout = settings.safety.drain_timeout.max(sample.saturating_mul(10));
        // A further search within an interval would see the same traffic.
        settings.schedule.replan = settings.schedule.replan.max(usual / 4);
        let most = (settings.schedule.solve_time.as_secs_f64() * WORK_PER_SECOND) as u64;
        let work = work.unwrap_or((WORK_PER_PAIR * (network.nodes.len() as u64).pow(2)).min(most));
        Self { network: Arc::new(network), settings, work }
    }

    /// Present if demand is estimated.
    pub fn accuracy(&self) -> Option<Accuracy> {
        (self.settings.demand.source == Source::Estimate).then(|| Accuracy::new(self.settings.demand.margin()))
    }
}

impl<'a> Run<'a> {
    /// At full power, with a controller that knows nothing yet.
    pub fn new(setup: &'a Setup, start: Timestamp) -> Self {
        let network = &setup.network;
        // A replay looks at the network once a sample, and routers converge in far less.
        let routing = RoutingOptions { longest_delay: Duration::ZERO, ..RoutingOptions::usual(network) };
        Self {
            setup,
            simulation: Simulation::with_routing(network.clone(), setup.settings.clone(), start, routing.clone()),
            untouched: World::with_routing(network.clone(), false, routing),
            levels: network.link_ids().map(|link| full_power(network, link)).collect(),
        }
    }

    /// Scores the traffic against the state that earlier intervals left. Only then does time pass, in which the
    /// controller sees the traffic and acts; any overload that it causes in doing so counts too.
    pub fn serve(&mut self, interval: &Interval, length: Duration, mut accuracy: Option<&mut Accuracy>) -> Score {
        let mut score = self.open(interval, length.max(Duration::from_millis(1)));
        let (joules, disruptions, changes) = self.totals();
        let begin = self.simulation.now().moment;
        let end = begin + length.max(Duration::from_millis(1));
        accuracy.iter_mut().for_each(|accuracy| accuracy.begin_interval());
        let mut calm_samples = 0;
        while self.simulation.now().moment < end {
            if calm_samples < SAMPLES_TO_SETTLE || !self.skip_idle_samples(end) {
                self.simulation.run_solving(self.next_sample().min(end), self.setup.work);
            }
            let has_changed = self.inspect(&mut score);
            calm_samples = if has_changed { 0 } else { calm_samples + 1 };
            if has_changed && !score.unprotected {
                score.unprotected = is_unprotected(&self.setup.network, &self.levels, interval);
            }
            accuracy.iter_mut().for_each(|accuracy| accuracy.watch(&self.simulation));
        }
        accuracy.iter_mut().for_each(|accuracy| accuracy.end_interval(&self.simulation, &interval.demands));
        let after = self.totals();
        score.span.seconds = end.since(begin).as_secs_f64();
        score.span.joules = after.0 - joules;
        score.span.levels.clone_from(&self.levels);
        score.interrupted |= after.1 > disruptions;
        score.changes = after.2.iter().zip(changes).map(|(after, before)| after - before).collect();
        score
    }

    /// Of both ends together, since the start.
    pub fn port_seconds_asleep(&self, link: LinkId) -> f64 {
        self.simulation.world().port_seconds_asleep(link)
    }

    /// Adds the changes that would take every link back to full power.
    pub fn count_way_back(&self, score: &mut Score) {
        for (link, changes) in self.setup.network.link_ids().zip(&mut score.changes) {
            *changes += u64::from(self.levels[link.index()] != full_power(&self.setup.network, link));
        }
    }

    fn open(&mut self, interval: &Interval, length: Duration) -> Score {
        let (network, untouched) = (&self.setup.network, &mut self.untouched);
        untouched.set_traffic(&interval.demands);
        let mut world = self.simulation.world();
        world.set_traffic(&interval.demands);
        for link in network.link_ids().filter(|&link| !network.link(link).failed) {
            let fault = interval.down.contains(&link).then_some(Fault::Cut);
            world.set_fault(link, fault);
            untouched.set_fault(link, fault);
        }
        while untouched.next_event() != Moment::NEVER {
            untouched.advance(untouched.next_event());
        }
        let mut score = Score {
            span: Span {
                start: interval.time,
                seconds: 0.0,
                joules: 0.0,
                bits: interval.demands.iter().map(|demand| demand.rate.as_f64()).sum::<f64>() * length.as_secs_f64(),
                levels: Vec::new(),
                overloaded: vec![false; network.links.len()],
            },
            opening_watts: world.watts(),
            changes: Vec::new(),
            utilization: vec![0.0; network.links.len()],
            baseline_utilization: network.link_ids().map(|link| utilization(untouched, link)).collect(),
            unprotected: is_unprotected(network, &self.levels, interval),
            interrupted: false,
            hops: world.hops().into_iter().zip(untouched.hops()).map(|(taken, usual)| taken.zip(usual)).collect(),
        };
        drop(world);
        self.inspect(&mut score);
        score
    }

    /// True if a link has reached another state since the last look.
    fn inspect(&mut self, score: &mut Score) -> bool {
        let (network, mut world) = (&self.setup.network, self.simulation.world());
        let mut has_changed = false;
        for (link, level) in network.link_ids().zip(&mut self.levels) {
            let highest = &mut score.utilization[link.index()];
            *highest = highest.max(utilization(&mut world, link));
            score.span.overloaded[link.index()] = *highest > 1.0;
            let asleep = world.is_asleep(link).then_some(Level::ASLEEP);
            let reached = asleep.or(network.link_profile(link).level_of(world.rate(link))).unwrap_or(*level);
            has_changed |= std::mem::replace(level, reached) != reached;
        }
        let flows = world.flows();
        score.interrupted |= flows.unroutable + flows.looping > 0.0;
        has_changed
    }

    /// Goes on to a later sample, unless the controller is busy or `end` is near. An estimate improves with each sample,
    /// even of the same traffic, so it gets them all.
    fn skip_idle_samples(&mut self, end: Moment) -> bool {
        let (settings, work) = (&self.setup.settings, self.setup.work);
        let sample = (Moment(0) + settings.schedule.sample).0.max(1);
        let last = self.simulation.now().moment.0 / sample;
        let next = (last + u64::from(IDLE_STRIDE)).min((end.0 / sample).saturating_sub(1));
        if settings.demand.source == Source::Estimate || next <= last + 1 {
            return false;
        }
        // The controller answers reports after a moment.
        self.simulation.run_solving(Moment(self.simulation.now().moment.0 + sample / 8).min(self.next_sample()), work);
        let phase = self.simulation.controller().phase(self.simulation.now());
        let is_idle = matches!(phase, Some(Phase::Steady | Phase::FullPower))
            && self.simulation.world().next_event() == Moment::NEVER;
        if is_idle {
            // An agent samples again three quarters of a period after a late sample, which is then on time.
            self.simulation.skip_to(Moment(next * sample + sample / 4));
            self.simulation.run_solving(self.simulation.now().moment, work);
        }
        is_idle
    }

    fn next_sample(&self) -> Moment {
        let sample = (Moment(0) + self.setup.settings.schedule.sample).0.max(1);
        Moment((self.simulation.now().moment.0 / sample + 1).saturating_mul(sample))
    }

    /// Joules, disruptions, and each link's changes, since the start.
    fn totals(&self) -> (f64, u64, Vec<u64>) {
        let world = self.simulation.world();
        let changes = self.setup.network.link_ids().map(|link| world.state_changes(link));
        (world.joules(), world.disruptions(), changes.collect())
    }
}

/// Zero without carrier.
fn utilization(world: &mut World, link: LinkId) -> f64 {
    world.load(link) / world.rate(link).as_f64().max(1.0)
}

fn full_power(network: &Network, link: LinkId) -> Level {
    if network.link(link).failed { Level::ASLEEP } else { network.link_profile(link).top() }
}
