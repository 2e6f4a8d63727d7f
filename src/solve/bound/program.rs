//! The linear program over the links' rate steps, solved by primal-dual hybrid gradient steps (Chambolle and Pock).
//!
//! There is a variable for each step of each link's rate steps: the share in which the link is above that step.

use crate::model::LinkId;
use crate::solve::budget::Meter;
use crate::solve::instance::{Instance, RateStep};

pub struct Program<'a> {
    instance: &'a Instance<'a>,
    /// By link, and one past the last.
    first_step: Vec<usize>,
    /// By step, in units of `scale`.
    costs: Vec<f64>,
    scale: f64,
    shares: Vec<f64>,
    rows: Vec<Row>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Cut,
    AwakeCount,
    Metric,
}

/// The shares, weighted by the terms, must reach the target.
#[derive(Clone)]
pub struct Row {
    kind: Kind,
    terms: Vec<(u32, f64)>,
    target: f64,
    price: f64,
    idle_rounds: u32,
}

impl<'a> Program<'a> {
    pub fn new(instance: &'a Instance<'a>) -> Self {
        let (mut first_step, mut costs) = (vec![0], Vec::new());
        for link in instance.links() {
            costs.extend(instance.steps(link).windows(2).map(|pair| (pair[1].cost - pair[0].cost) as f64));
            first_step.push(costs.len());
        }
        let mut sorted = costs.clone();
        sorted.sort_by(f64::total_cmp);
        let scale = sorted.get(sorted.len() / 3).copied().unwrap_or(1.0);
        costs.iter_mut().for_each(|cost| *cost /= scale);
        Self { instance, first_step, shares: vec![0.0; costs.len()], costs, scale, rows: Vec::new() }
    }

    /// The inequality that the values of these links' rate steps, which never fall with the rate, sum to `target` or more.
    /// `None` if every choice of rate steps obeys it, or none does.
    pub fn row(
        &self,
        kind: Kind,
        links: impl Iterator<Item = LinkId> + Clone,
        value: impl Fn(LinkId, RateStep) -> f64,
        target: f64,
    ) -> Option<Row> {
        let lowest = |link| value(link, self.instance.step(link, 0));
        let missing = target - links.clone().map(lowest).sum::<f64>();
        if missing <= target * 1e-9 {
            return None;
        }
        let mut terms = Vec::new();
        for link in links {
            // No single link needs to count for more than all that is missing.
            let gain = |step| (value(link, step) - lowest(link)).min(missing);
            let rises = self.instance.steps(link).windows(2).map(|pair| gain(pair[1]) - gain(pair[0]));
            terms.extend((self.first_step[link.index()] as u32..).zip(rises).filter(|&(_, rise)| rise > 0.0));
        }
        let largest = terms.iter().map(|term| term.1).reduce(f64::max)?;
        terms.iter_mut().for_each(|term| term.1 /= largest);
        terms.sort_by_key(|term| term.0);
        Some(Row { kind, terms, target: missing / largest, price: 0.0, idle_rounds: 0 })
    }

    /// How far the present shares are from obeying a row.
    pub fn violation(&self, row: &Row) -> f64 {
        (row.target - row.sum(&self.shares)) / row.terms.iter().map(|term| term.1 * term.1).sum::<f64>().sqrt()
    }

    pub fn add(&mut self, row: Row) {
        if !self.rows.iter().any(|known| known.target == row.target && known.terms == row.terms) {
            self.rows.push(row);
        }
    }

    pub fn drop_idle_rows(&mut self) {
        self.rows.retain_mut(|row| {
            row.idle_rounds = if row.price > 0.0 { 0 } else { row.idle_rounds + 1 };
            row.idle_rounds < 3 || row.kind == Kind::AwakeCount
        });
    }

    /// The mean of a value over a link's rate steps, weighted by the present shares.
    pub fn mean(&self, link: LinkId, value: impl Fn(RateStep) -> f64) -> f64 {
        let steps = self.instance.steps(link);
        let rises = steps.windows(2).map(|pair| value(pair[1]) - value(pair[0]));
        value(steps[0]) + rises.zip(&self.shares[self.first_step[link.index()]..]).map(|(a, b)| a * b).sum::<f64>()
    }

