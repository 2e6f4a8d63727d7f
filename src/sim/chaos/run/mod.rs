//! One run: its events, then rest, one more cut where cuts are said to be covered, and a hold that must end at full power.

mod happen;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::events::{Change, Event, schedule};
use super::judge::{Excuse, Judge, ROUNDING, Rule, Violation};
use super::setup::{Setup, pick};
use super::switch::{Defect, FaultySwitch, Trouble};
use crate::model::{Forwarding, Graph, LinkId, Moment, NodeId, Survive};
use crate::planner::Job;
use crate::protocol::status::{FleetStatus, LinkState, Phase};
use crate::sim::channel::{Channel, ChannelFaults};
use crate::sim::phy::Fault;
use crate::sim::{Simulation, World};

const WORK: u64 = 10_000;
const MOST_STEPS_AT_ONCE: u32 = 5_000;
const SECOND: Duration = Duration::from_secs(1);
/// A fleet is at rest once it has done nothing for longer than `replan`, and than a lease and a late message.
const REST: Duration = Duration::from_secs(12);

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub was_saving_at_an_event: bool,
    pub took_the_quick_way: bool,
    pub had_a_covered_cut: bool,
    pub seconds: f64,
    /// In which nothing would have excused a loss.
    pub strict_seconds: f64,
    /// In which more was lost than without lowtide.
    pub lossy_seconds: f64,
}

pub struct Run {
    setup: Setup,
    rng: Pcg64Mcg,
    simulation: Simulation,
    /// The same network without lowtide.
    twin: World,
    judge: Judge,
    /// By node.
    troubles: Vec<Arc<Mutex<Trouble>>>,
    /// The agents, and the controller as `None`, that were told to stop; and those that start again once they have.
    stopping: Vec<Option<NodeId>>,
    restarts: Vec<Option<NodeId>>,
    /// By node.
    failing_safe: Vec<bool>,
    /// Until when something explains a fail-safe.
    may_fail_safe_until: Moment,
    /// By link: whether `status` says that it is on its least harmful way up.
    least_harm: Vec<bool>,
    /// A solve that is under way, and when it ends.
    solving: Option<(Box<Job>, Moment)>,
    share: f64,
    restless_at: Moment,
    is_lossy: bool,
    tally: Tally,
}

impl Run {
    pub fn new(setup: Setup, defect: Option<Defect>) -> Self {
        let (network, start) = (&setup.network, jiff::Timestamp::UNIX_EPOCH);
        let mut simulation =
            Simulation::with_routing(network.clone(), setup.settings.clone(), start, setup.routing.clone());
        let mut twin = World::with_routing(network.clone(), false, setup.routing.clone());
        simulation.world().set_traffic(&setup.traffic(setup.first_share));
        twin.set_traffic(&setup.traffic(setup.first_share));
        simulation.channel = Channel::new(setup.seed);
        simulation.channel.faults = setup.channel.clone();
        let troubles: Vec<Arc<Mutex<Trouble>>> = network.node_ids().map(|_| Arc::default()).collect();
        simulation.wrap_switches(|node, own| Box::new(FaultySwitch::new(own, troubles[node.index()].clone(), defect)));
        Self {
            rng: Pcg64Mcg::seed_from_u64(setup.seed << 32),
            simulation,
            twin,
            judge: Judge::new(&setup),
            troubles,
            stopping: Vec::new(),
            restarts: Vec::new(),
            failing_safe: vec![false; network.nodes.len()],
            may_fail_safe_until: Moment(0),
            least_harm: vec![false; network.links.len()],
            solving: None,
            share: setup.first_share,
            restless_at: Moment(0),
            is_lossy: false,
            tally: Tally::default(),
            setup,
        }
    }

    pub fn play(mut self) -> Result<Tally, Violation> {
        for (at, event) in schedule(&self.setup, &mut self.rng) {
            self.run_until(Moment(at))?;
            self.tally.was_saving_at_an_event |= self.simulation.world().watts() < self.twin.watts();
            self.happen(event);
        }
        self.simulation.channel.faults = ChannelFaults::default();
        self.come_to_rest()?;
        if self.setup.network.policy.survive == Survive::SingleCut {
            self.cut_a_covered_link()?;
        }
        self.happen(Event::Hold(true));
        self.come_to_rest()?;
        if !self.simulation.world().is_untouched() {
            return Err(self.broken(Rule::ComesToRest, "a hold has not ended at full power".into()));
        }
        Ok(self.tally)
    }

