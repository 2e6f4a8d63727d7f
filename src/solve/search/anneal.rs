//! Simulated annealing over the links' rate steps.
//!
//! A move is a trial set of rate steps, which may cost no more than a ceiling drawn from the temperature. It is first
//! tested against a pool of known cuts, which is cheap, and only then routed. If routing fails, the cut that explains
//! it joins the pool, and the trial is amended.

use crate::model::LinkId;
use crate::solve::WarmStart;
use crate::solve::assignment::{Assignment, Effort, Snapshot};
use crate::solve::cuts::{Connectivity, CutPool, Separator, SmallCut, SmallCuts};
use crate::solve::instance::{Cost, Instance};
use crate::solve::rng::SeededRng;

/// A repair that is given up early, in the hope that a cut explains the failure.
const QUICK: Effort = Effort { patience: 2, steps: 2_000_000, tentative: true };
const THOROUGH: Effort = Effort { patience: 6, ..QUICK };
/// How often one move's trial is routed and amended.
const MOST_ROUTINGS: u32 = 12;
/// Above the ceiling, a trial gets this many raises in which to free other links.
const MOST_RAISES_ABOVE_CEILING: u32 = 4;
/// How many closed small cuts one trial may try to open.
const MOST_SMALL_CUTS: u32 = 4;
/// Paths shortened after each move, so that old detours do not use up the room.
const SHORTENINGS: u32 = 4;

pub struct Annealer<'a> {
    instance: &'a Instance<'a>,
    /// Valid between moves.
    pub assignment: Assignment<'a>,
    /// Its rate steps are the trial, which equals the assignment's between moves.
    pool: CutPool<'a>,
    connectivity: Connectivity,
    small_cuts: SmallCuts<'a>,
    separator: Separator,
    pub rng: SeededRng,
    /// The links that have more than one rate step.
    adjustable: Vec<LinkId>,
    /// The links that the trial changes, each with the rate step that it had.
    changed: Vec<(LinkId, u8)>,
    candidates: Vec<LinkId>,
    /// By link: the moves that have failed to lower it since it last changed.
    failures: Vec<u32>,
    pub best: Snapshot,
    pub best_cost: Cost,
    best_carried: i128,
}

impl<'a> Annealer<'a> {
    /// Starts from a valid assignment, with every link lowered to its load.
    pub fn new(assignment: Assignment<'a>, warm: Option<&'a WarmStart>, rng: SeededRng) -> Self {
        let instance = assignment.instance;
        let mut annealer = Self {
            instance,
            pool: CutPool::new(instance, assignment.link_steps(), assignment.meter),
            assignment,
            connectivity: Connectivity::new(instance),
            small_cuts: SmallCuts::new(instance, warm),
            separator: Separator::new(instance),
            rng,
            adjustable: instance.links().filter(|&link| instance.top(link) > 0).collect(),
            changed: Vec::new(),
            candidates: Vec::new(),
            failures: vec![0; instance.link_count()],
            best: Snapshot::default(),
            best_cost: Cost::MAX,
            best_carried: 0,
        };
        annealer.adopt_routing();
        annealer
    }

    pub fn cost(&self) -> Cost {
        self.pool.cost()
    }

    pub fn adjustable_links(&self) -> usize {
        self.adjustable.len()
    }

    /// What one link saves by going down one rate step, on average.
    pub fn typical_step(&self) -> f64 {
        let raised = || self.adjustable.iter().map(|&link| (link, self.pool.step(link))).filter(|&(_, step)| step > 0);
        let step = |(link, step)| self.instance.step(link, step).cost - self.instance.step(link, step - 1).cost;
        raised().map(step).sum::<Cost>() as f64 / raised().count().max(1) as f64
    }

    pub fn return_to_best(&mut self) {
        self.assignment.load(&self.best.link_steps, &self.best.next);
        self.adopt_routing();
    }

    /// Carries on from whatever valid state the assignment has been put in.
    pub fn adopt_routing(&mut self) {
        for link in self.instance.links() {
            self.pool.set_step(link, self.assignment.link_steps()[link.index()]);
        }
        self.open_small_cuts();
        self.accept();
    }

    /// By raises alone, which leave the routes valid.
    fn open_small_cuts(&mut self) {
        let instance = self.instance;
        while let Some(small_cut) = instance.links().find_map(|link| self.closed_small_cut(link, self.pool.step(link)))
        {
            let link_steps = self.pool.link_steps();
            let raise = self.small_cuts.remedy(
                small_cut,
                link_steps,
                |link, step| step > link_steps[link.index()],
                &mut self.rng,
            );
            let to_tops = || small_cut.links.iter().map(|&link| (link, instance.top(link))).collect();
            for (link, step) in raise.map_or_else(to_tops, |raise| vec![raise]) {
                self.pool.set_step(link, step);
                self.assignment.set_step(link, step);
            }
        }
    }

