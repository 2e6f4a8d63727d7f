//! The cuts that the search has found, as a sparse matrix: a row for each rule of a cut, and a column for each link.
//!
//! It follows the rate steps that the search is trying, and so knows without routing which rules they break.

use super::{Cut, Rule};
use crate::model::LinkId;
use crate::solve::budget::Meter;
use crate::solve::instance::{Cost, Instance};
use crate::solve::rng::SeededRng;

/// Every rule is scaled to this target, and values are rounded up, so that no valid plan breaks one.
const TARGET: i32 = 1 << 20;
/// The pool learns two rules for each link, and this many more.
const SPARE_ROWS: usize = 400;

pub struct CutPool<'a> {
    instance: &'a Instance<'a>,
    meter: &'a Meter<'a>,
    /// By link.
    link_steps: Vec<u8>,
    cost: Cost,
    rows: Vec<Row>,
    /// By row: the sum less the target.
    slack: Vec<i64>,
    /// By link.
    columns: Vec<Column>,
    /// Every broken row, and some that no longer are.
    broken: Vec<u32>,
    clock: u64,
}

struct Row {
    /// Each link, with the row's position in its column.
    entries: Vec<(LinkId, u32)>,
    /// `u64::MAX` for the rows that are never forgotten, which come first.
    last_useful: u64,
}

#[derive(Clone, Default)]
struct Column {
    rows: Vec<u32>,
    /// By rate step, then as `rows`.
    values: Vec<Vec<i32>>,
    /// The position of the row that last kept the link from going down.
    blocker: Option<u32>,
}

impl<'a> CutPool<'a> {
    /// Starts with the cut around each node.
    pub fn new(instance: &'a Instance<'a>, link_steps: &[u8], meter: &'a Meter<'a>) -> Self {
        let column = |link| Column { values: vec![Vec::new(); instance.steps(link).len()], ..Column::default() };
        let mut pool = Self {
            instance,
            meter,
            link_steps: link_steps.to_vec(),
            cost: instance.cost(link_steps),
            rows: Vec::new(),
            slack: Vec::new(),
            columns: instance.links().map(column).collect(),
            broken: Vec::new(),
            clock: 0,
        };
        let lowest = vec![0; link_steps.len()];
        for node in instance.nodes() {
            let cut = Cut::around(instance, &[node]);
            for rule in cut.rules().into_iter().filter(|&rule| !cut.obeys(instance, rule, &lowest)) {
                pool.add(&cut, rule);
            }
        }
        pool.rows.iter_mut().for_each(|row| row.last_useful = u64::MAX);
        pool
    }

    pub fn link_steps(&self) -> &[u8] {
        &self.link_steps
    }

    pub fn step(&self, link: LinkId) -> u8 {
        self.link_steps[link.index()]
    }

    pub fn cost(&self) -> Cost {
        self.cost
    }

    /// Keeps the cut's rules that the trial breaks, and says whether there were any.
    pub fn learn(&mut self, cut: &Cut) -> bool {
        let known = self.rows.len();
        for rule in cut.rules() {
            if !cut.obeys(self.instance, rule, &self.link_steps) && self.rows.len() == known {
                self.add(cut, rule);
            }
        }
        self.slack[known..].iter().any(|&slack| slack < 0)
    }

    fn add(&mut self, cut: &Cut, rule: Rule) {
        let row = self.rows.len() as u32;
        let (mut entries, mut slack) = (Vec::new(), -i64::from(TARGET));
        for link in cut.links() {
            let column = &mut self.columns[link.index()];
            let position = column.rows.len();
            entries.push((link, position as u32));
            column.rows.push(row);
            for (step, values) in column.values.iter_mut().enumerate() {
                let share = rule.value(self.instance.step(link, step as u8)) as f64 / rule.target() as f64;
                values.push((share * f64::from(TARGET)).ceil() as i32);
            }
            slack += i64::from(column.values[usize::from(self.link_steps[link.index()])][position]);
        }
        self.meter.spend(20 + 8 * entries.len());
        self.rows.push(Row { entries, last_useful: self.clock });
        self.slack.push(slack);
        if slack < 0 {
            self.broken.push(row);
        }
    }

    pub fn set_step(&mut self, link: LinkId, step: u8) {
        let old = std::mem::replace(&mut self.link_steps[link.index()], step);
        if old == step {
            return;
        }
        self.cost += self.instance.step(link, step).cost - self.instance.step(link, old).cost;
        let column = &mut self.columns[link.index()];
        let values = column.values[usize::from(step)].iter().zip(&column.values[usize::from(old)]);
        self.meter.spend(2 + column.rows.len() / 6);
        for (position, (&row, (new, old))) in column.rows.iter().zip(values).enumerate() {
            let slack = &mut self.slack[row as usize];
            let held = *slack >= 0;
            *slack += i64::from(new - old);
            if *slack < 0 && held {
                self.broken.push(row);
                column.blocker = Some(position as u32);
            }
        }
    }

