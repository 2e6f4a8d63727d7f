//! Random networks and schedules with lost, late and repeated messages and crashes, checked after every event.
//!
//! `LOWTIDE_CHAOS_SEED=N` runs one seed alone and prints the controller's log.

use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Simulation;
use super::channel::{Channel, ChannelFaults};
use super::phy::Fault;
use super::scenarios::{brisk_settings, with_brisk_ports};
use crate::controller::ControllerEvent;
use crate::demand::Source;
use crate::model::testing::{demand, random_network};
use crate::model::{BitRate, Demand, Duplex, Forwarding, Graph, LinkId, Moment, Network, NodeId, SleepRule};
use crate::planner::Job;
use crate::protocol::status::Phase;

const WORK: u64 = 10_000;
/// Seconds of trouble, and the most that may then pass until the fleet is at rest.
const STORM: u64 = 50;
const CALM: u64 = 400;

#[test]
fn ten_thousand_random_runs_keep_the_safety_rules() {
    if let Ok(seed) = std::env::var("LOWTIDE_CHAOS_SEED") {
        tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).without_time().init();
        Run::new(seed.parse().unwrap()).play();
        return;
    }
    let runs = if cfg!(debug_assertions) { 300 } else { 10_000 };
    let half = |parity: u64| (0..runs).filter(|seed| seed % 2 == parity).map(|seed| Run::new(seed).play()).collect();
    let tallies: Vec<Tally> = std::thread::scope(|scope| {
        let other = scope.spawn(|| half(1));
        [half(0), other.join().unwrap()].into_iter().flat_map(|half: Vec<Tally>| half).collect()
    });
    // The runs must really exercise what they check.
    let share = |test: fn(&Tally) -> bool| tallies.iter().filter(|tally| test(tally)).count() as f64 / runs as f64;
    let shares = [share(|t| t.strict_changes > 0), share(|t| t.failed_safe), share(|t| t.saving_at_the_end)];
    println!("changed links under the strict rules, failed safe, were saving at the end: {shares:?}");
    assert!(shares[0] > 0.6 && shares[1] > 0.2 && shares[2] > 0.5, "{shares:?}");
}

#[derive(Debug, Default)]
struct Tally {
    strict_changes: u64,
    failed_safe: bool,
    saving_at_the_end: bool,
}

struct Run {
    seed: u64,
    rng: Pcg64Mcg,
    network: Arc<Network>,
    bridges: Vec<bool>,
    simulation: Simulation,
    demands: Vec<Demand>,
    exact_demand: bool,
    /// A solve that is under way, and when it ends.
    solving: Option<(Box<Job>, Moment)>,
    /// Whether nothing that costs traffic by its nature has happened since the fleet was last at rest.
    strict: bool,
    /// The world's count when the strict rules last came into force.
    disruptions: u64,
    /// Whether loads may exceed rates because the traffic has jumped.
    surged: bool,
    has_varied: bool,
    cut: Option<LinkId>,
    tally: Tally,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let nodes = rng.random_range(3..=7u32);
        let mut network = with_brisk_ports(random_network(seed, nodes as usize));
        let rules = [SleepRule::Never, SleepRule::KeepRedundant, SleepRule::KeepConnected, SleepRule::Unrestricted];
        network.policy.sleep = rules[rng.random_range(0..4u32) as usize];
        network.policy.forwarding = if rng.random() { Forwarding::PerPair } else { Forwarding::PerDestination };
        network.policy.duplex = if rng.random_bool(0.2) { Duplex::Shared } else { Duplex::Full };
        let mut settings = brisk_settings();
        settings.demand.source = if rng.random_bool(0.25) { Source::Estimate } else { Source::Counters };
        settings.safety.quarantine = Duration::from_secs(2000);

