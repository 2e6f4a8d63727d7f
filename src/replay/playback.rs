//! One replay from its first interval to its summary, and the same under the other ways to forward beside it.

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Duration;

use super::accuracy::Accuracy;
use super::report::Summary;
use super::run::{Run, Score, Setup};
use super::tally::Tally;
use crate::formats::Interval;
use crate::model::{Forwarding, Network, Policy, Survive};

/// From the safest to the one that may save most. Only the routing daemon's own forwarding keeps room for a cut.
const WAYS: [(Forwarding, Survive); 4] = [
    (Forwarding::Native, Survive::SingleCut),
    (Forwarding::Native, Survive::None),
    (Forwarding::PerDestination, Survive::None),
    (Forwarding::PerPair, Survive::None),
];

/// An interval with the time that it lasts, and the gap in the recording after it.
pub struct Step {
    pub interval: Interval,
    pub length: Duration,
    pub gap: Duration,
}

pub struct Playback<'a> {
    setup: &'a Setup,
    run: Option<Run<'a>>,
    tally: Tally<'a>,
    accuracy: Option<Accuracy>,
}

/// Each has a thread, and all get each interval as it is read, so the recording is neither kept nor read again.
pub struct OtherWays<'scope>(Vec<(SyncSender<Arc<Step>>, ScopedJoinHandle<'scope, Summary>)>);

impl<'a> Playback<'a> {
    pub fn new(network: &'a Network, setup: &'a Setup) -> Self {
        Self { setup, run: None, tally: Tally::new(network), accuracy: setup.accuracy() }
    }

    pub fn serve(&mut self, Step { interval, length, gap }: &Step) -> Score {
        let run = self.run.get_or_insert_with(|| Run::new(self.setup, interval.time));
        let mut score = run.serve(interval, *length, self.accuracy.as_mut());
        if !gap.is_zero() {
            // A daemon without telemetry returns to full power, and learns afresh.
            run.count_way_back(&mut score);
            self.run = None;
        }
        self.tally.add(interval, &score, *gap);
        score
    }

    pub fn finish(self) -> Summary {
        self.tally.finish(self.accuracy.map(Accuracy::finish))
    }
}

impl<'scope> OtherWays<'scope> {
    /// All but the network's own way. The rest of its policy holds for each.
    pub fn start(
        scope: &'scope Scope<'scope, '_>,
        network: &Network,
        setup: &'scope (impl Fn(&Network) -> Setup + Sync),
    ) -> Self {
        let policies = WAYS.map(|(forwarding, survive)| Policy { forwarding, survive, ..network.policy });
        let start = |policy| {
            let (network, (sender, steps)) =
                (Network { policy, ..network.clone() }, mpsc::sync_channel::<Arc<Step>>(1));
            let thread = scope.spawn(move || {
                let setup = setup(&network);
                let mut playback = Playback::new(&network, &setup);
                steps.into_iter().for_each(|step| drop(playback.serve(&step)));
                playback.finish()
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
