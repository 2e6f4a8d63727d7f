//! A derived value that is worked out only when it is needed, and no more often than it is worth.

use std::time::Duration;

use crate::model::Moment;

#[derive(Debug)]
pub struct Lazy<T> {
    value: T,
    outdated: bool,
    not_before: Moment,
    lag: Duration,
}

impl<T: Default> Lazy<T> {
    /// An outdated value serves for up to `lag` after it was worked out.
    pub fn new(lag: Duration) -> Self {
        Self { value: T::default(), outdated: true, not_before: Moment(0), lag }
    }

    pub fn outdate(&mut self) {
        self.outdated = true;
    }

    /// Whether it took a new value.
    pub fn refresh(&mut self, now: Moment, work_out: impl FnOnce() -> T) -> bool {
        let due = self.outdated && now >= self.not_before;
        if due {
            (self.value, self.outdated, self.not_before) = (work_out(), false, now + self.lag);
        }
        due
    }

    pub fn get(&self) -> &T {
        &self.value
    }
}
