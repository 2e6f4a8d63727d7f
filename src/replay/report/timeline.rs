//! What happened when, in a number of columns that does not grow with the length of a replay.

use jiff::Timestamp;

use crate::model::Level;

/// About one for every two pixels of a chart.
const MOST_COLUMNS: usize = 600;

/// One interval of a replay, or several in a row.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub start: Timestamp,
    pub seconds: f64,
    pub joules: f64,
    /// The traffic offered.
    pub bits: f64,
    /// By link: its state as the span ends.
    pub levels: Vec<Level>,
    /// By link.
    pub overloaded: Vec<bool>,
}

#[derive(Clone, Debug, Default)]
pub struct Timeline {
    columns: Vec<Span>,
    /// Each column holds two to the power of this many intervals.
    halvings: u32,
    intervals: u64,
}

impl Timeline {
    pub fn push(&mut self, span: Span) {
        let starts_column = self.intervals.is_multiple_of(1 << self.halvings);
        self.intervals += 1;
        match self.columns.last_mut() {
            Some(last) if !starts_column => last.extend(span),
            _ => self.columns.push(span),
        }
        if self.columns.len() > MOST_COLUMNS {
            let mut narrow = std::mem::take(&mut self.columns).into_iter();
            while let Some(mut column) = narrow.next() {
                narrow.next().into_iter().for_each(|next| column.extend(next));
                self.columns.push(column);
            }
            self.halvings += 1;
        }
    }

    pub fn columns(&self) -> &[Span] {
        &self.columns
    }
}

impl Span {
    pub fn watts(&self) -> f64 {
        self.joules / self.seconds
    }

    pub fn traffic_bps(&self) -> f64 {
        self.bits / self.seconds
    }

    fn extend(&mut self, next: Self) {
        self.seconds += next.seconds;
        self.joules += next.joules;
        self.bits += next.bits;
        self.levels = next.levels;
        self.overloaded.iter_mut().zip(next.overloaded).for_each(|(ever, now)| *ever |= now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_replay_keeps_its_energy_and_overloads_in_few_even_columns() {
        let mut timeline = Timeline::default();
        for second in 0..10_000 {
            let (start, overloaded) = (Timestamp::from_second(second).unwrap(), vec![second == 4321]);
            timeline.push(Span { start, seconds: 1.0, joules: 2.0, bits: 0.0, levels: vec![Level(1)], overloaded });
        }
        let columns = timeline.columns();
        assert_eq!(columns.len(), 313);
        assert!(columns[..312].iter().all(|column| column.seconds == 32.0));
        assert_eq!(columns.iter().map(|column| column.joules).sum::<f64>(), 20_000.0);
        assert_eq!(columns.iter().position(|column| column.overloaded[0]), Some(4321 / 32));
    }
}