    fn cut_a_covered_link(&mut self) -> Result<(), Violation> {
        let Some(uncovered) = self.status().and_then(|status| status.uncovered_cuts) else { return Ok(()) };
        let is_covered = |link: &LinkId| {
            let (world, name) = (self.simulation.world(), &self.setup.network.link(*link).name);
            !uncovered.contains(name) && world.fault(*link).is_none() && world.rate(*link).0 > 0
        };
        let covered: Vec<_> = self.setup.network.link_ids().filter(is_covered).collect();
        if covered.is_empty() {
            return Ok(());
        }
        let link = pick(&mut self.rng, &covered);
        self.happen(Event::Network(Change::Cable(link, Some(Fault::Cut))));
        // No agent hears of it until the routers have converged, so nothing wakes or retunes.
        let converged = self.now() + 2 * self.setup.routing.longest_delay;
        self.simulation.world().advance(converged);
        self.twin.advance(converged);
        let more = self.simulation.world().loss() - self.twin.loss();
        if more > ROUNDING {
            return Err(
                self.broken(Rule::CoveredCut, format!("{:.3} Gbit/s more lost without l{}", more / 1e9, link.0))
            );
        }
        self.tally.had_a_covered_cut = true;
        self.come_to_rest()
    }

    fn come_to_rest(&mut self) -> Result<(), Violation> {
        let deadline = self.now() + self.judge.time_to_rest();
        while self.now().since(self.restless_at) < REST {
            if self.restless_at > deadline {
                return Err(self.broken(
                    Rule::ComesToRest,
                    self.restlessness(self.status()).unwrap_or_else(|| "links keep changing".into()),
                ));
            }
            self.run_until(self.now() + SECOND)?;
        }
        Ok(())
    }

    fn run_until(&mut self, until: Moment) -> Result<(), Violation> {
        let mut steps_at_once = 0;
        while self.now() < until {
            let (before, second) = (self.now(), Moment((self.now().0 / 1000 + 1) * 1000));
            self.simulation.step(until.min(second).min(self.twin.next_event()));
            let (now, seconds) = (self.now(), self.now().since(before).as_secs_f64());
            steps_at_once = if now == before { steps_at_once + 1 } else { 0 };
            if steps_at_once > MOST_STEPS_AT_ONCE {
                return Err(self.broken(Rule::ComesToRest, "a daemon spins, and no time passes".into()));
            }
            self.twin.advance(now);
            self.tally.seconds += seconds;
            self.tally.strict_seconds += if self.judge.is_strict(before) { seconds } else { 0.0 };
            self.tally.lossy_seconds += if self.is_lossy { seconds } else { 0.0 };
            self.check()?;
            if now == second {
                self.each_second()?;
            }
            if let Some(job) = self.simulation.take_job() {
                self.solving = Some((job, Moment(now.0 + self.rng.random_range(0..1500))));
            }
            if let Some((job, _)) = self.solving.take_if(|(_, done)| now >= *done) {
                self.simulation.solve(*job, WORK);
            }
        }
        Ok(())
    }

    fn check(&mut self) -> Result<(), Violation> {
        let now = self.now();
        for node in self.setup.network.node_ids() {
            let agent = self.simulation.agents[node.index()].as_ref();
            let has_let_go = agent.is_some_and(|agent| agent.has_dropped_state());
            let is_news = !std::mem::replace(&mut self.failing_safe[node.index()], has_let_go) && has_let_go;
            if is_news && self.holds_state(node) {
                if now > self.may_fail_safe_until && !self.setup.may_lapse() && !self.is_hindered() {
                    return Err(self.broken(Rule::NoNeedlessFailSafe, format!("the agent of n{} let go", node.0)));
                }
                self.tally.took_the_quick_way = true;
                self.judge.excuse(now, Excuse::QuickWay);
            }
        }
        let mut verdict = self.judge.check(now, &mut self.simulation.world(), &mut self.twin);
        if verdict.is_err() && self.status().is_some_and(|status| self.hear_of_least_harm(&status)) {
            verdict = self.judge.check(now, &mut self.simulation.world(), &mut self.twin);
        }
        self.is_lossy = verdict?;
        Ok(())
    }

