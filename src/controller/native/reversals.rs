//! Damps a link whose traffic lies so close to a limit that it must speed up again soon after each slowdown.

use std::time::Duration;

use crate::controller::history::backoff;
use crate::model::{LinkId, Moment};

/// A slowdown that is taken back within this time was a mistake.
const SOON: Duration = Duration::from_secs(900);

#[derive(Debug)]
pub struct Reversals(Vec<Record>);

#[derive(Clone, Copy, Debug, Default)]
struct Record {
    slowed_at: Option<Moment>,
    /// How many slowdowns in a row were taken back soon.
    count: u32,
    held_until: Option<Moment>,
}

impl Reversals {
    pub fn new(links: usize) -> Self {
        Self(vec![Record::default(); links])
    }

    pub fn slowed(&mut self, link: LinkId, now: Moment) {
        self.0[link.index()].slowed_at = Some(now);
    }

    /// If that is soon after a slowdown, the link waits for `first`, doubled for each time before.
    pub fn had_to_speed_up(&mut self, link: LinkId, now: Moment, first: Duration) {
        let record = &mut self.0[link.index()];
        match record.slowed_at.take() {
            Some(then) if now.since(then) < SOON => {
                (record.held_until, record.count) = (Some(now + backoff(first, record.count)), record.count + 1)
            }
            Some(_) => record.count = 0,
            None => {}
        }
    }

    /// By link.
    pub fn held(&self, now: Moment) -> impl Iterator<Item = bool> {
        self.0.iter().map(move |record| record.held_until.is_some_and(|until| now < until))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_early_reversal_doubles_the_wait_and_a_lasting_slowdown_ends_that() {
        let (mut reversals, mut now) = (Reversals::new(1), 0);
        let waits = [60, 60, 60, 1000, 60].map(|lasts| {
            reversals.slowed(LinkId(0), Moment(now * 1000));
            now += lasts;
            reversals.had_to_speed_up(LinkId(0), Moment(now * 1000), Duration::from_secs(100));
            let wait = (0..).find(|wait| reversals.held(Moment((now + wait) * 1000)).eq([false])).unwrap();
            now += wait;
            wait
        });
        assert_eq!(waits, [100, 200, 400, 0, 100]);
    }
}