    /// Whether lowering the link to this rate step breaks no rule.
    pub fn allows(&mut self, link: LinkId, step: u8) -> bool {
        if self.still_blocked(link, step) == Some(true) {
            return false;
        }
        let column = &mut self.columns[link.index()];
        let values =
            column.values[usize::from(step)].iter().zip(&column.values[usize::from(self.link_steps[link.index()])]);
        let breaks = |(&row, (new, old)): (&u32, (&i32, &i32))| self.slack[row as usize] < i64::from(old - new);
        let blocker = column.rows.iter().zip(values).position(breaks);
        self.meter.spend(2 + blocker.unwrap_or(column.rows.len()) / 6);
        if let Some(position) = blocker {
            column.blocker = Some(position as u32);
            let row = &mut self.rows[column.rows[position] as usize];
            row.last_useful = row.last_useful.max(self.clock);
        }
        blocker.is_none()
    }

    /// Whether the rule that last kept the link from going down would do so now.
    fn still_blocked(&self, link: LinkId, step: u8) -> Option<bool> {
        let column = &self.columns[link.index()];
        let position = column.blocker? as usize;
        let loss = column.values[usize::from(self.step(link))][position] - column.values[usize::from(step)][position];
        Some(self.slack[column.rows[position] as usize] < i64::from(loss))
    }

    /// Adds the links that a rule of this one kept from going down, and that it no longer does.
    pub fn blocked_with(&self, link: LinkId, found: &mut Vec<LinkId>) {
        let column = &self.columns[link.index()];
        self.meter.spend(self.columns.len() / 3);
        for (candidate, other) in self.instance.links().zip(&self.columns) {
            if let Some(position) = other.blocker
                && self.step(candidate) > 0
                && self.still_blocked(candidate, self.step(candidate) - 1) == Some(false)
                && column.rows.binary_search(&other.rows[position as usize]).is_ok()
            {
                found.push(candidate);
            }
        }
    }

    /// One of the rules that the trial breaks.
    pub fn broken_row(&mut self, rng: &mut SeededRng) -> Option<u32> {
        self.clock += 1;
        self.meter.spend(2 + self.broken.len() / 2);
        self.broken.retain(|&row| self.slack[row as usize] < 0);
        let (one, other) = (rng.pick(&self.broken)?, rng.pick(&self.broken)?);
        let row = if self.slack[one as usize] <= self.slack[other as usize] { one } else { other };
        self.rows[row as usize].last_useful = self.rows[row as usize].last_useful.max(self.clock);
        Some(row)
    }

    /// A raise that does much for a broken rule at little cost, with some noise.
    pub fn remedy(&self, row: u32, open: impl Fn(LinkId) -> bool, rng: &mut SeededRng) -> Option<(LinkId, u8)> {
        let (entries, shortfall) = (&self.rows[row as usize].entries, -self.slack[row as usize]);
        self.meter.spend(3 * entries.len());
        let (mut best, mut best_score) = (None, 0.0);
        for &(link, position) in entries.iter().filter(|(link, _)| open(*link)) {
            let (values, now) = (&self.columns[link.index()].values, self.step(link));
            let noise = 1.0 + 2.0 * rng.exponential();
            for step in now + 1..=self.instance.top(link) {
                let gain = values[usize::from(step)][position as usize] - values[usize::from(now)][position as usize];
                let price = self.instance.step(link, step).cost - self.instance.step(link, now).cost;
                let score = noise * i64::from(gain).min(shortfall) as f64 / price as f64;
                if score > best_score {
                    (best, best_score) = (Some((link, step)), score);
                }
            }
        }
        best
    }

    /// Once the pool is full, forgets the half of the learned rules that has been of no use for longest.
    pub fn prune(&mut self) {
        let learned = self.rows.len() - self.rows.partition_point(|row| row.last_useful == u64::MAX);
        if learned < SPARE_ROWS + 2 * self.columns.len() {
            return;
        }
        let mut ages: Vec<_> = self.rows.iter().map(|row| row.last_useful).collect();
        let cutoff = *ages.select_nth_unstable(learned / 2).1;
        let emptied = |column: &Column| Column { values: vec![Vec::new(); column.values.len()], ..Column::default() };
        let fresh = self.columns.iter().map(emptied).collect();
        let old_columns = std::mem::replace(&mut self.columns, fresh);
        let old_rows = std::mem::take(&mut self.rows).into_iter().zip(std::mem::take(&mut self.slack));
        self.broken.clear();
        for (mut row, slack) in old_rows.filter(|(row, _)| row.last_useful > cutoff) {
            self.meter.spend(4 * row.entries.len());
            for (link, position) in &mut row.entries {
                let (old, new) = (&old_columns[link.index()], &mut self.columns[link.index()]);
                for (old_values, values) in old.values.iter().zip(&mut new.values) {
                    values.push(old_values[*position as usize]);
                }
                let was_blocker = old.blocker == Some(*position);
                *position = new.rows.len() as u32;
                new.blocker = new.blocker.or(was_blocker.then_some(*position));
                new.rows.push(self.rows.len() as u32);
            }
            if slack < 0 {
                self.broken.push(self.rows.len() as u32);
            }
            self.rows.push(row);
            self.slack.push(slack);
        }
    }
}