    fn each_second(&mut self) -> Result<(), Violation> {
        let now = self.now();
        self.finish_stops();
        if self.troubles.iter().any(|trouble| trouble.lock().unwrap().refusal.is_some()) {
            self.judge.prolong(now, SECOND);
        }
        let status = self.status();
        if let Some(status) = &status {
            self.hear_of_least_harm(status);
            let hears_all = status.agents.iter().all(|agent| agent.present) && !self.is_hindered();
            if status.phase == Phase::FullPower && hears_all && !self.simulation.world().is_untouched() {
                return Err(self.broken(Rule::TrueStatus, "it says full power".into()));
            }
        }
        tracing::debug!("{} s: {}", now.0 / 1000, self.picture(status.as_ref()));
        if self.restlessness(status).is_some() {
            self.restless_at = now;
        } else if now.since(self.restless_at) >= REST {
            self.judge.withdraw_excuses();
        }
        Ok(())
    }

    /// Excuses each least harmful way up once. True if there is a new one.
    fn hear_of_least_harm(&mut self, status: &FleetStatus) -> bool {
        let (now, mut is_news) = (self.now(), false);
        for (known, link) in self.least_harm.iter_mut().zip(&status.links) {
            let is_changing = matches!(link.state, LinkState::Draining | LinkState::Retuning);
            let is_stated = is_changing && link.reason.contains("no way up without loss");
            if !std::mem::replace(known, is_stated) && is_stated {
                self.judge.excuse(now, Excuse::LeastHarm);
                is_news = true;
            }
        }
        is_news
    }

    /// What keeps the fleet from being at rest: converged or at full power, with no slowed link past the policy's limit.
    fn restlessness(&self, status: Option<FleetStatus>) -> Option<String> {
        let (mut world, network) = (self.simulation.world(), &self.setup.network);
        let Some(status) = status.filter(|_| self.restarts.is_empty() && !self.is_hindered()) else {
            return Some("a daemon is away".into());
        };
        if self.failing_safe.contains(&true) {
            return Some("an agent has no lease".into());
        }
        // Room for a further cut is not worth a loss now, so the links may wait for traffic to fall.
        let waits = status.phase == Phase::RollingOut && status.reason.contains("no safe way");
        if !matches!(status.phase, Phase::Steady | Phase::FullPower) && !waits {
            return Some(format!("{:?}: {}", status.phase, status.reason));
        }
        let bridges = Graph::new(network).bridges(|link| world.rate(link).0 > 0);
        for link in network.link_ids() {
            let (rate, profile) = (world.rate(link), network.link_profile(link));
            let is_slowed = rate.0 > 0 && rate < profile.rate(profile.top());
            // Where an agent has restored one end of a bridge, the other could follow only at a loss.
            if !(world.is_at_rest(link) || (bridges[link.index()] && world.is_in_service(link))) {
                return Some(format!("l{} is between states: {}", link.0, status.links[link.index()].reason));
            } else if is_slowed && world.load(link) > 1.03 * network.policy.capacity(rate).as_f64() {
                return Some(format!("l{} stays slow past its limit: {}", link.0, status.links[link.index()].reason));
            }
        }
        self.is_lossy.then(|| "more is lost than without lowtide".into())
    }

    /// Under `native` an agent holds only its own ports. Steered routes depend on each other across the fleet.
    fn holds_state(&self, node: NodeId) -> bool {
        let world = self.simulation.world();
        let is_native = self.setup.network.policy.forwarding == Forwarding::Native;
        !if is_native { world.is_untouched_at(node) } else { world.is_untouched() }
    }

    /// Whether a daemon is down or cut off, or a box refuses something.
    fn is_hindered(&self) -> bool {
        self.simulation.controller_is_down
            || !self.simulation.channel.faults.cut_off.is_empty()
            || self.simulation.agents.iter().any(Option::is_none)
            || self.troubles.iter().any(|trouble| trouble.lock().unwrap().refusal.is_some())
    }

    /// For the log: each link's load and rate in Gbit/s, with a star while it is drained or between states.
    fn picture(&self, status: Option<&FleetStatus>) -> String {
        let mut world = self.simulation.world();
        let link = |link: LinkId| {
            let mark = if world.is_at_rest(link) { "" } else { "*" };
            format!("l{} {:.1}/{}{mark}", link.0, world.load(link) / 1e9, world.rate(link).0 / 1_000_000_000)
        };
        let links = self.setup.network.link_ids().map(link).collect::<Vec<_>>().join(" ");
        format!("{links} lost {:.1} {:?}", world.loss() / 1e9, status.map(|status| status.phase))
    }

    fn status(&self) -> Option<FleetStatus> {
        (!self.simulation.controller_is_down).then(|| self.simulation.controller().status(self.simulation.now()))
    }

    fn now(&self) -> Moment {
        self.simulation.now().moment
    }

    fn broken(&self, rule: Rule, detail: String) -> Violation {
        Violation { rule, at: self.now(), detail }
    }
}