    /// Takes gradient steps, and restarts from their average.
    pub fn improve(&mut self, iterations: usize, meter: &Meter) {
        let mut weights = vec![1e-3; self.costs.len()];
        for &(step, weight) in self.rows.iter().flat_map(|row| &row.terms) {
            weights[step as usize] += weight;
        }
        let row_strides: Vec<f64> =
            self.rows.iter().map(|row| 1.0 / row.terms.iter().map(|term| term.1).sum::<f64>()).collect();
        let terms: usize = self.rows.iter().map(|row| row.terms.len() + 4).sum();
        meter.spend(iterations * (terms / 5 + self.costs.len() / 2));

        let (mut share_sums, mut price_sums) = (vec![0.0; self.shares.len()], vec![0.0; self.rows.len()]);
        let (mut slopes, mut ahead) = (self.costs.clone(), self.shares.clone());
        for _ in 0..iterations {
            slopes.copy_from_slice(&self.costs);
            for ((row, stride), sum) in self.rows.iter_mut().zip(&row_strides).zip(&mut price_sums) {
                row.price = (row.price + stride * (row.target - row.sum(&ahead))).max(0.0);
                *sum += row.price;
                if row.price > 0.0 {
                    row.terms.iter().for_each(|&(step, weight)| slopes[step as usize] -= row.price * weight);
                }
            }
            ahead.copy_from_slice(&self.shares);
            for ((share, slope), weight) in self.shares.iter_mut().zip(&slopes).zip(&weights) {
                *share -= slope / weight;
            }
            for steps in self.first_step.windows(2).map(|pair| pair[0]..pair[1]) {
                make_falling(&mut self.shares[steps.clone()], &weights[steps]);
            }
            for ((share, ahead), sum) in self.shares.iter_mut().zip(&mut ahead).zip(&mut share_sums) {
                *share = share.clamp(0.0, 1.0);
                *ahead = 2.0 * *share - *ahead;
                *sum += *share;
            }
        }
        self.shares = share_sums.into_iter().map(|sum| sum / iterations as f64).collect();
        self.rows.iter_mut().zip(price_sums).for_each(|(row, sum)| row.price = sum / iterations as f64);
    }

    /// The Lagrangian of the rows that `count`: a constant, and a cost by link and rate step.
    pub fn priced_costs(&self, count: impl Fn(Kind) -> bool) -> (f64, Vec<Vec<f64>>) {
        let (mut offset, mut rebates) = (0.0, vec![0.0; self.costs.len()]);
        for row in self.rows.iter().filter(|row| count(row.kind)) {
            offset += row.price * row.target * self.scale;
            row.terms.iter().for_each(|&(step, weight)| rebates[step as usize] += row.price * weight * self.scale);
        }
        let step_costs = |link: LinkId| {
            let rebate = |step| rebates[self.first_step[link.index()]..][..step].iter().sum::<f64>();
            self.instance.steps(link).iter().enumerate().map(|(index, step)| step.cost as f64 - rebate(index)).collect()
        };
        (offset, self.instance.links().map(step_costs).collect())
    }
}

impl Row {
    fn sum(&self, shares: &[f64]) -> f64 {
        self.terms.iter().map(|&(step, weight)| weight * shares[step as usize]).sum()
    }
}

/// The nearest values that never rise, by weighted least squares: pools neighbours that are out of order.
fn make_falling(values: &mut [f64], weights: &[f64]) {
    for last in 1..values.len() {
        let (mut first, mut mean, mut weight) = (last, values[last], weights[last]);
        while first > 0 && values[first - 1] < mean {
            first -= 1;
            mean = (mean * weight + values[first] * weights[first]) / (weight + weights[first]);
            weight += weights[first];
        }
        values[first..=last].fill(mean);
    }
}
