//! Simulated annealing over the links' rungs.
//!
//! A move is drafted against the pool of cuts, which is cheap, and only then tried on the routes. A draft that does
//! not route teaches the pool a cut where it can, and is amended.

use crate::model::LinkId;
use crate::solve::WarmStart;
use crate::solve::cuts::{Connectivity, Neck, Necks, Pool, Separator};
use crate::solve::dice::Dice;
use crate::solve::instance::{Cost, Instance};
use crate::solve::routing::{Effort, Routing, Snapshot};

/// A repair that is given up early, in the hope that a cut explains the failure.
const QUICK: Effort = Effort { patience: 2, steps: 2_000_000, tentative: true };
const THOROUGH: Effort = Effort { patience: 6, ..QUICK };
/// How often one move's draft is routed and amended.
const MOST_ROUTINGS: u32 = 12;
/// Above the ceiling, a draft gets this many raises in which to free other links.
const MOST_DEAR_RAISES: u32 = 4;
/// How many closed necks one draft may try to open.
const MOST_NECKS: u32 = 4;
/// Paths shortened after each move, so that old detours do not use up the room.
const SHORTENINGS: u32 = 4;

pub struct Annealer<'a> {
    instance: &'a Instance<'a>,
    /// Valid between moves.
    pub routing: Routing<'a>,
    /// Its rungs are the draft, which equals the routing's between moves.
    pool: Pool<'a>,
    connectivity: Connectivity,
    necks: Necks<'a>,
    separator: Separator,
    pub dice: Dice,
    /// The links that have more than one rung.
    adjustable: Vec<LinkId>,
    /// The links that the draft changes, each with the rung that it had.
    changed: Vec<(LinkId, u8)>,
    candidates: Vec<LinkId>,
    /// By link: the moves that have failed to lower it since it last changed.
    failures: Vec<u32>,
    pub best: Snapshot,
    pub best_cost: Cost,
    best_carried: i128,
}