    fn closed_small_cut(&self, link: LinkId, step: u8) -> Option<&'a SmallCut> {
        self.assignment.meter.spend(self.small_cuts.work(link));
        self.small_cuts.closed(self.pool.link_steps(), link, step)
    }

    /// Tries one move.
    pub fn try_move(&mut self, temperature: f64) {
        self.assignment.meter.spend(10);
        let ceiling = self.cost() + (temperature * self.rng.exponential()) as Cost;
        self.start_trial();
        if self.route_trial(ceiling) {
            self.accept();
            for _ in 0..SHORTENINGS {
                self.assignment.shorten_one(&mut self.rng);
            }
            self.assignment.keep_if_it_fits();
        } else {
            self.assignment.roll_back();
            if let Some((link, _)) = self.changed.first() {
                self.failures[link.index()] = self.failures[link.index()].saturating_add(1);
            }
            while let Some((link, step)) = self.changed.pop() {
                self.pool.set_step(link, step);
            }
        }
        self.pool.prune();
    }

    /// Starts a trial: lowers a link, and at times raises one near it.
    fn start_trial(&mut self) {
        let lowerable = |annealer: &mut Self| {
            (0..32).find_map(|_| annealer.rng.pick(&annealer.adjustable).filter(|&link| annealer.pool.step(link) > 0))
        };
        let Some(mut link) = lowerable(self) else { return };
        for _ in 0..1 + self.rng.below(2) {
            link = lowerable(self).filter(|&other| self.difficulty(other) < self.difficulty(link)).unwrap_or(link);
        }
        let step = self.pool.step(link);
        let lower = if self.rng.chance(0.2) { self.rng.below(step.into()) as u8 } else { step - 1 };
        self.set_trial_step(link, lower);
        if self.rng.chance(0.25) {
            let near = self.link_near(link);
            if self.is_untouched(near) && self.pool.step(near) < self.instance.top(near) {
                let headroom = self.instance.top(near) - self.pool.step(near);
                let rise = if self.rng.chance(0.3) { self.rng.below(headroom.into()) as u8 } else { 0 };
                self.set_trial_step(near, self.pool.step(near) + 1 + rise);
            }
        }
        if self.rng.chance(0.2) {
            let near = self.link_near(link);
            if self.is_untouched(near) && self.pool.step(near) > 0 {
                self.set_trial_step(near, self.pool.step(near) - 1);
            }
        }
    }

    /// How unlikely it is that a link can go down: the traffic to move for each watt saved, and its past failures.
    fn difficulty(&self, link: LinkId) -> f64 {
        let [now, lower] = [0, 1].map(|down| self.instance.step(link, self.pool.step(link) - down));
        let failures = f64::from(self.failures[link.index()]);
        let excess = (self.assignment.link_load(link) - lower.capacity).max(0) as f64
            + 0.1 * (now.capacity - lower.capacity) as f64;
        excess / (now.cost - lower.cost) as f64 * (1.0 + failures)
    }

    /// The end of a short random walk.
    fn link_near(&mut self, link: LinkId) -> LinkId {
        let mut arc = link.arc(self.rng.below(2));
        loop {
            let hops = self.instance.graph.hops_from(self.instance.graph.head(arc));
            arc = self.rng.pick(hops).map_or(arc, |hop| hop.arc);
            if arc.link() != link && self.rng.chance(0.6) || self.rng.chance(0.1) {
                return arc.link();
            }
        }
    }

    /// Amends the trial until it routes, unless that takes it above the ceiling.
    fn route_trial(&mut self, ceiling: Cost) -> bool {
        self.assignment.reset_prices();
        let (mut tries, mut small_cut_tries) = (0, 0);
        while !self.changed.is_empty() && tries < MOST_ROUTINGS && !self.assignment.meter.exhausted() {
            if !self.satisfy_pool(ceiling) {
                return false;
            }
            if let Some(small_cut) =
                self.changed.iter().find_map(|&(link, _)| self.closed_small_cut(link, self.pool.step(link)))
            {
                let (changed, link_steps) = (&self.changed, self.pool.link_steps());
                let is_new = |link, step| changed.iter().all(|&(other, old)| other != link || step != old);
                small_cut_tries += 1;
                match self.small_cuts.remedy(small_cut, link_steps, is_new, &mut self.rng) {
                    Some((link, step)) if small_cut_tries <= MOST_SMALL_CUTS => self.set_trial_step(link, step),
                    _ => return false,
                }
                continue;
            }
            if self.learn_sleep_rule_cut() {
                continue;
            }
            tries += 1;
            for &(link, _) in &self.changed {
                self.assignment.set_step(link, self.pool.step(link));
            }
            if self.assignment.repair(QUICK, &mut self.rng) {
                return true;
            }
            if self.learn_overloaded_cut() {
                continue;
            }
            if self.assignment.repair(THOROUGH, &mut self.rng) {
                return true;
            }
            if !self.learn_overloaded_cut() && !self.raise_contested(ceiling) {
                return false;
            }
        }
        false
    }

    /// Raises links until no known cut is broken, then pays for that by lowering the links that it frees.
    fn satisfy_pool(&mut self, ceiling: Cost) -> bool {
        let mut raises = 0;
        while let Some(row) = self.pool.broken_row(&mut self.rng) {
            let (changed, pool) = (&self.changed, &self.pool);
            let open = |link| !changed.iter().any(|&(other, old)| other == link && pool.step(link) < old);
            raises += 1;
            match pool.remedy(row, open, &mut self.rng) {
                Some((link, step)) if raises <= MOST_RAISES_ABOVE_CEILING || self.cost() < ceiling => {
                    self.set_trial_step(link, step)
                }
                _ => return false,
            }
        }
        if self.cost() > ceiling {
            self.candidates.clear();
            for &(link, old) in &self.changed {
                if self.pool.step(link) > old {
                    self.pool.blocked_with(link, &mut self.candidates);
                }
            }
            self.rng.shuffle(&mut self.candidates);
            while self.cost() > ceiling
                && let Some(link) = self.candidates.pop()
            {
                let untouched = self.is_untouched(link);
                while untouched && self.cost() > ceiling && self.pool.step(link) > 0 {
                    if !self.pool.allows(link, self.pool.step(link) - 1) {
                        break;
                    }
                    self.set_trial_step(link, self.pool.step(link) - 1);
                }
            }
        }
        self.cost() <= ceiling
    }

    fn learn_sleep_rule_cut(&mut self) -> bool {
        let (instance, link_steps) = (self.instance, self.pool.link_steps());
        let mut asleep =
            self.changed.iter().filter(|(link, _)| !instance.step(*link, link_steps[link.index()]).level.is_awake());
        let cut = asleep.find_map(|&(link, _)| {
            self.connectivity.cut_against_sleep_rule(instance, link_steps, link, self.assignment.meter)
        });
        cut.is_some_and(|cut| self.pool.learn(&cut))
    }

    fn learn_overloaded_cut(&mut self) -> bool {
        let Some(arc) = self.rng.pick(self.assignment.overloaded()) else { return false };
        self.separator.overloaded_cut(&self.assignment, arc).is_some_and(|(_, cut)| self.pool.learn(&cut))
    }

    /// Where no cut explains a failure, raises a link that the repair found short of room, if the ceiling leaves room for it.
    fn raise_contested(&mut self, ceiling: Cost) -> bool {
        let (mut best, mut best_score) = (None, 0.0);
        for &arc in self.assignment.contested() {
            let (link, step) = (arc.link(), self.pool.step(arc.link()));
            if step < self.instance.top(link) && self.is_untouched(link) {
                let price = self.instance.step(link, step + 1).cost - self.instance.step(link, step).cost;
                let score = f64::from(self.assignment.congestion_price(arc)) * (0.5 + self.rng.unit());
                if self.cost() + price <= ceiling && score > best_score {
                    (best, best_score) = (Some((link, step + 1)), score);
                }
            }
        }
        best.map(|(link, step)| self.set_trial_step(link, step)).is_some()
    }

    fn is_untouched(&self, link: LinkId) -> bool {
        self.changed.iter().all(|&(other, _)| other != link)
    }

    fn set_trial_step(&mut self, link: LinkId, step: u8) {
        if self.is_untouched(link) {
            self.changed.push((link, self.pool.step(link)));
        }
        self.pool.set_step(link, step);
    }

    fn accept(&mut self) {
        for (link, _) in self.changed.drain(..) {
            self.failures[link.index()] = 0;
        }
        self.lower_to_loads();
        self.assignment.commit();
        if self.cost() <= self.best_cost {
            let carried = self.assignment.carried();
            if (self.cost(), carried) < (self.best_cost, self.best_carried) {
                (self.best_cost, self.best_carried) = (self.cost(), carried);
                self.assignment.save(&mut self.best);
            }
        }
    }

    /// Lowers every link to its load, as far as the sleep rule allows.
    fn lower_to_loads(&mut self) {
        self.assignment.meter.spend(self.adjustable.len() / 2);
        for &link in &self.adjustable {
            let step = self.pool.step(link);
            if step == 0 || self.instance.step(link, step - 1).capacity < self.assignment.link_load(link) {
                continue;
            }
            let mut lower = self.assignment.fitting_step(link);
            if !self.instance.step(link, lower).level.is_awake() {
                let may_sleep = self.pool.allows(link, 0) && {
                    self.pool.set_step(link, 0);
                    let cut = self.connectivity.cut_against_sleep_rule(
                        self.instance,
                        self.pool.link_steps(),
                        link,
                        self.assignment.meter,
                    );
                    cut.inspect(|cut| _ = self.pool.learn(cut)).is_none()
                };
                lower = u8::from(!may_sleep);
            }
            lower = (lower..step).find(|&lower| self.closed_small_cut(link, lower).is_none()).unwrap_or(step);
            self.pool.set_step(link, lower);
            self.assignment.set_step(link, lower);
        }
    }
}
