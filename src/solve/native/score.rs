//! Scores a set of awake links, with no more cuts worked out than the verdict needs.
//!
//! Each cut can only raise the total. So the work stops as soon as that is too high, and the cuts that have lately
//! raised it come first. An estimate works out only the cuts near a change, and takes the others to add what they did.

use super::choices::Choices;
use super::rates::Rates;
use crate::model::LinkId;
use crate::routing::native::{Routes, Spf};
use crate::solve::instance::Cost;

/// A link whose load changes by more than this share is near the change.
const LOAD_CHANGE: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    pub cost: Cost,
    pub is_valid: bool,
    /// What the search lowers: see [`Rates`].
    pub total: f64,
    pub accuracy: Accuracy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Accuracy {
    /// The work was stopped early.
    Unfinished,
    Estimate,
    Exact,
}

pub struct Scorer<'a> {
    choices: &'a Choices<'a>,
    pub rates: Rates<'a>,
    /// The links whose cut a plan must survive, in the order in which to try them.
    cuts: Vec<LinkId>,
    /// By link: whether its cut is to be worked out.
    is_due: Vec<bool>,
    /// By link: the cut that last ruled out a change of it.
    last_objection: Vec<Option<LinkId>>,
    /// By link: in the set that was scored last, and in the one that the search is at.
    peaks: Vec<Peak>,
    present: Vec<Peak>,
    loads: Vec<f64>,
}

/// A link's load with no failure, and what the worst cut for it adds.
#[derive(Clone, Copy, Default)]
struct Peak {
    load: f64,
    added: f64,
    cut: Option<LinkId>,
}

/// What to score, and how well.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub routes: &'a Routes,
    /// The links in which they differ from the present set.
    pub changed: &'a [LinkId],
    pub accuracy: Accuracy,
    /// Above this total, the rest is of no interest.
    pub limit: f64,
}

impl<'a> Scorer<'a> {
    pub fn new(choices: &'a Choices<'a>) -> Self {
        let (count, links) = (choices.links.len(), choices.problem.network.link_ids());
        let mut cuts: Vec<_> = links.filter(|link| choices.links[link.index()].may_be_cut).collect();
        let load = |link| choices.load(choices.full_power.loads(), link);
        cuts.sort_by(|&a, &b| load(b).total_cmp(&load(a)));
        Self {
            choices,
            rates: Rates::new(choices),
            cuts,
            is_due: vec![false; count],
            last_objection: vec![None; count],
            peaks: vec![Peak::default(); count],
            present: vec![Peak::default(); count],
            loads: Vec::new(),
        }
    }

    /// `give_up` is asked before each cut.
    pub fn score(&mut self, request: Request, spf: &mut Spf, give_up: impl Fn(&mut Spf) -> bool) -> Score {
        self.rates.start(request.routes);
        spf.steps += 3 * self.peaks.len();
        let accuracy = match self.cuts.is_empty() {
            true => Accuracy::Exact,
            false if self.rates.total > request.limit => Accuracy::Unfinished,
            false => self.add_cuts(request, spf, give_up),
        };
        let Rates { cost, is_valid, total, .. } = self.rates;
        Score { cost, is_valid, total, accuracy }
    }

    /// The search has moved to the set that was scored last.
    pub fn adopt(&mut self) {
        self.present.clone_from(&self.peaks);
    }

    fn add_cuts(&mut self, request: Request, spf: &mut Spf, give_up: impl Fn(&mut Spf) -> bool) -> Accuracy {
        let Request { routes, changed, limit, .. } = request;
        let (awake, loads) = (routes.adjacency().awake(), routes.loads());
        for (link, peak) in self.peaks.iter_mut().enumerate() {
            let load = self.choices.load(loads, LinkId::new(link));
            *peak = Peak { load, added: 1.0 + load / 1000.0, cut: None };
        }
        self.is_due.fill(request.accuracy == Accuracy::Exact);
        for cut in changed.iter().filter_map(|link| self.last_objection[link.index()]) {
            self.is_due[cut.index()] = true;
            let position = self.cuts.iter().position(|&other| other == cut).unwrap_or(0);
            self.cuts[..=position].rotate_right(1);
        }
        if request.accuracy < Accuracy::Exact {
            self.mark_near(changed);
            self.carry_over(awake);
        }
        spf.steps += 3 * awake.len();

        let (mut least_room, mut accuracy) = (self.rates.least_room(loads), Accuracy::Exact);
        for position in 0..self.cuts.len() {
            let (cut, before) = (self.cuts[position], self.rates.total);
            if !awake[cut.index()] {
                continue;
            } else if !self.is_due[cut.index()] {
                accuracy = Accuracy::Estimate;
                continue;
            } else if before > limit || give_up(spf) {
                return Accuracy::Unfinished;
            }
            // A cut moves only the traffic that crossed the link, so no other link gains more than that.
            if loads[cut.arc(0).index()] + loads[cut.arc(1).index()] > least_room {
                self.add_cut(routes, cut, spf);
            }
            if self.rates.total > before {
                least_room = self.rates.least_room(loads);
                let objects = self.rates.total > limit;
                if objects {
                    changed.iter().for_each(|link| self.last_objection[link.index()] = Some(cut));
                }
                self.cuts[if objects { 0 } else { position / 2 }..=position].rotate_right(1);
            }
        }
        accuracy
    }

    fn add_cut(&mut self, routes: &Routes, cut: LinkId, spf: &mut Spf) {
        routes.loads_after(cut, spf, &mut self.loads);
        spf.steps += self.peaks.len() / 2;
        for (index, peak) in self.peaks.iter_mut().enumerate() {
            let load = self.choices.load(&self.loads, LinkId::new(index));
            if load - peak.load > peak.added {
                (peak.added, peak.cut) = (load - peak.load, Some(cut));
            }
            self.rates.carry(LinkId::new(index), load, Some(cut));
        }
    }

    fn mark_near(&mut self, changed: &[LinkId]) {
        let graph = &self.choices.graph;
        for link in changed {
            let adjacent = (0..2).flat_map(|side| graph.hops_from(graph.tail(link.arc(side))));
            for near in adjacent.map(|hop| hop.arc.link()).chain(self.present[link.index()].cut) {
                self.is_due[near.index()] = true;
            }
        }
        for ((is_due, old), new) in self.is_due.iter_mut().zip(&self.present).zip(&self.peaks) {
            *is_due |= (new.load - old.load).abs() > LOAD_CHANGE * new.load.max(old.load);
        }
    }

    fn carry_over(&mut self, awake: &[bool]) {
        for (index, (peak, &Peak { added, cut, .. })) in self.peaks.iter_mut().zip(&self.present).enumerate() {
            if awake[index] && cut.is_some_and(|cut| !self.is_due[cut.index()]) {
                (peak.added, peak.cut) = (added, cut);
                self.rates.carry(LinkId::new(index), peak.load + added, cut);
            }
        }
    }
}