impl<'a> Annealer<'a> {
    /// Starts from a valid routing, with every link lowered to its load.
    pub fn new(routing: Routing<'a>, warm: Option<&'a WarmStart>, dice: Dice) -> Self {
        let instance = routing.instance;
        let mut annealer = Self {
            instance,
            pool: Pool::new(instance, routing.rungs(), routing.meter),
            routing,
            connectivity: Connectivity::new(instance),
            necks: Necks::new(instance, warm),
            separator: Separator::new(instance),
            dice,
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

    /// What one link saves by going down one rung, on average.
    pub fn typical_step(&self) -> f64 {
        let raised = || self.adjustable.iter().map(|&link| (link, self.pool.rung(link))).filter(|&(_, rung)| rung > 0);
        let step = |(link, rung)| self.instance.rung(link, rung).cost - self.instance.rung(link, rung - 1).cost;
        raised().map(step).sum::<Cost>() as f64 / raised().count().max(1) as f64
    }

    pub fn return_to_best(&mut self) {
        self.routing.load(&self.best.rungs, &self.best.next);
        self.adopt_routing();
    }

    /// Carries on from whatever valid state the routing has been put in.
    pub fn adopt_routing(&mut self) {
        for link in self.instance.links() {
            self.pool.set_rung(link, self.routing.rungs()[link.index()]);
        }
        self.open_necks();
        self.accept();
    }

    /// By raises alone, which leave the routing valid.
    fn open_necks(&mut self) {
        let instance = self.instance;
        while let Some(neck) = instance.links().find_map(|link| self.closed_neck(link, self.pool.rung(link))) {
            let rungs = self.pool.rungs();
            let raise = self.necks.remedy(neck, rungs, |link, rung| rung > rungs[link.index()], &mut self.dice);
            let to_tops = || neck.links.iter().map(|&link| (link, instance.top(link))).collect();
            for (link, rung) in raise.map_or_else(to_tops, |raise| vec![raise]) {
                self.pool.set_rung(link, rung);
                self.routing.set_rung(link, rung);
            }
        }
    }

    fn closed_neck(&self, link: LinkId, rung: u8) -> Option<&'a Neck> {
        self.routing.meter.spend(self.necks.work(link));
        self.necks.closed(self.pool.rungs(), link, rung)
    }

    /// Tries one move.
    pub fn step(&mut self, temperature: f64) {
        self.routing.meter.spend(10);
        let ceiling = self.cost() + (temperature * self.dice.exponential()) as Cost;
        self.kick();
        if self.realise(ceiling) {
            self.accept();
            for _ in 0..SHORTENINGS {
                self.routing.shorten_one(&mut self.dice);
            }
            self.routing.keep_if_it_fits();
        } else {
            self.routing.roll_back();
            if let Some((link, _)) = self.changed.first() {
                self.failures[link.index()] = self.failures[link.index()].saturating_add(1);
            }
            while let Some((link, rung)) = self.changed.pop() {
                self.pool.set_rung(link, rung);
            }
        }
        self.pool.prune();
    }

    /// Starts a draft: lowers a link, and at times raises one near it.
    fn kick(&mut self) {
        let lowerable = |annealer: &mut Self| {
            (0..32).find_map(|_| annealer.dice.pick(&annealer.adjustable).filter(|&link| annealer.pool.rung(link) > 0))
        };
        let Some(mut link) = lowerable(self) else { return };
        for _ in 0..1 + self.dice.below(2) {
            link = lowerable(self).filter(|&other| self.resistance(other) < self.resistance(link)).unwrap_or(link);
        }
        let rung = self.pool.rung(link);
        let lower = if self.dice.chance(0.2) { self.dice.below(rung.into()) as u8 } else { rung - 1 };
        self.draft(link, lower);
        if self.dice.chance(0.25) {
            let near = self.link_near(link);
            if self.is_untouched(near) && self.pool.rung(near) < self.instance.top(near) {
                let headroom = self.instance.top(near) - self.pool.rung(near);
                let rise = if self.dice.chance(0.3) { self.dice.below(headroom.into()) as u8 } else { 0 };
                self.draft(near, self.pool.rung(near) + 1 + rise);
            }
        }
        if self.dice.chance(0.2) {
            let near = self.link_near(link);
            if self.is_untouched(near) && self.pool.rung(near) > 0 {
                self.draft(near, self.pool.rung(near) - 1);
            }
        }
    }

    /// How unlikely it is that a link can go down: the traffic to move for each watt saved, and its past failures.
    fn resistance(&self, link: LinkId) -> f64 {
        let [now, lower] = [0, 1].map(|down| self.instance.rung(link, self.pool.rung(link) - down));
        let failures = f64::from(self.failures[link.index()]);
        let excess = (self.routing.link_load(link) - lower.capacity).max(0) as f64
            + 0.1 * (now.capacity - lower.capacity) as f64;
        excess / (now.cost - lower.cost) as f64 * (1.0 + failures)
    }

    /// The end of a short random walk.
    fn link_near(&mut self, link: LinkId) -> LinkId {
        let mut arc = link.arc(self.dice.below(2));
        loop {
            let hops = self.instance.graph.hops_from(self.instance.graph.head(arc));
            arc = self.dice.pick(hops).map_or(arc, |hop| hop.arc);
            if arc.link() != link && self.dice.chance(0.6) || self.dice.chance(0.1) {
                return arc.link();
            }
        }
    }

    /// Amends the draft until it routes, unless that takes it above the ceiling.
    fn realise(&mut self, ceiling: Cost) -> bool {
        self.routing.release_pressure();
        let (mut tries, mut neck_tries) = (0, 0);
        while !self.changed.is_empty() && tries < MOST_ROUTINGS && !self.routing.meter.exhausted() {
            if !self.satisfy_pool(ceiling) {
                return false;
            }
            if let Some(neck) = self.changed.iter().find_map(|&(link, _)| self.closed_neck(link, self.pool.rung(link)))
            {
                let (changed, rungs) = (&self.changed, self.pool.rungs());
                let is_new = |link, rung| changed.iter().all(|&(other, old)| other != link || rung != old);
                neck_tries += 1;
                match self.necks.remedy(neck, rungs, is_new, &mut self.dice) {
                    Some((link, rung)) if neck_tries <= MOST_NECKS => self.draft(link, rung),
                    _ => return false,
                }
                continue;
            }
            if self.learn_weak_cut() {
                continue;
            }
            tries += 1;
            for &(link, _) in &self.changed {
                self.routing.set_rung(link, self.pool.rung(link));
            }
            if self.routing.repair(QUICK, &mut self.dice) {
                return true;
            }
            if self.learn_short_cut() {
                continue;
            }
            if self.routing.repair(THOROUGH, &mut self.dice) {
                return true;
            }
            if !self.learn_short_cut() && !self.raise_contested(ceiling) {
                return false;
            }
        }
        false
    }

    /// Raises links until no known cut is broken, then pays for that by lowering the links that it frees.
    fn satisfy_pool(&mut self, ceiling: Cost) -> bool {
        let mut raises = 0;
        while let Some(row) = self.pool.broken_row(&mut self.dice) {
            let (changed, pool) = (&self.changed, &self.pool);
            let open = |link| !changed.iter().any(|&(other, old)| other == link && pool.rung(link) < old);
            raises += 1;
            match pool.remedy(row, open, &mut self.dice) {
                Some((link, rung)) if raises <= MOST_DEAR_RAISES || self.cost() < ceiling => self.draft(link, rung),
                _ => return false,
            }
        }
        if self.cost() > ceiling {
            self.candidates.clear();
            for &(link, old) in &self.changed {
                if self.pool.rung(link) > old {
                    self.pool.rivals(link, &mut self.candidates);
                }
            }
            self.dice.shuffle(&mut self.candidates);
            while self.cost() > ceiling
                && let Some(link) = self.candidates.pop()
            {
                let untouched = self.is_untouched(link);
                while untouched && self.cost() > ceiling && self.pool.rung(link) > 0 {
                    if !self.pool.allows(link, self.pool.rung(link) - 1) {
                        break;
                    }
                    self.draft(link, self.pool.rung(link) - 1);
                }
            }
        }
        self.cost() <= ceiling
    }

    fn learn_weak_cut(&mut self) -> bool {
        let (instance, rungs) = (self.instance, self.pool.rungs());
        let mut asleep =
            self.changed.iter().filter(|(link, _)| !instance.rung(*link, rungs[link.index()]).level.is_awake());
        let cut = asleep.find_map(|&(link, _)| self.connectivity.weak_cut(instance, rungs, link, self.routing.meter));
        cut.is_some_and(|cut| self.pool.learn(&cut))
    }

    fn learn_short_cut(&mut self) -> bool {
        let Some(arc) = self.dice.pick(self.routing.overloaded()) else { return false };
        self.separator.short_cut(&self.routing, arc).is_some_and(|(_, cut)| self.pool.learn(&cut))
    }

    /// Where no cut explains a failure, raises a link that the repair fought over, if the ceiling leaves room for it.
    fn raise_contested(&mut self, ceiling: Cost) -> bool {
        let (mut best, mut best_score) = (None, 0.0);
        for &arc in self.routing.contested() {
            let (link, rung) = (arc.link(), self.pool.rung(arc.link()));
            if rung < self.instance.top(link) && self.is_untouched(link) {
                let price = self.instance.rung(link, rung + 1).cost - self.instance.rung(link, rung).cost;
                let score = f64::from(self.routing.pressure(arc)) * (0.5 + self.dice.unit());
                if self.cost() + price <= ceiling && score > best_score {
                    (best, best_score) = (Some((link, rung + 1)), score);
                }
            }
        }
        best.map(|(link, rung)| self.draft(link, rung)).is_some()
    }

    fn is_untouched(&self, link: LinkId) -> bool {
        self.changed.iter().all(|&(other, _)| other != link)
    }

    fn draft(&mut self, link: LinkId, rung: u8) {
        if self.is_untouched(link) {
            self.changed.push((link, self.pool.rung(link)));
        }
        self.pool.set_rung(link, rung);
    }

    fn accept(&mut self) {
        for (link, _) in self.changed.drain(..) {
            self.failures[link.index()] = 0;
        }
        self.trim();
        self.routing.commit();
        if self.cost() <= self.best_cost {
            let carried = self.routing.carried();
            if (self.cost(), carried) < (self.best_cost, self.best_carried) {
                (self.best_cost, self.best_carried) = (self.cost(), carried);
                self.routing.save(&mut self.best);
            }
        }
    }

    /// Lowers every link to its load, as far as the sleep rule allows.
    fn trim(&mut self) {
        self.routing.meter.spend(self.adjustable.len() / 2);
        for &link in &self.adjustable {
            let rung = self.pool.rung(link);
            if rung == 0 || self.instance.rung(link, rung - 1).capacity < self.routing.link_load(link) {
                continue;
            }
            let mut lower = self.routing.fitting_rung(link);
            if !self.instance.rung(link, lower).level.is_awake() {
                let may_sleep = self.pool.allows(link, 0) && {
                    self.pool.set_rung(link, 0);
                    let cut = self.connectivity.weak_cut(self.instance, self.pool.rungs(), link, self.routing.meter);
                    cut.inspect(|cut| _ = self.pool.learn(cut)).is_none()
                };
                lower = u8::from(!may_sleep);
            }
            lower = (lower..rung).find(|&lower| self.closed_neck(link, lower).is_none()).unwrap_or(rung);
            self.pool.set_rung(link, lower);
            self.routing.set_rung(link, lower);
        }
    }
}
