//! One replay from its first interval to its summary, and the same under the other ways to forward beside it.

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{Scope, ScopedJoinHandle};

use super::accuracy::Accuracy;
use super::cadence::Step;
use super::reasons::Reasons;
use super::report::Summary;
use super::run::{Run, Score, Setup};
use super::tally::Tally;
use crate::model::{Forwarding, Network, Policy, Survive};
use crate::protocol::settings::Settings;

/// From the safest to the one that may save most. Only the routing daemon's own forwarding keeps room for a cut.
const WAYS: [(Forwarding, Survive); 4] = [
    (Forwarding::Native, Survive::SingleCut),
    (Forwarding::Native, Survive::None),
    (Forwarding::PerDestination, Survive::None),
    (Forwarding::PerPair, Survive::None),
];

pub struct Playback<'a> {
    setup: &'a Setup,
    run: Option<Run<'a>>,
    tally: Tally<'a>,
    accuracy: Option<Accuracy>,
    reasons: Reasons<'a>,
}

/// Each has a thread, and all get each interval as it is read, so the recording is neither kept nor read again.
pub struct OtherWays<'scope>(Vec<(SyncSender<Arc<Step>>, ScopedJoinHandle<'scope, Summary>)>);

impl<'a> Playback<'a> {
    pub fn new(network: &'a Network, settings: &'a Settings, setup: &'a Setup) -> Self {
        let reasons = Reasons::new(network, settings);
        Self { setup, run: None, tally: Tally::new(network), accuracy: setup.accuracy(), reasons }
    }

    pub fn serve(&mut self, step: &Arc<Step>) -> Score {
        let Step { interval, length, gap } = &**step;
        let run = self.run.get_or_insert_with(|| Run::new(self.setup, interval.time));
        let mut score = run.serve(interval, *length, self.accuracy.as_mut());
        if !gap.is_zero() {
            // A daemon without telemetry returns to full power, and learns afresh.
            run.count_way_back(&mut score);
            self.tally.add_sleep(run);
            self.run = None;
        }
        self.tally.add(interval, &score, *gap);
        self.reasons.watch(step, &score.span);
        score
    }

    /// Reasons take time to find, so without `all_reasons` only a saving of nothing gets them.
    pub fn finish(mut self, all_reasons: bool) -> Summary {
        self.run.iter().for_each(|run| self.tally.add_sleep(run));
        let mut summary = self.tally.finish(self.accuracy.map(Accuracy::finish));
        if all_reasons || summary.saves_nothing() {
            summary.links.iter_mut().zip(self.reasons.finish()).for_each(|(link, reason)| link.no_saving = reason);
        }
        summary.why_nothing_saved = summary.why_not_more().filter(|_| summary.saves_nothing());
        summary
    }
}

impl<'scope> OtherWays<'scope> {
    /// All but the network's own way. The rest of its policy holds for each.
    pub fn start(
        scope: &'scope Scope<'scope, '_>,
        network: &Network,
        settings: &'scope Settings,
        setup: &'scope (impl Fn(&Network) -> Setup + Sync),
    ) -> Self {
        let policies = WAYS.map(|(forwarding, survive)| Policy { forwarding, survive, ..network.policy });
        let start = |policy| {
            let (network, (sender, steps)) =
                (Network { policy, ..network.clone() }, mpsc::sync_channel::<Arc<Step>>(1));
            let thread = scope.spawn(move || {
                let setup = setup(&network);
                let mut playback = Playback::new(&network, settings, &setup);
                steps.into_iter().for_each(|step| drop(playback.serve(&step)));
                playback.finish(false)
            });
            (sender, thread)
        };
        Self(policies.into_iter().filter(|&policy| policy != network.policy).map(start).collect())
    }

    pub fn serve(&self, step: &Arc<Step>) {
        // A thread that has ended tells why when it is joined.
        self.0.iter().for_each(|(sender, _)| drop(sender.send(Arc::clone(step))));
    }

    /// Every way in its order, the network's `own` among them, each without its links.
    pub fn finish(self, own: &Summary) -> Vec<Summary> {
        let threads: Vec<_> = self.0.into_iter().map(|(_, thread)| thread).collect();
        let others = threads.into_iter().map(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        let mut ways: Vec<_> = others.chain([own.clone()]).map(|way| Summary { links: Vec::new(), ..way }).collect();
        ways.sort_by_key(|way| WAYS.iter().position(|it| (it.0.name(), it.1.name()) == (way.forwarding, way.survive)));
        ways
    }
}