        // However it is routed, all traffic together fits on one link at the top rate.
        let pairs = (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))).filter(|(from, to)| from != to);
        let weights: Vec<_> = pairs.map(|pair| (pair, rng.random::<f64>().powi(3))).collect();
        let scale = rng.random_range(2.0..70.0) / weights.iter().map(|entry| entry.1).sum::<f64>();
        let demands: Vec<_> =
            weights.iter().map(|&((from, to), weight)| demand(from, to, weight * scale + 0.001)).collect();

        let (exact_demand, network) = (settings.demand.source == Source::Counters, Arc::new(network));
        let mut simulation = Simulation::new(network.clone(), settings, jiff::Timestamp::UNIX_EPOCH);
        simulation.world().set_traffic(&demands);
        simulation.channel = Channel::new(seed);
        simulation.channel.faults = ChannelFaults {
            loss: rng.random_range(0.0..0.15),
            repeat: rng.random_range(0.0..0.2),
            delay: rng.random_range(0.0..0.3),
            longest_delay_ms: [50, 800, 4000][rng.random_range(0..3u32) as usize],
            cut_off: Vec::new(),
        };
        Self {
            bridges: Graph::new(&network).bridges(|_| true),
            seed,
            rng,
            network,
            simulation,
            demands,
            exact_demand,
            solving: None,
            strict: true,
            disruptions: 0,
            surged: false,
            has_varied: false,
            cut: None,
            tally: Tally::default(),
        }
    }

    fn play(mut self) -> Tally {
        for _ in 0..STORM * 4 {
            self.run_for(250);
            if self.rng.random_bool(0.015) {
                self.stir();
            }
        }
        let controller_stays_away = self.simulation.controller_is_down && self.rng.random();
        self.calm_down(controller_stays_away);
        let mut rested = 0;
        for _ in 0..CALM {
            self.run_for(1000);
            rested = if self.is_at_rest() { rested + 1 } else { 0 };
            if rested > 11 {
                self.strict = true;
                (self.surged, self.disruptions) = (false, self.simulation.world().disruptions());
                self.check();
                self.tally.saving_at_the_end = self.simulation.world().watts() < self.network.baseline_watts();
                return self.tally;
            }
        }
        panic!("seed {}: no rest: {:#?}", self.seed, self.simulation.controller().status(self.simulation.now()));
    }

    fn run_for(&mut self, millis: u64) {
        let until = Moment(self.simulation.now().moment.0 + millis);
        while self.simulation.step(until) {
            self.check();
            let now = self.simulation.now().moment;
            if let Some(job) = self.simulation.take_job() {
                self.solving = Some((job, Moment(now.0 + self.rng.random_range(0..1500))));
            }
            if let Some((job, _)) = self.solving.take_if(|(_, done)| now >= *done) {
                self.simulation.solve(*job, WORK);
            }
        }
    }

    /// The safety rules. The quick way to full power, a cut and a crash are allowed to cost traffic.
    fn check(&mut self) {
        let (seed, now) = (self.seed, self.simulation.now().moment);
        if self.simulation.agents().any(|agent| agent.has_dropped_state()) && !self.simulation.world().is_untouched() {
            self.tally.failed_safe |= std::mem::take(&mut self.strict);
        }
        let mut world = self.simulation.world();
        for link in self.network.link_ids().filter(|link| self.bridges[link.index()]) {
            assert_eq!(world.state_changes(link), 0, "seed {seed} at {now:?}: the bridge {link:?} was touched");
        }
        if !self.strict {
            return;
        }
        self.tally.strict_changes = self.network.link_ids().map(|link| world.state_changes(link)).sum();
        assert_eq!(world.disruptions(), self.disruptions, "seed {seed} at {now:?}: a link was changed under traffic");
        assert!(world.is_connected(), "seed {seed} at {now:?}: the network is split");
        assert_eq!(world.flows().looping, 0.0, "seed {seed} at {now:?}: a loop");
        assert_eq!(world.flows().unroutable, 0.0, "seed {seed} at {now:?}: a black hole");
        for link in self.network.link_ids().filter(|_| self.exact_demand && !self.surged) {
            let (load, rate) = (world.load(link), world.rate(link).as_f64());
            assert!(load <= rate, "seed {seed} at {now:?}: {link:?} is offered {load} at {rate}");
        }
    }

    fn stir(&mut self) {
        let node = NodeId(self.rng.random_range(0..self.network.nodes.len() as u32));
        let link = LinkId(self.rng.random_range(0..self.network.links.len() as u32));
        let kind = self.rng.random_range(0..12);
        tracing::info!(kind, ?node, ?link, now = self.simulation.now().moment.0, "stirring");
        match kind {
            0..=2 => self.restart_controller(),
            3 => self.simulation.controller_is_down = true,
            4 => {
                self.strict = false;
                self.simulation.agents[node.index()] = None;
                if self.rng.random() {
                    self.restart_agent(node);
                }
            }
            5 => {
                self.simulation.channel.faults.cut_off =
                    if self.simulation.channel.faults.cut_off.is_empty() { vec![node] } else { Vec::new() }
            }
            6 if self.cut.is_none() && !self.bridges[link.index()] => {
                (self.strict, self.cut) = (false, Some(link));
                self.simulation.world().set_fault(link, Some(Fault::Cut));
            }
            7 if self.cut != Some(link)
                && self.simulation.world().is_at_rest(link)
                && self.simulation.world().rate(link).0 > 25_000_000_000 =>
            {
                let fault = if self.rng.random() { Fault::IgnoresSpeed } else { Fault::NoCarrierWhenSlow };
                self.simulation.world().set_fault(link, Some(fault));
            }
            8 => self.simulation.send(ControllerEvent::Hold),
            9 => self.simulation.send(ControllerEvent::Resume),
            _ => {
                let share: f64 = self.rng.random_range(0.05..1.0);
                let scaled =
                    |demand: &Demand| Demand { rate: BitRate::from_f64(demand.rate.as_f64() * share), ..*demand };
                self.simulation.world().set_traffic(&self.demands.iter().map(scaled).collect::<Vec<_>>());
                // The first change is a fall. Any later one may be a rise that nothing foretold.
                self.surged |= std::mem::replace(&mut self.has_varied, true);
            }
        }
    }

    fn calm_down(&mut self, controller_stays_away: bool) {
        self.simulation.channel.faults = ChannelFaults::default();
        for node in self.network.node_ids() {
            if self.simulation.agents[node.index()].is_none() {
                self.restart_agent(node);
            }
        }
        if let Some(link) = self.cut.filter(|_| self.rng.random()) {
            self.simulation.world().set_fault(link, None);
        }
        if self.simulation.controller_is_down && !controller_stays_away {
            self.restart_controller();
        }
    }

    fn restart_controller(&mut self) {
        self.solving = None;
        self.simulation.restart_controller();
    }

    fn restart_agent(&mut self, node: NodeId) {
        self.simulation.world().restore(node);
        self.simulation.start_agent(node);
    }

    /// Converged, or at full power. A cut, a surge or a wrong estimate may leave a slowed link with no safe way up, and
    /// then a hold stops short and says so.
    fn is_at_rest(&self) -> bool {
        let phase = if self.simulation.controller_is_down {
            Phase::FullPower
        } else {
            self.simulation.controller().status(self.simulation.now()).phase
        };
        let was_misled = self.cut.is_some() || self.surged || !self.exact_demand;
        let world = self.simulation.world();
        self.network.link_ids().all(|link| world.is_at_rest(link))
            && (phase == Phase::Steady
                || (phase == Phase::Restoring && was_misled)
                || (phase == Phase::FullPower && world.is_untouched()))
    }
}
